//! The HTTP listener: `/metrics` in Prometheus's text format, and `/healthz`.

use std::fmt::Write;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::port::{Counters, Port, State, TriggerCounts};
use crate::registry::Registry;
use crate::sys::socket::Socket;

const MAX_REQUEST: usize = 16 << 10;
const TIME_LIMIT: Duration = Duration::from_secs(10);

/// A name after `rackline_port_`, its help, and its value. `_total` makes it a counter.
type PortMetric = (&'static str, &'static str, fn(&Port, &Counters) -> u64);

#[rustfmt::skip]
const PORT_METRICS: [PortMetric; 20] = [
    ("up", "Whether the device is open.", |p, _| (p.state() == State::Up).into()),
    ("down", "Whether the device should be open and is not.", |p, _| matches!(p.state(), State::Down(_)).into()),
    ("clients", "Clients that are attached.", |p, _| p.clients().len() as u64),
    ("received_bytes_total", "Bytes from the device.", |_, c| c.bytes_from_device),
    ("sent_bytes_total", "Bytes to the device.", |_, c| c.bytes_to_device),
    ("input_bytes_total", "Bytes that clients sent for the device.", |_, c| c.bytes_from_clients),
    ("input_queued_bytes", "Input that waits for the device.", |p, _| p.queued_input_bytes() as u64),
    ("connections_total", "Clients that attached.", |_, c| c.connections),
    ("connections_refused_total", "Clients that were not let in.", |_, c| c.connections_refused),
    ("breaks_sent_total", "BREAKs sent to the device.", |_, c| c.breaks_sent),
    ("breaks_refused_total", "BREAKs that were asked for and not sent.", |_, c| c.breaks_refused),
    ("breaks_received_total", "BREAKs from the device.", |_, c| c.breaks_received),
    ("device_losses_total", "Times that the open device was lost.", |_, c| c.device_losses),
    ("skipped_bytes_total", "Output that slow clients missed.", |_, c| c.skipped_bytes),
    ("input_dropped_bytes_total", "Input that did not reach the device.", |_, c| c.input_dropped_bytes),
    ("log_failing", "Whether the console log cannot be written now.", |p, _| p.log_error().is_some().into()),
    ("log_faults_total", "Times that the console log began to fail.", |p, _| p.log_health.get().map_or(0, |h| h.faults())),
    ("log_skipped_bytes_total", "Output that is missing from the console log.", |p, _| p.log_health.get().map_or(0, |h| h.skipped_bytes())),
    ("last_activity_timestamp_seconds", "When a byte last went either way, or 0.", |p, _| p.last_activity().map_or(0, seconds)),
    ("baud", "The line's baud rate.", |p, _| p.settings().baud.into()),
];

/// Answers one request.
pub async fn serve(mut socket: Socket, registry: &Registry) {
    let exchange = async {
        let (status, body, is_head) = match read_request(&mut socket).await {
            Ok((method, path)) => {
                let (status, body) = answer(&method, &path, registry);
                (status, body, method == "HEAD")
            }
            Err(status) => (status, format!("{status}\n"), false),
        };
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nConnection: close\r\n\r\n",
            body.len(),
        );
        let response = if is_head { head } else { head + &body };
        socket.write_all(response.as_bytes()).await?;
        socket.shutdown().await?;
        tokio::io::copy(&mut socket.take(MAX_REQUEST as u64), &mut tokio::io::sink()).await
    };
    let _ = timeout(TIME_LIMIT, exchange).await;
}

/// The method and the path, or else the status to answer with.
async fn read_request(socket: &mut Socket) -> Result<(String, String), &'static str> {
    const BAD: &str = "400 Bad Request";
    let mut head = Vec::new();
    while head.len() < MAX_REQUEST {
        head.reserve(1024);
        if !matches!(socket.read_buf(&mut head).await, Ok(1..)) {
            return Err(BAD);
        }
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&head).map_err(|_| BAD)?.is_complete() {
            let (method, path) = request.method.zip(request.path).ok_or(BAD)?;
            return Ok((method.to_owned(), path.to_owned()));
        }
    }
    Err("431 Request Header Fields Too Large")
}

fn answer(method: &str, path: &str, registry: &Registry) -> (&'static str, String) {
    match (method, path.split('?').next()) {
        ("GET" | "HEAD", Some("/metrics")) => ("200 OK", render(registry)),
        ("GET" | "HEAD", Some("/healthz")) => ("200 OK", "ok\n".into()),
        ("GET" | "HEAD", _) => ("404 Not Found", "try /metrics or /healthz\n".into()),
        _ => ("405 Method Not Allowed", "use GET\n".into()),
    }
}

/// Label values need no escaping: they are names from the config, addresses and words of ours.
fn render(registry: &Registry) -> String {
    let mut text = String::new();
    let mut family = |name: &str, help: &str, samples: Vec<(String, u64)>| {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            text,
            "# HELP rackline_{name} {help}\n# TYPE rackline_{name} {kind}"
        );
        for (labels, value) in samples {
            let _ = writeln!(text, "rackline_{name}{labels} {value}");
        }
    };
    let alone = |value| vec![(String::new(), value)];
    let version = format!("{{version=\"{}\"}}", env!("CARGO_PKG_VERSION"));
    family("build_info", "The version that runs.", vec![(version, 1)]);
    family(
        "start_time_seconds",
        "When the daemon started.",
        alone(seconds(registry.started)),
    );
    let is_stale = registry.config_fault.borrow().is_some();
    family(
        "config_stale",
        "Whether the config file was refused, so that an earlier one is served.",
        alone(is_stale.into()),
    );
    family(
        "failed_logins_total",
        "Logins that failed.",
        alone(registry.failed_logins.get()),
    );
    let listeners_down = registry.listeners_down() as u64;
    family(
        "listeners_down",
        "Listeners that cannot take clients.",
        alone(listeners_down),
    );

    let mut ports = registry.ports();
    ports.retain(|port| port.state() != State::Disabled);
    let ports: Vec<_> = ports
        .iter()
        .map(|port| (port, port.fresh_counters()))
        .collect();
    for (name, help, value) in PORT_METRICS {
        let samples = ports
            .iter()
            .map(|(p, c)| (format!("{{port=\"{}\"}}", p.name), value(p, c)));
        family(&format!("port_{name}"), help, samples.collect());
    }
    let errors = ports.iter().flat_map(|(port, counters)| {
        let errors = counters.line_errors;
        [
            ("framing", errors.framing),
            ("parity", errors.parity),
            ("overrun", errors.overrun),
        ]
        .map(|(kind, count)| (format!("{{port=\"{}\",kind=\"{kind}\"}}", port.name), count))
    });
    family(
        "port_line_errors_total",
        "Characters that the driver got damaged, or lost.",
        errors.collect(),
    );
    let of_triggers = |value: fn(&TriggerCounts) -> u64| {
        let of_port = |(port, _): &(&Rc<Port>, _)| {
            let labels = |name| format!("{{port=\"{}\",trigger=\"{name}\"}}", port.name);
            let triggers = port.triggers.borrow();
            Vec::from_iter(
                triggers
                    .iter()
                    .map(|(name, counts)| (labels(name.clone()), value(counts))),
            )
        };
        let samples = Vec::from_iter(ports.iter().flat_map(of_port));
        // As every other metric, these are there even if nothing can raise them.
        if samples.is_empty() {
            alone(0)
        } else {
            samples
        }
    };
    let help = "Times that a trigger matched, outside its cooldown.";
    family(
        "trigger_firings_total",
        help,
        of_triggers(|counts| counts.firings),
    );
    let help = "Firings whose action failed or was skipped.";
    family(
        "trigger_failures_total",
        help,
        of_triggers(|counts| counts.failures),
    );
    text
}

fn seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .map_or(0, |since| since.as_secs())
}

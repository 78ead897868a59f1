//! The metrics, in Prometheus's text format.

use std::fmt::Write;
use std::time::SystemTime;

use crate::port::{Counters, Port, State, TriggerCounts};
use crate::registry::Registry;
use crate::sys::{Slices, delay};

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

fn family(name: &str, help: &str) -> String {
    let kind = if name.ends_with("_total") {
        "counter"
    } else {
        "gauge"
    };
    format!("# HELP rackline_{name} {help}\n# TYPE rackline_{name} {kind}\n")
}

#[rustfmt::skip]
fn of_server(registry: &Registry) -> String {
    let version = format!("{{version=\"{}\"}} 1", env!("CARGO_PKG_VERSION"));
    let is_stale = registry.config_fault.borrow().is_some();
    let samples = [
        ("build_info", "The version that runs.", version),
        ("start_time_seconds", "When the daemon started.", format!(" {}", seconds(registry.started))),
        ("config_stale", "Whether the config file was refused, so that an earlier one is served.", format!(" {}", u8::from(is_stale))),
        ("failed_logins_total", "Logins that failed.", format!(" {}", registry.failed_logins.get())),
        ("listeners_down", "Listeners that cannot take clients.", format!(" {}", registry.listeners_down())),
        ("loop_delay_max_seconds", "The longest that something due had to wait for the consoles' thread, in the last one to two minutes.", format!(" {:.6}", delay::worst().as_secs_f64())),
    ];
    String::from_iter(samples.map(|(name, help, sample)| format!("{}rackline_{name}{sample}\n", family(name, help))))
}

type TriggerMetric = (&'static str, &'static str, fn(&TriggerCounts) -> u64);

#[rustfmt::skip]
const TRIGGER_METRICS: [TriggerMetric; 2] = [
    ("trigger_firings_total", "Times that a trigger matched, outside its cooldown.", |counts| counts.firings),
    ("trigger_failures_total", "Firings whose action failed or was skipped.", |counts| counts.failures),
];

/// Label values need no escaping: they are names from the config, and words of ours.
pub async fn render(registry: &Registry) -> String {
    let mut of_ports = PORT_METRICS.map(|(name, help, _)| family(&format!("port_{name}"), help));
    let mut errors = family(
        "port_line_errors_total",
        "Characters that the driver got damaged, or lost.",
    );
    let mut of_triggers = TRIGGER_METRICS.map(|(name, help, _)| family(name, help));
    let (mut slices, mut has_triggers) = (Slices::new(), false);
    for port in registry
        .ports()
        .iter()
        .filter(|port| port.state() != State::Disabled)
    {
        let (counters, label) = (port.fresh_counters(), format!("port=\"{}\"", port.name));
        for (text, (name, _, value)) in of_ports.iter_mut().zip(PORT_METRICS) {
            let _ = writeln!(
                text,
                "rackline_port_{name}{{{label}}} {}",
                value(port, &counters)
            );
        }
        let line = counters.line_errors;
        for (kind, count) in [
            ("framing", line.framing),
            ("parity", line.parity),
            ("overrun", line.overrun),
        ] {
            let _ = writeln!(
                errors,
                "rackline_port_line_errors_total{{{label},kind=\"{kind}\"}} {count}"
            );
        }
        for (trigger, counts) in port.triggers.borrow().iter() {
            has_triggers = true;
            for (text, (name, _, value)) in of_triggers.iter_mut().zip(TRIGGER_METRICS) {
                let _ = writeln!(
                    text,
                    "rackline_{name}{{{label},trigger=\"{trigger}\"}} {}",
                    value(counts)
                );
            }
        }
        slices.pause().await;
    }
    // As every other metric, these are there even if nothing can raise them.
    for (text, (name, ..)) in of_triggers
        .iter_mut()
        .zip(TRIGGER_METRICS)
        .filter(|_| !has_triggers)
    {
        let _ = writeln!(text, "rackline_{name} 0");
    }
    let mut text = of_server(registry);
    for family in of_ports.into_iter().chain([errors]).chain(of_triggers) {
        text += &family;
        slices.pause().await;
    }
    text
}

fn seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .map_or(0, |since| since.as_secs())
}

//! What `status` prints.

use std::fmt::Write;
use std::time::SystemTime;

use bytesize::ByteSize;

use crate::registry::stale_config_notice;
use crate::service::status::{ClientStatus, ListenerStatus, PortStatus, Status};
use crate::text::{self, printable};

/// In the order in which they stand, each with its rank: a narrow terminal loses the highest first.
const COLUMNS: [(&str, u8); 10] = [
    ("PORT", 0),
    ("STATE", 0),
    ("LINE", 1),
    ("CLIENTS", 0),
    ("ACTIVE", 3),
    ("RX", 4),
    ("TX", 4),
    ("LISTENERS", 2),
    ("SIGNALS", 5),
    ("DEVICE", 6),
];

/// The port that is `named` is shown in full.
pub fn text(status: &Status, named: Option<&str>, width: usize) -> String {
    let mut text = String::new();
    if let Some(fault) = &status.config_error {
        wrap(&stale_config_notice(fault), 0, width, &mut text);
        text.push('\n');
    }
    match status.ports.iter().find(|_| named.is_some()) {
        Some(port) => details(port)
            .iter()
            .for_each(|line| wrap(line, 0, width, &mut text)),
        None => table(&status.ports, width, &mut text),
    }
    for listener in &status.listeners {
        wrap(&listener_line(listener), 0, width, &mut text);
    }
    text
}

fn table(ports: &[PortStatus], width: usize, text: &mut String) {
    let heading = COLUMNS.map(|(title, _)| title.to_owned());
    let rows: Vec<_> = [heading]
        .into_iter()
        .chain(ports.iter().map(cells))
        .collect();
    let widths: [usize; COLUMNS.len()] = std::array::from_fn(|at| {
        rows.iter()
            .map(|row| row[at].chars().count())
            .max()
            .unwrap_or(0)
    });
    let shown = |rank| (0..COLUMNS.len()).filter(move |&at| COLUMNS[at].1 <= rank);
    let fits = |&rank: &u8| shown(rank).map(|at| widths[at] + 2).sum::<usize>() - 2 <= width;
    let rank = (0..=6).rev().find(fits).unwrap_or(0);
    for (row, port) in rows
        .iter()
        .zip([None].into_iter().chain(ports.iter().map(Some)))
    {
        let line: String = shown(rank)
            .map(|at| format!("{:1$}  ", row[at], widths[at]))
            .collect();
        let _ = writeln!(
            text,
            "{}",
            line.trim_end().chars().take(width).collect::<String>()
        );
        for note in port.into_iter().flat_map(notes) {
            wrap(&note, 2, width, text);
        }
    }
}

fn cells(port: &PortStatus) -> [String; COLUMNS.len()] {
    let listeners = port
        .listeners
        .iter()
        .map(|listener| match listener.address.rsplit_once(':') {
            Some((_, port)) if !listener.address.starts_with("unix:") => {
                format!("{}:{port}", listener.protocol)
            }
            _ => format!("{}:unix", listener.protocol),
        });
    [
        port.name.clone(),
        port.state.clone(),
        line(port),
        port.clients.len().to_string(),
        port.last_activity.as_deref().map_or("never".into(), ago),
        ByteSize(port.counters.bytes_from_device).to_string(),
        ByteSize(port.counters.bytes_to_device).to_string(),
        or_dash(listeners.collect::<Vec<_>>().join(" ")),
        signals(port),
        printable(port.opened_as.as_ref().unwrap_or(&port.device)),
    ]
}

/// What is wrong with a port, and who is on it.
fn notes(port: &PortStatus) -> Vec<String> {
    let errors = port.counters.line_errors;
    let mut notes: Vec<_> = port.error.iter().cloned().collect();
    notes.extend(
        port.listeners
            .iter()
            .filter_map(|listener| listener.error.clone()),
    );
    notes.extend(port.log_error.iter().map(|error| format!("log: {error}")));
    if errors != Default::default() {
        notes.push(format!("line errors: {errors}"));
    }
    notes.extend(
        port.warnings
            .iter()
            .map(|warning| format!("warning: {warning}")),
    );
    if !port.configured.is_empty() {
        let keys = port
            .configured
            .iter()
            .map(|(key, value)| format!("{key} = {value}"));
        notes.push(format!(
            "* differs from the config, which has {}",
            Vec::from_iter(keys).join(", ")
        ));
    }
    notes.extend(port.triggers.iter().filter_map(|(name, counts)| {
        Some(format!("trigger {name} failed: {}", counts.error.as_ref()?))
    }));
    notes.extend(port.busy.iter().map(|busy| format!("busy: {busy}")));
    notes.extend(port.clients.iter().map(client_line));
    notes
}

fn details(port: &PortStatus) -> Vec<String> {
    let counters = &port.counters;
    let opened_as = port.opened_as.iter().filter(|name| **name != port.device);
    let mut lines = vec![
        format!("{}: {}", port.name, port.state),
        format!(
            "device: {}{}",
            port.device,
            opened_as
                .map(|name| format!(", opened as {name}"))
                .collect::<String>()
        ),
        format!("line: {}", line(port)),
        format!("signals: {}", signals(port)),
        format!("sharing: {}; log: {}", port.sharing, port.log),
        format!(
            "last activity: {}",
            port.last_activity.as_deref().map_or("never".into(), ago)
        ),
        format!(
            "bytes: {} from the device, {} to it; {} skipped by slow clients, {} of input dropped",
            counters.bytes_from_device,
            counters.bytes_to_device,
            counters.skipped_bytes,
            counters.input_dropped_bytes,
        ),
        format!(
            "BREAKs: {} sent, {} refused, {} received",
            counters.breaks_sent, counters.breaks_refused, counters.breaks_received
        ),
        format!(
            "connections: {}, and {} refused; device losses: {}",
            counters.connections, counters.connections_refused, counters.device_losses,
        ),
    ];
    if !port.aliases.is_empty() {
        lines.insert(1, format!("aliases: {}", port.aliases.join(", ")));
    }
    if !port.description.is_empty() {
        lines.insert(1, format!("description: {}", port.description));
    }
    lines.extend(
        port.listeners
            .iter()
            .filter(|listener| listener.error.is_none())
            .map(listener_line),
    );
    lines.extend(
        port.actual_baud
            .map(|baud| format!("true rate: {baud} baud")),
    );
    lines.extend(port.triggers.iter().map(|(name, counts)| {
        format!(
            "trigger {name}: {} fired, {} failed",
            counts.firings, counts.failures
        )
    }));
    lines.extend(notes(port));
    lines
}

/// A star marks settings that are not the config's.
fn line(port: &PortStatus) -> String {
    port.line() + if port.configured.is_empty() { "" } else { " *" }
}

/// The modem lines that are raised.
fn signals(port: &PortStatus) -> String {
    let modem = port.modem.unwrap_or_default();
    let levels = [port.dtr, port.rts, modem.cts, modem.dsr, modem.cd, modem.ri];
    let raised = ["DTR", "RTS", "CTS", "DSR", "CD", "RI"]
        .into_iter()
        .zip(levels);
    let raised = raised.filter(|&(_, level)| level && port.opened_as.is_some());
    or_dash(raised.map(|(name, _)| name).collect::<Vec<_>>().join(" "))
}

fn listener_line(listener: &ListenerStatus) -> String {
    let tls = if listener.tls { " with TLS" } else { "" };
    let state = listener.error.as_ref().unwrap_or(&listener.state);
    format!(
        "{} on {}{tls}: {state}",
        listener.protocol, listener.address
    )
}

fn client_line(client: &ClientStatus) -> String {
    let role = if client.may_type {
        "may type"
    } else {
        "watches"
    };
    let window = client
        .window
        .map(|size| format!(", {}x{}", size.cols, size.rows));
    let (id, label, since) = (client.id, &client.label, ago(&client.since));
    format!(
        "client {id}: {label}, {role}, came {since}{}",
        window.unwrap_or_default()
    )
}

fn or_dash(text: String) -> String {
    if text.is_empty() { "-".into() } else { text }
}

fn ago(timestamp: &str) -> String {
    text::ago(humantime::parse_rfc3339(timestamp).unwrap_or_else(|_| SystemTime::now()))
}

/// Breaks a line at spaces, and a word only if it is wider than the terminal.
fn wrap(line: &str, indent: usize, width: usize, text: &mut String) {
    let line: Vec<char> = printable(line).chars().collect();
    let (mut rest, mut margin) = (&line[..], indent);
    while !rest.is_empty() {
        let room = width - margin;
        let end = match rest.get(..=room) {
            Some(fitting) => fitting
                .iter()
                .rposition(|&c| c == ' ')
                .filter(|&at| at > 0)
                .unwrap_or(room),
            None => rest.len(),
        };
        let _ = writeln!(
            text,
            "{:margin$}{}",
            "",
            rest[..end].iter().collect::<String>()
        );
        rest = rest[end..].strip_prefix(&[' ']).unwrap_or(&rest[end..]);
        margin = indent + 2;
    }
}

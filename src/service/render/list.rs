//! `list`, which the SSH chooser shows too.

use serde_json::{Value, json};

use crate::service::status::PortStatus;
use crate::text::printable;

/// One line for each port. Scripts count on its columns, so who is on it comes after them.
pub fn port_lines(ports: &[PortStatus]) -> Vec<String> {
    let width = ports.iter().map(|port| port.name.len()).max().unwrap_or(0);
    let line = |port: &PortStatus| {
        let (name, state, settings) = (&port.name, &port.state, settings(port));
        let (count, description) = (port.clients.len(), &port.description);
        let columns =
            format!("{name:width$}  {state:8}  {settings:10}  {count} attached  {description}");
        let labels = Vec::from_iter(port.clients.iter().map(|client| &*client.label)).join(", ");
        let on = (count > 0).then(|| format!("  [on: {labels}]"));
        let busy = port.busy.as_ref().map(|busy| format!("  [{busy}]"));
        let rest: String = on.into_iter().chain(busy).collect();
        printable(&format!("{}{rest}", columns.trim_end()))
    };
    ports.iter().map(line).collect()
}

fn settings(port: &PortStatus) -> String {
    let low = [(port.dtr, " dtr=off"), (port.rts, " rts=off")];
    let low = low
        .iter()
        .filter(|(level, _)| !level)
        .map(|(_, text)| *text);
    port.line() + &String::from_iter(low)
}

pub fn json(ports: &[PortStatus]) -> Value {
    let port = |port: &PortStatus| {
        json!({
            "name": port.name,
            "aliases": port.aliases,
            "description": port.description,
            "state": port.state,
            "baud": port.baud,
            "format": port.format,
            "flow": port.flow,
            "clients": port.clients,
            "busy": port.busy,
        })
    };
    json!({ "ports": Vec::from_iter(ports.iter().map(port)) })
}

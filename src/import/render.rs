//! Writes a plan as TOML, with what most ports share in `[defaults]`.

use std::collections::{BTreeMap, HashMap, HashSet};

use ipnet::IpNet;

use super::plan::{Access, Listener, Log, Plan, Port, Seats};
use crate::line::Rs485;
use crate::text::printable;

/// A key of a port, with its value and rackline's default, both as TOML.
struct Key {
    name: &'static str,
    value: String,
    default: &'static str,
}

type Defaults = HashMap<&'static str, String>;

pub fn document(source: &str, plan: &Plan) -> String {
    let mut out = format!("# Imported from {source}.\n");
    out.extend(plan.advice.lines().map(|line| format!("# {line}\n")));

    // A note about several ports comes from a default, and stands once at the top.
    let mut mentions = HashMap::<&String, usize>::new();
    let of_ports = || plan.ports.iter().flat_map(|port| &port.notes);
    for note in of_ports() {
        *mentions.entry(note).or_default() += 1;
    }
    let repeated = of_ports().filter(|note| mentions.get(note) > Some(&1));
    let mut written = HashSet::new();
    out += &comments(plan.notes.iter().chain(repeated), &mut written);

    let shared = shared_keys(&plan.ports);
    if !shared.is_empty() {
        out += "\n[defaults]\n";
        out.extend(
            shared
                .iter()
                .map(|(name, value)| format!("{name} = {value}\n")),
        );
    }
    let defaults = shared.into_iter().collect();
    for port in &plan.ports {
        let notes = comments(port.notes.iter(), &mut written);
        out += if notes.is_empty() { "\n" } else { &notes };
        out += &port_table(port, &defaults);
    }
    out + &user_tables(&plan.ports)
}

pub fn lone_port(port: &Port) -> String {
    port_table(port, &Defaults::new())
}

/// A paragraph of those notes that were not written yet.
fn comments<'a>(
    notes: impl Iterator<Item = &'a String>,
    written: &mut HashSet<&'a String>,
) -> String {
    let fresh = notes.filter(|note| written.insert(note));
    let lines: String = fresh.map(|note| format!("# {note}\n")).collect();
    if lines.is_empty() {
        lines
    } else {
        format!("\n{lines}")
    }
}

/// The keys on which more than half of several ports agree.
fn shared_keys(ports: &[Port]) -> Vec<(&'static str, String)> {
    let mut counts = BTreeMap::<_, usize>::new();
    for (order, key) in ports
        .iter()
        .flat_map(|port| keys(port).into_iter().enumerate())
    {
        if key.value != key.default {
            *counts.entry((order, key.name, key.value)).or_default() += 1;
        }
    }
    let shared = counts
        .into_iter()
        .filter(|&(_, count)| count > 1 && count * 2 > ports.len());
    shared.map(|((_, name, value), _)| (name, value)).collect()
}

fn port_table(port: &Port, defaults: &Defaults) -> String {
    let mut out = format!("[ports.{}]\n", table_name(&port.name));
    if !port.description.is_empty() {
        out += &format!("description = {}\n", quote(&port.description));
    }
    if !port.enabled {
        out += "enabled = false\n";
    }
    out += &format!("device = {}\n", quote(&port.device));
    for Key {
        name,
        value,
        default,
    } in keys(port)
    {
        if value != defaults.get(name).map_or(default, String::as_str) {
            out += &format!("{name} = {value}\n");
        }
    }
    let inherited = port_access(port);
    for protocol in ["telnet", "raw", "rfc2217"] {
        let of_protocol = port
            .listeners
            .iter()
            .filter(|listener| listener.protocol == protocol);
        let values: Vec<_> = of_protocol
            .map(|listener| listener_value(listener, inherited))
            .collect();
        match values.as_slice() {
            [] => {}
            [one] => out += &format!("{protocol} = {one}\n"),
            many => out += &format!("{protocol} = {}\n", list(many.iter().cloned())),
        }
    }
    out
}

/// The first listener's access stands on the port, so `allow` also binds a way in that is added later.
fn port_access(port: &Port) -> &Access {
    port.listeners
        .first()
        .map_or(&port.access, |listener| &listener.access)
}

fn listener_value(listener: &Listener, inherited: &Access) -> String {
    let address = quote(&listener.address.to_string());
    let own: String = access_keys(&listener.access)
        .into_iter()
        .zip(access_keys(inherited))
        .filter(|(own, inherited)| own.value != inherited.value)
        .map(|(own, _)| format!(", {} = {}", own.name, own.value))
        .collect();
    if own.is_empty() {
        address
    } else {
        format!("{{ listen = {address}{own} }}")
    }
}

fn key(name: &'static str, default: &'static str, value: Option<String>) -> Key {
    let value = value.unwrap_or_else(|| default.to_owned());
    Key {
        name,
        value,
        default,
    }
}

/// Every key that `[defaults]` could hold, in the same order for all ports.
fn keys(port: &Port) -> Vec<Key> {
    let line = port.settings;
    let (sharing, max_clients) = match port.seats {
        None => (None, None),
        Some(Seats::Exclusive) => (Some("exclusive"), None),
        Some(Seats::Takeover) => (Some("takeover"), None),
        Some(Seats::Shared(count)) => (None, Some(count)),
    };
    let log = match port.log {
        Log::Off => "off",
        Log::Text => "text",
        Log::Raw => "raw",
    };
    // The speed of a serial line is what a reader looks for first, so even the default is written.
    let unwritten_baud = if port.device.starts_with('/') {
        ""
    } else {
        "9600"
    };
    let idle = port
        .idle_seconds
        .map(|seconds| quote(&format!("{seconds}s")));
    let log_size = port
        .log_max_size
        .map(|bytes| quote(&format!("{} KiB", bytes.div_ceil(1024))));
    let mut keys = vec![
        key("baud", unwritten_baud, Some(line.baud.to_string())),
        key("format", "\"8N1\"", Some(quote(&line.format.to_string()))),
        key("flow", "\"none\"", Some(quote(&line.flow.to_string()))),
        key("dtr", "true", Some(line.dtr.to_string())),
        key("rts", "true", Some(line.rts.to_string())),
        key("rs485", "false", port.rs485.map(rs485_table)),
        key(
            "open",
            "\"always\"",
            port.on_demand.then(|| quote("on-demand")),
        ),
        key("sharing", "\"shared\"", sharing.map(quote)),
        key(
            "max_clients",
            "16",
            max_clients.map(|count| count.to_string()),
        ),
        key("idle_timeout", "false", idle),
        key("log", "\"text\"", Some(quote(log))),
        key("log_max_size", "\"16 MiB\"", log_size),
    ];
    keys.extend(access_keys(port_access(port)));
    keys
}

fn access_keys(access: &Access) -> [Key; 3] {
    let network = |net: &IpNet| match net.prefix_len() == net.max_prefix_len() {
        true => quote(&net.addr().to_string()),
        false => quote(&net.to_string()),
    };
    [
        key(
            "allow",
            "false",
            access
                .allow
                .as_ref()
                .map(|nets| list(nets.iter().map(network))),
        ),
        key("read_only", "false", Some(access.read_only.to_string())),
        key("banner", "false", access.banner.as_deref().map(quote)),
    ]
}

fn rs485_table(rs485: Rs485) -> String {
    format!(
        "{{ rts_on_send = {}, rts_after_send = {}, rx_during_tx = {}, terminate_bus = {}, \
         delay_before_send = \"{}ms\", delay_after_send = \"{}ms\" }}",
        rs485.rts_on_send,
        rs485.rts_after_send,
        rs485.rx_during_tx,
        rs485.terminate_bus,
        rs485.delay_before_send.as_millis(),
        rs485.delay_after_send.as_millis(),
    )
}

/// Users come without a password or a key, so none can log in until one is added.
fn user_tables(ports: &[Port]) -> String {
    let mut users = BTreeMap::<&str, (Vec<String>, Vec<String>)>::new();
    for port in ports {
        for (user, &may_write) in &port.users {
            let (read, write) = users.entry(user).or_default();
            if may_write { write } else { read }.push(quote(&port.name));
        }
    }
    let mut out = String::new();
    for (user, (read, write)) in users {
        out += &format!("\n[users.{}]\nssh_keys = []\n", table_name(user));
        for (right, names) in [("read", &read), ("write", &write), ("break", &write)] {
            if !names.is_empty() {
                out += &format!("{right} = {}\n", list(names.iter().cloned()));
            }
        }
    }
    out
}

fn list(values: impl Iterator<Item = String>) -> String {
    format!("[{}]", values.collect::<Vec<_>>().join(", "))
}

fn table_name(name: &str) -> String {
    let bare = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    if bare { name.to_owned() } else { quote(name) }
}

/// A TOML string on one line, with nothing in it that a terminal acts on.
fn quote(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' | '\r' | '\n' | '\t' => out.extend(c.escape_default()),
            ' '..='~' => out.push(c),
            _ if !printable(&c.to_string()).contains(c) => {
                out += &format!("\\u{:04X}", u32::from(c))
            }
            _ => out.push(c),
        }
    }
    out + "\""
}

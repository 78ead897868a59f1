//! Writes a plan as TOML, with what most ports share in `[defaults]`.

mod keys;
mod literal;
mod sequences;

use std::collections::{BTreeMap, HashMap};

use super::notes::Line;
use super::plan::{Plan, Port};
use crate::config::Protocol;
use literal::{list, quote, table_name};
use sequences::Sequences;

type Defaults = HashMap<&'static str, String>;

const PROTOCOLS: [Protocol; 5] = [
    Protocol::Telnet,
    Protocol::Raw,
    Protocol::Rfc2217,
    Protocol::Udp,
    Protocol::Outbound,
];

/// A note about one port stands above it, and every other at the top.
pub fn document(source: &str, plan: &Plan, notes: &[Line]) -> String {
    let mut comments = HashMap::<_, String>::new();
    for note in notes {
        *comments.entry(note.port).or_default() += &format!("# {}\n", note.text);
    }
    let mut out = format!("# Imported from {source}.\n");
    out.extend(plan.advice.lines().map(|line| format!("# {line}\n")));
    out.extend(comments.get(&None).map(|lines| format!("\n{lines}")));

    let sequences = Sequences::of(&plan.ports);
    let shared = shared_keys(&plan.ports, &sequences);
    if !shared.is_empty() {
        out += "\n[defaults]\n";
        out.extend(shared.iter().map(|(name, value)| line(name, value)));
    }
    let defaults = shared.into_iter().collect();
    for (index, port) in plan.ports.iter().enumerate() {
        out += "\n";
        out.extend(comments.remove(&Some(index)));
        out += &port_table(port, &defaults, &sequences);
        // They are settled after each port's own check, so a lone port has none.
        if !port.aliases.is_empty() {
            out += &line(
                "aliases",
                &list(port.aliases.iter().map(|alias| quote(alias))),
            );
        }
    }
    out + &sequences.tables() + &people(&plan.ports)
}

pub fn lone_port(port: &Port) -> String {
    let sequences = Sequences::of(std::slice::from_ref(port));
    port_table(port, &Defaults::new(), &sequences) + &sequences.tables()
}

fn line(name: &str, value: &str) -> String {
    format!("{name} = {value}\n")
}

/// The keys on which more than half of several ports agree.
fn shared_keys(ports: &[Port], sequences: &Sequences) -> Vec<(&'static str, String)> {
    let mut counts = BTreeMap::<_, usize>::new();
    let of_port = |port| keys::of_port(port, sequences).into_iter().enumerate();
    for (order, key) in ports.iter().flat_map(of_port) {
        if key.value != key.default {
            *counts.entry((order, key.name, key.value)).or_default() += 1;
        }
    }
    let shared = counts.into_iter().filter(|&((_, name, _), count)| {
        let is_enough = match name {
            keys::PER_PORT => count == ports.len(),
            _ => count * 2 > ports.len(),
        };
        count > 1 && is_enough
    });
    shared.map(|((_, name, value), _)| (name, value)).collect()
}

fn port_table(port: &Port, defaults: &Defaults, sequences: &Sequences) -> String {
    let mut out = format!("[ports.{}]\n", table_name(&port.name));
    if !port.description.is_empty() {
        out += &line("description", &quote(&port.description));
    }
    if !port.enabled {
        out += "enabled = false\n";
    }
    for (name, value) in keys::of_device(port) {
        out += &line(name, &value);
    }
    for key in keys::of_port(port, sequences) {
        if key.value != defaults.get(key.name).map_or(key.default, String::as_str) {
            out += &line(key.name, &key.value);
        }
    }
    let listeners = keys::of_listeners(port, sequences);
    for protocol in PROTOCOLS {
        let of_protocol = listeners.iter().filter(|(own, _)| *own == protocol);
        let values: Vec<_> = of_protocol.map(|(_, value)| value.clone()).collect();
        let value = match values.as_slice() {
            [] => continue,
            [one] => one.clone(),
            many if many.iter().all(|value| value.starts_with('"')) => list(values),
            many => format!("[\n    {},\n]", many.join(",\n    ")),
        };
        out += &line(&protocol.to_string(), &value);
    }
    out
}

/// Users come without a password or a key, so none can log in until one is added.
fn people(ports: &[Port]) -> String {
    let groups = rights(ports, |port| &port.system_groups).map(|(name, rights)| {
        format!(
            "\n[groups.{}]\nsystem_group = {}\n{rights}",
            table_name(name),
            quote(name)
        )
    });
    let users = rights(ports, |port| &port.users)
        .map(|(name, rights)| format!("\n[users.{}]\nssh_keys = []\n{rights}", table_name(name)));
    groups.chain(users).collect()
}

/// Each name that a port grants to, with the lines of its rights.
fn rights(
    ports: &[Port],
    granted: fn(&Port) -> &BTreeMap<String, bool>,
) -> impl Iterator<Item = (&str, String)> {
    let mut all = BTreeMap::<&str, (Vec<String>, Vec<String>)>::new();
    for port in ports {
        for (name, &may_write) in granted(port) {
            let (read, write) = all.entry(name).or_default();
            if may_write { write } else { read }.push(quote(&port.name));
        }
    }
    all.into_iter().map(|(name, (read, write))| {
        let rights = [("read", read), ("write", write.clone()), ("break", write)].into_iter();
        let held = rights.filter(|(_, names)| !names.is_empty());
        (
            name,
            held.map(|(right, names)| line(right, &list(names)))
                .collect(),
        )
    })
}

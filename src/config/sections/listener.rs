//! Reads a port's listeners, and checks that each can work and is guarded.

use std::net::IpAddr;

use super::access;
use super::address::address;
use super::automation::Sequences;
use super::clashes::Addresses;
use crate::config::keys::Section;
use crate::config::kit::{Problem, Table, Value};
use crate::config::model::{Access, Listener, PortConfig, Protocol, TlsFiles};
use crate::config::words;

const TEXT_KEYS: [&str; 6] = [
    "banner",
    "replay_lines",
    "repaint",
    "command_key",
    "net_unicode",
    "enter",
];

/// The parts of a config that a port depends on.
pub struct Scope<'a> {
    pub bind: IpAddr,
    pub tls: Option<&'a TlsFiles>,
    pub sequences: &'a Sequences,
    pub defaults: Option<&'a Table<'a>>,
}

/// The listeners of `port`, whose other keys are already read from `table`.
pub fn read_all<'a>(
    table: &Table<'a>,
    port: &PortConfig,
    scope: &Scope<'a>,
    addresses: &mut Addresses,
) -> Vec<Listener> {
    let mut listeners = Vec::new();
    for &(key, protocol) in words::PROTOCOL {
        for item in table.get(key).into_iter().flat_map(Value::items) {
            let Some((listener, own)) = read(item, protocol, port, scope) else {
                continue;
            };
            if port.enabled {
                let owner = format!("port `{}`", port.name);
                let findings = table.findings;
                findings.accept(addresses.claim(listener.address, owner, item));
                findings.accept(check_tls(item, &listener, scope));
                check_exposure(item, &listener, &port.name);
                if protocol == Protocol::Rfc2217 {
                    let layers = [own.as_ref(), Some(table), scope.defaults];
                    let on_reset = layers.iter().flatten().find_map(|t| t.get("on_reset"));
                    findings.accept(check_reset(on_reset, &listener.access, &port.name, scope));
                }
            }
            listeners.push(listener);
        }
    }
    // With no listener to use it, an `on_reset` from `[defaults]` is no mistake; the port's own can be.
    if port.enabled && listeners.iter().all(|l| l.protocol != Protocol::Rfc2217) {
        let checked = check_reset(table.get("on_reset"), &port.access, &port.name, scope);
        table.findings.accept(checked);
    }
    listeners
}

/// One listener, and its table if it has one.
fn read<'a>(
    item: Value<'a>,
    protocol: Protocol,
    port: &PortConfig,
    scope: &Scope<'_>,
) -> Option<(Listener, Option<Table<'a>>)> {
    let mut access = port.access.clone();
    let mut tls = false;
    let mut listen = item;
    let table = item.table(&Section::Listener).ok();
    if let Some(table) = &table {
        access::apply(table, &mut access, scope.sequences);
        table.set("tls", &mut tls, Value::boolean);
        check_idle_keys(table, protocol);
        listen = table.require("listen", "7001")?;
    }
    let listener = Listener {
        protocol,
        address: item.findings.accept(address(listen, scope.bind))?,
        tls,
        access,
    };
    Some((listener, table))
}

fn check_idle_keys(table: &Table<'_>, protocol: Protocol) {
    for entry in table.known() {
        let works_on = match entry.key {
            "on_reset" => Protocol::Rfc2217,
            key if TEXT_KEYS.contains(&key) => Protocol::Telnet,
            _ => continue,
        };
        if protocol != works_on && entry.raw.as_bool() != Some(false) {
            let message = format!("`{}` does nothing on {protocol} listeners", entry.key);
            let hint = format!("it works on {works_on} listeners");
            let warning = entry.key_place.problem(message).hint(hint);
            table.findings.warn(warning);
        }
    }
}

fn check_tls(item: Value<'_>, listener: &Listener, scope: &Scope<'_>) -> Result<(), Problem> {
    if listener.tls && scope.tls.is_none() {
        let problem = item.problem("this listener has `tls`, but the server has no certificate");
        return Err(problem.hint("set `tls_cert` and `tls_key` in [server]"));
    }
    let has_certificates = listener.tls && scope.tls.is_some_and(|tls| tls.client_ca.is_some());
    if listener.access.login && listener.protocol != Protocol::Telnet && !has_certificates {
        let message = format!(
            "`login` needs client certificates here: {} listeners cannot ask for a password",
            listener.protocol
        );
        let hint = "set tls = true in the listener's table, and `tls_client_ca` in [server]";
        return Err(item.problem(message).hint(hint));
    }
    Ok(())
}

fn check_exposure(item: Value<'_>, listener: &Listener, port: &str) {
    let Listener {
        address, access, ..
    } = listener;
    let (message, hint) = if address.ip().is_loopback() {
        return;
    } else if !access.login && access.allow.is_none() {
        let message = format!("port `{port}` is open to anyone who can reach {address}");
        (message, "set `allow` or `login`")
    } else if access.login && !listener.tls {
        let message = format!("passwords for port `{port}` travel to {address} over plain telnet");
        (message, "use SSH, or set tls = true on the listener")
    } else {
        return;
    };
    item.findings.warn(item.problem(message).hint(hint));
}

fn check_reset(
    on_reset: Option<Value<'_>>,
    access: &Access,
    port: &str,
    scope: &Scope<'_>,
) -> Result<(), Problem> {
    let (Some(value), Some(name)) = (on_reset, &access.on_reset) else {
        return Ok(());
    };
    match scope.sequences.get(name) {
        Some(sequence) if !sequence.ports.matches(port) => Err(value
            .problem(format!("sequence `{name}` may not run on port `{port}`"))
            .hint("add the port to the sequence's `ports`, or set on_reset = false on the port")),
        Some(sequence) if sequence.starts_a_program() && !access.login => Err(value
            .problem(format!(
                "sequence `{name}` has an `exec`, which clients of port `{port}` may not run \
                 without a login"
            ))
            .hint("set login = true, or name a sequence that has no `exec`")),
        _ => Ok(()),
    }
}

//! Reads a port's listeners, and checks that each can work and is guarded.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::address::{address, host, socket_path};
use super::automation::Sequences;
use super::clashes::Addresses;
use super::text::optional_text;
use super::{access, line};
use crate::config::keys::Section;
use crate::config::kit::{Problem, Table, Value};
use crate::config::model::{Access, Endpoint, Listener, PortConfig, Protocol, TlsFiles};
use crate::config::words;
use crate::line::Change;

const UDP_TIMEOUT: Duration = Duration::from_secs(300);

const TEXT_KEYS: [&str; 7] = [
    "newlines",
    "banner",
    "replay_lines",
    "repaint",
    "command_key",
    "net_unicode",
    "enter",
];

/// The keys that name a sequence. The first is for RFC 2217 alone.
const HOOKS: [&str; 3] = ["on_reset", "on_connect", "on_disconnect"];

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
                findings.accept(addresses.claim(&listener.address, owner, item));
                findings.accept(check_tls(item, &listener, scope));
                findings.accept(check_udp(item, &listener, port));
                findings.accept(check_exposure(item, &listener, &port.name));
                let layers = [own.as_ref(), Some(table), scope.defaults];
                let keys = &HOOKS[usize::from(protocol != Protocol::Rfc2217)..];
                for key in keys {
                    let value = layers.iter().flatten().find_map(|table| table.get(key));
                    findings.accept(check_hook(value, &listener.access, &port.name, scope));
                }
            }
            listeners.push(listener);
        }
    }
    // With no listener to use it, an `on_reset` from `[defaults]` is no mistake; the port's own can be.
    if port.enabled && listeners.iter().all(|l| l.protocol != Protocol::Rfc2217) {
        let checked = check_hook(table.get("on_reset"), &port.access, &port.name, scope);
        table.findings.accept(checked);
    }
    if port.enabled && listeners.is_empty() {
        // Only SSH, the page and the host reach such a port, and none of them without a login.
        let access = Access {
            login: true,
            ..port.access.clone()
        };
        for key in &HOOKS[1..] {
            let value = table.get(key).or_else(|| scope.defaults?.get(key));
            table
                .findings
                .accept(check_hook(value, &access, &port.name, scope));
        }
    }
    listeners.shrink_to_fit();
    listeners
}

/// One listener, and its table if it has one.
fn read<'a>(
    item: Value<'a>,
    protocol: Protocol,
    port: &PortConfig,
    scope: &Scope<'_>,
) -> Option<(Listener, Option<Table<'a>>)> {
    let mut access = Access {
        line: Some(Change::default()),
        ..port.access.clone()
    };
    let (mut tls, mut udp_timeout, mut listen) = (false, UDP_TIMEOUT, item);
    let table = item.table(&Section::Listener).ok();
    if let Some(table) = &table {
        access::apply(table, &mut access, scope.sequences);
        access.line = Some(line::read(table));
        table.set("greeting", &mut access.greeting, optional_text);
        table.set("tls", &mut tls, Value::boolean);
        table.set("udp_timeout", &mut udp_timeout, Value::time_limit);
        check_idle_keys(table, protocol);
        listen = table.require("listen", "7001")?;
    }
    access.login |= protocol == Protocol::Ssh;
    let address = item
        .findings
        .accept(endpoint(listen, protocol, port, scope))?;
    if address.bound().is_none() {
        if let Some(allow) = table.as_ref().and_then(|table| table.get("allow")) {
            let problem = allow
                .key_place
                .problem(format!("`allow` does nothing for {address}"));
            item.findings.warn(problem.hint(
                "a socket's group decides who may use it, and `connect_to` names its own host",
            ));
        }
        access.allow = None;
    }
    let listener = Listener {
        protocol,
        address,
        tls,
        udp_timeout,
        access,
    };
    Some((listener, table))
}

fn endpoint(
    value: Value<'_>,
    protocol: Protocol,
    port: &PortConfig,
    scope: &Scope<'_>,
) -> Result<Endpoint, Problem> {
    let text = value.raw.as_str().unwrap_or_default();
    Ok(match protocol {
        Protocol::Udp => Endpoint::Udp(address(value, scope.bind)?),
        Protocol::Outbound => {
            let host = host(text.trim()).ok_or_else(|| {
                value
                    .must_be("HOST:PORT")
                    .hint("an IPv6 address goes in brackets")
            })?;
            Endpoint::Outbound(Arc::new((host, port.name.clone())))
        }
        _ if text.starts_with("unix:") && protocol != Protocol::Ssh => {
            Endpoint::Unix(socket_path(value, "unix:")?.into())
        }
        _ => Endpoint::Tcp(address(value, scope.bind)?),
    })
}

fn check_idle_keys(table: &Table<'_>, protocol: Protocol) {
    for entry in table.known() {
        let works_on = match entry.key {
            "on_reset" => Protocol::Rfc2217,
            "udp_timeout" => Protocol::Udp,
            "break_on_synch" if protocol != Protocol::Rfc2217 => Protocol::Telnet,
            key if TEXT_KEYS.contains(&key) => Protocol::Telnet,
            _ => continue,
        };
        let is_for_people = protocol == Protocol::Ssh && TEXT_KEYS[1..].contains(&entry.key);
        if protocol != works_on && !is_for_people && entry.raw.as_bool() != Some(false) {
            let message = format!("`{}` does nothing on {protocol} listeners", entry.key);
            let hint = format!("it works on {works_on} listeners");
            let warning = entry.key_place.problem(message).hint(hint);
            table.findings.warn(warning);
        }
    }
}

fn check_tls(item: Value<'_>, listener: &Listener, scope: &Scope<'_>) -> Result<(), Problem> {
    if matches!(listener.protocol, Protocol::Udp | Protocol::Outbound)
        && (listener.tls || listener.access.login)
    {
        let key = if listener.tls { "tls" } else { "login" };
        let problem = item.problem(format!(
            "`{}` cannot go with `{key}`: its clients prove nothing",
            listener.protocol
        ));
        return Err(problem.hint("use a raw listener with tls = true and client certificates"));
    }
    if listener.protocol == Protocol::Ssh {
        let problem = || {
            item.problem("`ssh` cannot go with `tls`")
                .hint("SSH has its own encryption")
        };
        return if listener.tls { Err(problem()) } else { Ok(()) };
    }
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

/// A listener table can waive the port's `login`, but not for senders whose address proves nothing.
fn check_udp(item: Value<'_>, listener: &Listener, port: &PortConfig) -> Result<(), Problem> {
    if listener.protocol == Protocol::Udp && port.access.login && !listener.access.login {
        let problem = item.problem(format!(
            "`udp` cannot go with the `login` of port `{}`",
            port.name
        ));
        return Err(problem.hint("a UDP sender's address proves nothing"));
    }
    Ok(())
}

fn check_exposure(item: Value<'_>, listener: &Listener, port: &str) -> Result<(), Problem> {
    let access = &listener.access;
    let Some(address) = listener
        .address
        .bound()
        .filter(|address| !address.ip().is_loopback())
    else {
        return Ok(());
    };
    let (message, hint) = if listener.protocol == Protocol::Udp && access.allow.is_none() {
        let problem = item.problem(format!("UDP on {address} needs `allow`"));
        return Err(problem.hint("a sender's address can be forged, so anyone could aim this port's output at a third host"));
    } else if !access.login && access.allow.is_none() {
        let message = format!("port `{port}` is open to anyone who can reach {address}");
        (message, "set `allow` or `login`")
    } else if access.login && !listener.tls && listener.protocol != Protocol::Ssh {
        let message = format!("passwords for port `{port}` travel to {address} over plain telnet");
        (message, "use SSH, or set tls = true on the listener")
    } else {
        return Ok(());
    };
    item.findings.warn(item.problem(message).hint(hint));
    Ok(())
}

/// Whether clients with this `access` can run the sequence that one of the `HOOKS` names.
fn check_hook(
    hook: Option<Value<'_>>,
    access: &Access,
    port: &str,
    scope: &Scope<'_>,
) -> Result<(), Problem> {
    let named = |value: Value<'_>| scope.sequences.get(value.raw.as_str()?);
    let (Some(value), Some(sequence)) = (hook, hook.and_then(named)) else {
        return Ok(());
    };
    let (name, key) = (&sequence.name, value.key);
    if !sequence.ports.matches(port) {
        let problem = value.problem(format!("sequence `{name}` may not run on port `{port}`"));
        return Err(problem.hint(format!(
            "add the port to the sequence's `ports`, or set {key} = false on the port"
        )));
    }
    let is_run = key == "on_reset" || !access.read_only;
    let (step, is_privileged) = match sequence.switches_power() {
        true => ("a `power` step", true),
        false => ("an `exec`", sequence.starts_a_program()),
    };
    if is_privileged && !access.login && is_run {
        let message = format!(
            "sequence `{name}` has {step}, which clients of port `{port}` may not run without a login"
        );
        return Err(value
            .problem(message)
            .hint("set login = true, or name a sequence that has no such step"));
    }
    Ok(())
}

//! `rackline check`.

use std::collections::HashSet;
use std::fmt::Write;
use std::net::SocketAddr;

use super::host::{Outcome, Places, print, remark};
use crate::auth;
use crate::config::{self, Config, DeviceSpec, Listener, Open, PortConfig, Remote, Sharing};
use crate::error::Error;
use crate::frontend::tls;
use crate::registry::no_such;
use crate::sys;
use crate::text::printable;

#[derive(clap::Args)]
pub struct Arguments {
    /// Print what this user may do on each port, and why, in place of the ports' settings
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
}

pub fn run(arguments: &Arguments, places: &Places) -> Outcome {
    let loaded = config::load(&places.config).map_err(|report| {
        remark(report);
        Error::reported()
    })?;
    loaded
        .warnings
        .iter()
        .chain(&loaded.advice)
        .for_each(remark);
    if let Some(name) = &arguments.user {
        let unknown = || no_such("user", name, loaded.config.users.keys().map(String::as_str));
        return print(auth::explain(&loaded.config, name).ok_or_else(unknown)?);
    }
    if let Some(files) = &loaded.config.server.tls {
        tls::load(files)?;
    }
    let mut checked = HashSet::new();
    for port in loaded.config.ports.iter().filter(|port| port.enabled) {
        if let DeviceSpec::Remote(Remote {
            tls: Some(files), ..
        }) = &port.device
            && checked.insert(files)
        {
            sys::tls::connector(files).map_err(|fault| format!("{}: {fault}", port.name))?;
        }
    }
    print(describe(&loaded.config))?;
    let count = loaded.config.ports.len();
    let plural = if count == 1 { "" } else { "s" };
    print(format!(
        "{} is valid: {count} port{plural}\n",
        printable(&places.config.to_string_lossy())
    ))
}

fn describe(config: &Config) -> String {
    let mut text = String::new();
    for port in &config.ports {
        let _ = writeln!(text, "{}", printable(&heading(port)));
        for listener in &port.listeners {
            let _ = writeln!(text, "  {}", describe_listener(listener, port));
        }
        if port.listeners.is_empty() {
            let ssh = config.server.ssh.map_or("", |_| "SSH and ");
            let _ = writeln!(
                text,
                "  no listener of its own: {ssh}`rackline connect` can reach it"
            );
        }
    }
    for (name, address) in config.server.listeners() {
        let _ = writeln!(text, "{name} {address}{}", reach(address));
    }
    text
}

fn heading(port: &PortConfig) -> String {
    let mut facts = vec![port.device.to_string(), port.settings.to_string()];
    facts.extend(port.aliases.iter().map(|alias| format!("alias {alias}")));
    facts.push(match port.allow_break {
        true => format!("BREAK {}", port.break_length),
        false => "no BREAK".into(),
    });
    facts.extend(port.rs485.map(|_| "RS-485".into()));
    facts.extend(port.hangup.then(|| "hangup".into()));
    facts.extend((port.open == Open::OnDemand).then(|| "on demand".into()));
    facts.extend((port.sharing != Sharing::Shared).then(|| port.sharing.to_string()));
    facts.push(format!("log {}", port.log.mode));
    facts.extend((!port.enabled).then(|| "disabled".into()));
    match port.description.as_str() {
        "" => format!("{}: {}", port.name, facts.join(", ")),
        description => format!("{} ({description}): {}", port.name, facts.join(", ")),
    }
}

fn describe_listener(listener: &Listener, port: &PortConfig) -> String {
    let access = &listener.access;
    let mut text = format!("{} {}", listener.protocol, listener.address);
    if let Some(line) = access.line.filter(|line| !line.is_empty()) {
        text += &format!(", {}", port.settings.with(line));
    }
    for (is_set, word) in [
        (listener.tls, "tls"),
        (access.login, "login"),
        (access.read_only, "read-only"),
    ] {
        if is_set {
            text += &format!(", {word}");
        }
    }
    if let Some(allow) = &access.allow {
        let networks: Vec<_> = allow.iter().map(ToString::to_string).collect();
        text += &format!(", allow [{}]", networks.join(" "));
    }
    text + listener.address.bound().map_or("", reach)
}

fn reach(address: SocketAddr) -> &'static str {
    match address.ip().to_canonical().is_loopback() {
        true => " (only this host can reach it)",
        false => "",
    }
}

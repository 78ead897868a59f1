//! The keys of a port and of its listeners, as TOML.

use ipnet::IpNet;

use super::literal::{byte_values, bytes, duration, list, quote, seconds, table};
use super::sequences::Sequences;
use crate::config::{Protocol, Text};
use crate::import::device::Device;
use crate::import::plan::{Access, Listener, Log, Port, Seats};
use crate::line::{Rs485, Settings};

/// A key with its value and rackline's default.
pub struct Key {
    pub name: &'static str,
    pub value: String,
    pub default: &'static str,
}

fn key(name: &'static str, default: &'static str, value: Option<String>) -> Key {
    let value = value.unwrap_or_else(|| default.to_owned());
    Key {
        name,
        value,
        default,
    }
}

/// A key that is `false` by default.
fn off(name: &'static str, value: Option<String>) -> Key {
    key(name, "false", value)
}

fn flag(name: &'static str, is_on: bool) -> Key {
    off(name, Some(is_on.to_string()))
}

/// Every key that `[defaults]` could hold, in the same order for all ports.
pub fn of_port(port: &Port, sequences: &Sequences) -> Vec<Key> {
    let (line, habits) = (port.settings, port.habits);
    let (sharing, max_clients) = match port.seats {
        Seats::Exclusive => ("exclusive", None),
        Seats::Takeover => ("takeover", None),
        Seats::OneWriter => ("one-writer", None),
        Seats::Shared(count) => ("shared", Some(count.to_string())),
    };
    let log = match port.log {
        Log::Off => "off",
        Log::Text => "text",
        Log::Raw => "raw",
    };
    let log_size = port
        .log_max_size
        .map(|bytes| quote(&format!("{} KiB", bytes.div_ceil(1024))));
    let word = |is_on: bool, word| is_on.then(|| quote(word));

    let mut keys = Vec::from(of_line(line));
    // The speed of a serial line is what a reader looks for first, so even the default is written.
    if port.device.is_serial() {
        keys[0].default = "";
    }
    #[rustfmt::skip]
    keys.extend([
        key("dtr", "true", Some(line.dtr.to_string())),
        key("rts", "true", Some(line.rts.to_string())),
        flag("hangup", habits.hangup),
        off("rs485", port.rs485.map(rs485_table)),
        key("open", "\"always\"", word(port.on_demand, "on-demand")),
        key("allow_break", "true", Some((!habits.refuses_break).to_string())),
        key("line_owner", "\"first\"", word(habits.last_owns_line, "last")),
        key("sharing", "\"shared\"", Some(quote(sharing))),
        key("max_clients", "16", max_clients),
        key("when_full", "\"refuse\"", word(habits.takes_over_when_full, "takeover")),
        off("idle_timeout", port.idle_seconds.map(seconds)),
        key("log", "\"text\"", Some(quote(log))),
        key("log_max_size", "\"16 MiB\"", log_size),
        key("newlines", "\"nvt\"", word(habits.exact_newlines, "exact")),
        flag("tell_refusal", habits.tells_refusal),
        key(PER_PORT, "", word(habits.closes_on_device_loss, "close")),
    ]);
    keys.extend(of_access(port_access(port), sequences));
    keys
}

/// Its default goes by the listener, so a port could not undo it in `[defaults]`.
pub const PER_PORT: &str = "on_device_loss";

/// The keys that say what is behind the port. `[defaults]` holds none of them.
pub fn of_device(port: &Port) -> Vec<(&'static str, String)> {
    let mut keys = vec![match &port.device {
        Device::Program(argv) => ("exec", list(argv.iter().map(|word| quote(word)))),
        device => ("device", quote(&device.name())),
    }];
    match &port.device {
        Device::Remote { tls: Some(tls), .. } => {
            let identity = tls.identity.iter();
            let identity = identity.flat_map(|(cert, key)| [("cert", cert), ("key", key)]);
            let files = [("ca", &tls.ca)].into_iter().chain(identity);
            let files = files.map(|(name, path)| (name, quote(path)));
            keys.push(("device_tls", table(files)));
        }
        Device::Bmc(bmc) => {
            let login = [
                ("user", quote(&bmc.user)),
                ("password_file", quote(&bmc.password_file)),
            ];
            let cipher = bmc.cipher.map(|number| ("cipher", number.to_string()));
            keys.push(("ipmi", table(login.into_iter().chain(cipher))));
        }
        _ => {}
    }
    keys.extend(port.break_send.iter().map(|t| ("break_send", bytes(t))));
    if let Some((text, after)) = &port.idle_send {
        keys.extend([
            ("idle_send", bytes(text)),
            ("idle_send_after", seconds(after)),
        ]);
    }
    keys
}

/// The first listener's access stands on the port, so `allow` also binds a way in that is added later.
fn port_access(port: &Port) -> &Access {
    port.listeners
        .first()
        .map_or(&port.access, |listener| &listener.access)
}

/// The value of each of a port's listeners: its address, or a table if it has more to say.
pub fn of_listeners(port: &Port, sequences: &Sequences) -> Vec<(Protocol, String)> {
    let inherited = of_access(port_access(port), sequences);
    // Where the listeners differ, each names its own value, so that they can be read side by side.
    let lines = port.listeners.iter().flat_map(|l| of_line(l.settings));
    let own = of_line(port.settings);
    let mut varying: Vec<_> = differing(lines, own.iter().cycle())
        .map(|key| key.name)
        .collect();
    varying.sort_unstable();
    varying.dedup();

    let value = |listener: &Listener| {
        let address = quote(&listener.address.to_string());
        let line = of_line(listener.settings).into_iter();
        let line = line.filter(|key| varying.contains(&key.name));
        let access = differing(of_access(&listener.access, sequences), &inherited);
        let access = access.filter(|key| applies(key.name, listener));
        let mut entries = vec![("listen", address.clone())];
        entries.extend(line.chain(access).map(|key| (key.name, key.value)));
        entries.extend(listener.udp_seconds.map(|s| ("udp_timeout", seconds(s))));
        entries.extend(listener.greeting.iter().map(|greeting| match greeting {
            Text::Characters(text) => ("greeting", quote(text)),
            Text::Bytes(values) => ("greeting", byte_values(values)),
        }));
        let is_bare = entries.len() == 1;
        let value = if is_bare { address } else { table(entries) };
        (listener.protocol, value)
    };
    port.listeners.iter().map(value).collect()
}

fn differing<'a>(
    own: impl IntoIterator<Item = Key>,
    inherited: impl IntoIterator<Item = &'a Key>,
) -> impl Iterator<Item = Key> {
    let pairs = own.into_iter().zip(inherited);
    pairs.filter_map(|(own, inherited)| (own.value != inherited.value).then_some(own))
}

/// `check` warns of a key in a listener table that does nothing there.
fn applies(name: &str, listener: &Listener) -> bool {
    match name {
        "allow" => listener.address.bound().is_some(),
        "banner" => listener.protocol == Protocol::Telnet,
        "break_on_synch" => matches!(listener.protocol, Protocol::Telnet | Protocol::Rfc2217),
        _ => true,
    }
}

fn of_line(line: Settings) -> [Key; 3] {
    [
        key("baud", "9600", Some(line.baud.to_string())),
        key("format", "\"8N1\"", Some(quote(&line.format.to_string()))),
        key("flow", "\"none\"", Some(quote(&line.flow.to_string()))),
    ]
}

fn of_access(access: &Access, sequences: &Sequences) -> Vec<Key> {
    let network = |net: &IpNet| match net.prefix_len() == net.max_prefix_len() {
        true => quote(&net.addr().to_string()),
        false => quote(&net.to_string()),
    };
    let allow = access.allow.as_ref();
    let hook = |hook: &Option<_>| sequences.name(hook.as_ref()?);
    let gather = access.gather.as_ref();
    let silence = gather.map(|g| g.silence.map_or_else(|| quote("auto"), duration));
    let until = gather.and_then(|g| g.until.as_deref());
    let max_delay = gather.map(|g| duration(g.max_delay));
    let max_size = gather.and_then(|g| Some(g.max_size?.to_string()));
    vec![
        off("allow", allow.map(|nets| list(nets.iter().map(network)))),
        flag("read_only", access.read_only),
        off("banner", access.banner.as_deref().map(quote)),
        off("on_connect", hook(&access.on_connect)),
        off("on_disconnect", hook(&access.on_disconnect)),
        off("close_on", access.close_on.as_deref().map(bytes)),
        off("gather", silence),
        off("gather_until", until.map(bytes)),
        key("gather_max_delay", "\"1s\"", max_delay),
        key("gather_max_size", "4096", max_size),
        flag("break_on_synch", access.break_on_synch),
    ]
}

fn rs485_table(rs485: Rs485) -> String {
    table([
        ("rts_on_send", rs485.rts_on_send.to_string()),
        ("rts_after_send", rs485.rts_after_send.to_string()),
        ("rx_during_tx", rs485.rx_during_tx.to_string()),
        ("terminate_bus", rs485.terminate_bus.to_string()),
        ("delay_before_send", duration(rs485.delay_before_send)),
        ("delay_after_send", duration(rs485.delay_after_send)),
    ])
}

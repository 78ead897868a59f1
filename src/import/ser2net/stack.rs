//! Maps the layers of an accepter to a kind of listener, and those of a connector to a device.

use super::{Connection, flag, gensio, serial};
use crate::import::plan::remote_device;
use crate::import::source::{Place, Setting};

/// `NAME[=VALUE]`, a bare speed, or a word of ser2net 2 such as `ODD` or `7DATABITS`.
pub fn option(at: &Place, word: &str) -> Setting {
    let lower = word.to_ascii_lowercase();
    if serial::PARITIES.contains(&lower.as_str()) {
        return Setting::new(at, "parity", word);
    }
    for (suffix, name) in [
        ("databits", "databits"),
        ("stopbits", "stopbits"),
        ("stopbit", "stopbits"),
    ] {
        if let Some(count) = lower.strip_suffix(suffix).filter(|count| count.len() == 1) {
            return Setting::new(at, name, count);
        }
    }
    match word.split_once('=') {
        Some((name, value)) => Setting::new(at, name, value),
        None if word.starts_with(|c: char| c.is_ascii_digit()) => Setting::new(at, "speed", word),
        // A leading `-` turns an option off.
        None => match word.strip_prefix('-') {
            Some(name) => Setting::new(at, name, "false"),
            None => Setting::new(at, word, ""),
        },
    }
}

/// Returns whether the accepter speaks telnet, and the words of its address.
pub fn accept(connection: &mut Connection, accepter: &Setting) -> (bool, Vec<String>) {
    let at = &accepter.place;
    let words = gensio::words(&accepter.value);
    let names: Vec<_> = words.iter().map(|word| gensio::layer(word).0).collect();
    if names
        .iter()
        .any(|name| ["ssl", "certauth"].contains(&name.as_str()))
    {
        let number = words.last().and_then(|word| word.parse::<u16>().ok());
        let number = number
            .map(|number| format!(" on port {number}"))
            .unwrap_or_default();
        connection.withhold(at, format!(
            "it had TLS or authentication{number}; set up `tls` and `login`, or SSH, before you enable it"
        ));
        return (false, Vec::new());
    }
    // Any other layer stays in the address, which is then refused.
    let mut words = words;
    // A family may also stand before `tcp`.
    let is_early =
        |pair: &[String]| gensio::is_family(&pair[0]) && gensio::layer(&pair[1]).0 == "tcp";
    if let Some(at) = words.windows(2).position(is_early) {
        words.swap(at, at + 1);
    }
    let mut address = words.as_slice();
    let mut take = |wanted: &str| {
        let (word, rest) = address.split_first()?;
        let (name, options) = gensio::layer(word);
        (name == wanted).then(|| {
            address = rest;
            options
                .iter()
                .for_each(|word| connection.set(&option(at, word)));
        })
    };
    let telnet = take("telnet").is_some();
    take("tcp");
    let foreign = [
        "conacc", "mux", "msgdelim", "pty", "relpkt", "sctp", "stdio", "trace", "udp", "unix",
    ];
    if let Some(name) = names.iter().find(|name| foreign.contains(&name.as_str())) {
        connection.withhold(
            at,
            format!("it used `{name}`, and rackline listens only for TCP and telnet"),
        );
    }
    (telnet, address.to_vec())
}

/// The error never quotes a connector's arguments, which may hold a password.
pub fn connect(connection: &mut Connection, connector: &Setting) -> Result<(), String> {
    let at = &connector.place;
    let words = gensio::words(&connector.value);
    let (first, mut rest) = words.split_first().ok_or("its connector is empty")?;
    let (name, mut options) = gensio::layer(first);
    match name.as_str() {
        "serialdev" | "sdev" => {
            let (device, settings) = rest.split_first().ok_or("its connector names no device")?;
            if !device.starts_with('/') {
                return Err(format!("`{device}` is not the full path of a device"));
            }
            connection.port.device.clone_from(device);
            for word in options.iter().chain(settings) {
                connection.set_serial(&option(at, word));
            }
        }
        "tcp" | "telnet" => {
            if let Some((next, after)) = rest.split_first()
                && let (layer, mut more) = gensio::layer(next)
                && layer == "tcp"
            {
                options.append(&mut more);
                rest = after;
            }
            let mut scheme = name.as_str();
            for setting in options.iter().map(|word| option(at, word)) {
                if setting.name != "rfc2217" {
                    connection.note(setting.dropped("a remote device takes no options"));
                } else if flag(&setting.value) == Some(true) {
                    scheme = "rfc2217";
                    connection.note(at.says("rackline sets the remote line to this port's `baud` and `format`: check them"));
                }
            }
            let address: Vec<_> = rest
                .iter()
                .filter(|word| !gensio::is_family(word))
                .collect();
            let wrong = "rackline reaches a remote device only by plain TCP or telnet, at one host and port number";
            let [host, port] = address.as_slice() else {
                return Err(wrong.to_owned());
            };
            connection.port.device = remote_device(scheme, host, port.parse().map_err(|_| wrong)?);
        }
        _ => {
            return Err(format!(
                "rackline has no device like the connector `{name}`"
            ));
        }
    }
    Ok(())
}

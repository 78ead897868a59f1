//! Maps an accepter, and the hosts of `remaddr` and `connback`, to the addresses of listeners.

use std::path::Path;

use ipnet::IpNet;

use super::connection::Connection;
use super::gensio;
use crate::import::address::{Address, MAX_ADDRESSES, addresses_of, bracketed};
use crate::import::source::{Place, Setting};

#[derive(Default)]
pub struct Accepter {
    pub telnet: bool,
    pub addresses: Vec<Address>,
}

/// One that cannot be copied leaves the connection withheld.
pub fn read(connection: &mut Connection, at: &Place, text: &str) -> Accepter {
    try_read(connection, at, gensio::words(text)).unwrap_or_else(|why| {
        connection.withhold(at, why);
        Accepter::default()
    })
}

/// The error continues a sentence after "because".
fn try_read(
    connection: &mut Connection,
    at: &Place,
    mut words: Vec<String>,
) -> Result<Accepter, String> {
    let names: Vec<_> = words.iter().map(|word| gensio::layer(word).0).collect();
    let uses = |layers: &[&str]| names.iter().find(|name| layers.contains(&name.as_str()));
    if uses(&["ssl", "certauth"]).is_some() {
        let number = words.last().and_then(|word| word.parse::<u16>().ok());
        let number = number.map(|number| format!(" on port {number}"));
        return Err(format!(
            "it had TLS or authentication{}; set up `tls` and `login`, or SSH, before you enable it",
            number.unwrap_or_default()
        ));
    }
    let foreign = [
        "mux",
        "msgdelim",
        "pty",
        "relpkt",
        "sctp",
        "serialdev",
        "stdio",
        "trace",
    ];
    if let Some(name) = uses(&foreign) {
        return Err(format!("it used `{name}`, which no listener is like"));
    }
    // A family may also stand before `tcp` or `udp`.
    let is_early = |pair: &[String]| {
        gensio::is_family(&pair[0]) && ["tcp", "udp"].contains(&gensio::layer(&pair[1]).0.as_str())
    };
    if let Some(at) = words.windows(2).position(is_early) {
        words.swap(at, at + 1);
    }
    // Any other layer stays in the address, which is then refused.
    let mut rest = words.as_slice();
    let mut options = Vec::new();
    let mut take = |layer| gensio::take_layer(&mut rest, layer, &mut options);
    let (telnet, outbound) = (take("telnet"), take("conacc"));
    let transport = ["tcp", "udp", "unix"].into_iter().find(|name| take(name));
    for option in options.iter().map(|word| gensio::option(at, word)) {
        match option.name.as_str() {
            "perm" | "umode" | "gmode" | "omode" | "owner" | "group" => guard(connection, &option)?,
            "mode" if option.value != "server" => return Err("it was a telnet client".to_owned()),
            _ => connection.set(&option),
        }
    }
    let addresses = match (outbound, transport.unwrap_or("tcp")) {
        (true, "tcp") if !telnet => vec![far_host(rest).ok_or("it names no one host and port")?],
        (true, _) => return Err("`connect_to` speaks only plain TCP".to_owned()),
        (false, "udp") if telnet => return Err("rackline has no telnet over UDP".to_owned()),
        (false, "unix") => match rest {
            [path] if path.starts_with('/') => {
                vec![Address::Unix(Path::new(path).components().collect())]
            }
            _ => return Err("it names no full path of a socket".to_owned()),
        },
        (false, transport) => {
            let kind = if transport == "udp" {
                Address::Udp
            } else {
                Address::Tcp
            };
            Vec::from_iter(gensio::listen_addresses(rest)?.into_iter().map(kind))
        }
    };
    Ok(Accepter { telnet, addresses })
}

/// An option on who may use a Unix socket. rackline's lets its own user and group in.
fn guard(connection: &mut Connection, option: &Setting) -> Result<(), String> {
    let lets_write = |mode: &str| mode.contains(['2', '3', '6', '7', 'w']);
    let keeps_group_out = match option.name.as_str() {
        "perm" => !option
            .value
            .chars()
            .nth_back(1)
            .is_some_and(|mode| lets_write(&mode.to_string())),
        "gmode" => !lets_write(&option.value),
        _ => false,
    };
    if keeps_group_out {
        return Err("its socket kept the group out, while rackline's has mode 0660".to_owned());
    }
    connection.note(option.dropped("the socket has mode 0660, and rackline's user and group"));
    Ok(())
}

/// `[FAMILY,][tcp,]HOST,PORT`.
fn far_host(words: &[String]) -> Option<Address> {
    let is_named = |word: &&String| !gensio::is_family(word) && !word.eq_ignore_ascii_case("tcp");
    match Vec::from_iter(words.iter().filter(is_named))[..] {
        [host, port] => {
            let port = port.parse::<u16>().ok().filter(|&port| port != 0)?;
            Some(Address::Outbound(format!("{}:{port}", bracketed(host))))
        }
        _ => None,
    }
}

impl Accepter {
    /// Fills `allow` from `remaddr`, and adds the hosts that ser2net connected back to.
    pub fn add_peers(&mut self, connection: &mut Connection) {
        let mut peers = std::mem::take(&mut connection.peers);
        let mut defaults = std::mem::take(&mut connection.default_peers);
        defaults.retain(|default| peers.iter().all(|own| own.name != default.name));
        peers.append(&mut defaults);

        let is_plain = !self.telnet && matches!(self.addresses.first(), Some(Address::Tcp(_)));
        let mut hosts = Vec::new();
        for peer in &peers {
            let entries = peer.value.split(';').map(str::trim);
            for entry in entries.filter(|entry| !entry.is_empty()) {
                let words = gensio::words(entry.trim_start_matches('!'));
                if peer.name == "remaddr" {
                    restrict(connection, &peer.place, entry, &words);
                }
                if peer.name == "connback" || entry.starts_with('!') {
                    match far_host(&words).filter(|_| is_plain && hosts.len() < MAX_ADDRESSES) {
                        Some(host) if hosts.contains(&host) => {}
                        Some(host) => hosts.push(host),
                        None => connection.note(peer.place.note(format!(
                            "rackline does not connect back to `{entry}`: `connect_to` is for plain TCP, and is imported for up to {MAX_ADDRESSES} hosts"
                        ))),
                    }
                }
            }
        }
        if hosts.len() >= connection.max_connections as usize {
            self.addresses.clear();
            connection.port.differs(
                "the accepter is left out, since the hosts that are connected back to held all of `max-connections`",
            );
        }
        if !hosts.is_empty() {
            connection.port.differs(
                "`connect_to` connects at once and stays, where ser2net waited for output from the device",
            );
        }
        self.addresses.append(&mut hosts);
    }
}

/// One entry of `remaddr`: `[!][ipv4|ipv6,]HOST[/PREFIX][,PORT]`.
fn restrict(connection: &mut Connection, at: &Place, entry: &str, words: &[String]) {
    let mut words = words
        .iter()
        .filter(|word| !gensio::is_family(word) && !["tcp", "udp"].contains(&word.as_str()));
    let host = words.next().map_or("", String::as_str);
    let networks = match host.parse::<IpNet>() {
        Ok(network) => vec![network.trunc()],
        Err(_) => Vec::from_iter(addresses_of(host).into_iter().flatten().map(IpNet::from)),
    };
    let lost = if networks.is_empty() {
        Some("is not carried over: add the host's address to `allow`")
    } else {
        let has_port = words.any(|port| port != "0");
        has_port.then_some("may now connect from any port: `allow` goes by address alone")
    };
    let note = lost.map(|lost| at.note(format!("remaddr `{entry}` {lost}")));
    connection.port.notes.extend(note);
    let allow = connection.access.allow.get_or_insert_default();
    allow.extend(networks);
}

//! What every format is read into, and the rules for ports that claim one device, address or name.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;

use super::source::Place;
use crate::config::DeviceSpec;
use crate::line::{Rs485, Settings};

/// Ports are compared in pairs, so their number, and that of their listeners, is bounded.
const MAX_PORTS: usize = 4096;
pub const MAX_ADDRESSES: usize = 8;
/// Leaves room for the number that makes a name unique.
const MAX_NAME: usize = 58;

pub const LOOPBACK: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::LOCALHOST),
    IpAddr::V6(Ipv6Addr::LOCALHOST),
];

#[derive(Default)]
pub struct Plan {
    /// The opening comment: what to know about ports from this kind of server.
    pub advice: &'static str,
    pub ports: Vec<Port>,
    /// Those that belong to no port.
    pub notes: Vec<String>,
}

pub struct Port {
    pub place: Place,
    pub name: String,
    pub description: String,
    pub enabled: bool,
    pub device: String,
    /// `device` as the config reads it, once the port has passed its check.
    pub parsed_device: Option<DeviceSpec>,
    pub settings: Settings,
    pub rs485: Option<Rs485>,
    pub on_demand: bool,
    /// `None` keeps rackline's default.
    pub seats: Option<Seats>,
    pub idle_seconds: Option<u32>,
    pub log: Log,
    pub log_max_size: Option<u64>,
    /// For clients that come through no listener of the port.
    pub access: Access,
    pub listeners: Vec<Listener>,
    /// The users who may read, and whether each may also write.
    pub users: BTreeMap<String, bool>,
    pub notes: Vec<String>,
}

/// Ordered by how many clients get in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seats {
    Exclusive,
    Takeover,
    Shared(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Log {
    Off,
    Text,
    Raw,
}

#[derive(Clone, Default, PartialEq)]
pub struct Access {
    pub allow: Option<Vec<IpNet>>,
    pub read_only: bool,
    pub banner: Option<String>,
}

pub struct Listener {
    /// The config's key: `telnet`, `raw` or `rfc2217`.
    pub protocol: &'static str,
    pub address: SocketAddr,
    pub access: Access,
}

impl Port {
    pub fn new(place: &Place, name: &str) -> Self {
        Self {
            place: place.clone(),
            name: valid_name(name),
            description: String::new(),
            enabled: true,
            device: String::new(),
            parsed_device: None,
            settings: Settings::default(),
            rs485: None,
            on_demand: false,
            seats: None,
            idle_seconds: None,
            log: Log::Off,
            log_max_size: None,
            access: Access::default(),
            listeners: Vec::new(),
            users: BTreeMap::new(),
            notes: Vec::new(),
        }
    }

    pub fn disable(&mut self, at: &Place, why: impl AsRef<str>) {
        self.enabled = false;
        self.notes
            .push(at.says(format!("the port is disabled: {}", why.as_ref())));
    }

    /// What the config takes for one device: it follows links, and ignores a remote one's protocol.
    fn identity(&self) -> PathBuf {
        match &self.parsed_device {
            Some(DeviceSpec::Remote(remote)) => {
                format!("{}:{}", remote.host.to_ascii_lowercase(), remote.port).into()
            }
            Some(DeviceSpec::Path(path)) => path.canonicalize().unwrap_or_else(|_| path.clone()),
            _ => self.device.clone().into(),
        }
    }

    fn remote(&self) -> Option<(&str, &str)> {
        self.device.split_once("://")
    }

    /// All that two ports must agree on to become one.
    fn line(&self) -> (Settings, Option<Rs485>, Option<&str>) {
        (
            self.settings,
            self.rs485,
            self.remote().map(|(scheme, _)| scheme),
        )
    }

    fn clash_with(&self, earlier: &Self) -> Option<SocketAddr> {
        let mut addresses = self.listeners.iter().map(|listener| listener.address);
        addresses.find(|&new| {
            earlier
                .listeners
                .iter()
                .any(|old| overlap(old.address, new))
        })
    }

    /// Takes over the listeners of `later`, and the more generous of the two ports' limits.
    fn absorb(&mut self, mut later: Self) {
        let mut differs = |what: &str, result: &str| {
            later.notes.push(later.place.says(format!(
                "{what} differs from that of `{}`, whose port this joins: {result}",
                self.name
            )));
        };
        if later.seats != self.seats {
            differs(
                "the limit on clients",
                "the higher one holds for all its listeners",
            );
        }
        if later.idle_seconds != self.idle_seconds {
            differs("the timeout", "the longer one holds for all its listeners");
        }
        if later.log != self.log {
            differs("tracing", "one log covers all its listeners");
        }
        self.seats = self.seats.max(later.seats);
        self.idle_seconds = self
            .idle_seconds
            .zip(later.idle_seconds)
            .map(|(a, b)| a.max(b));
        self.log = self.log.max(later.log);
        self.listeners.append(&mut later.listeners);
        self.notes.append(&mut later.notes);
    }
}

impl Plan {
    pub fn add(&mut self, port: Port) -> Result<(), String> {
        if self.ports.len() >= MAX_PORTS {
            let message = format!("there are more than {MAX_PORTS} ports; import them in parts");
            return Err(port.place.says(message));
        }
        self.ports.push(port);
        Ok(())
    }

    /// Merges or disables each port that clashes with an earlier one, and makes names unique.
    pub fn settle(&mut self) {
        let mut names = HashSet::new();
        let mut copies = HashMap::new();
        let mut owners = HashMap::new();
        let mut numbers = HashSet::new();
        for mut port in std::mem::take(&mut self.ports) {
            // Most ports have TCP port numbers of their own, and need no search.
            let own = port
                .listeners
                .iter()
                .map(|listener| listener.address.port());
            if port.enabled && own.clone().any(|number| numbers.contains(&number)) {
                let mut serving = self.ports.iter().filter(|earlier| earlier.enabled);
                let clash = serving.find_map(|earlier| Some((port.clash_with(earlier)?, earlier)));
                if let Some((address, earlier)) = clash {
                    let why = format!("`{}` already listens on {address}", earlier.name);
                    port.disable(&port.place.clone(), why);
                }
            }
            numbers.extend(
                port.listeners
                    .iter()
                    .map(|listener| listener.address.port()),
            );

            if port.enabled
                && let owner = *owners.entry(port.identity()).or_insert(self.ports.len())
                && let Some(earlier) = self.ports.get_mut(owner)
            {
                let agree = earlier.line() == port.line();
                if agree && !port.listeners.is_empty() {
                    earlier.absorb(port);
                    continue;
                }
                let how = if agree {
                    ""
                } else {
                    " with other line settings"
                };
                let why = format!(
                    "`{}` already serves {}{how}; only one of them can be enabled",
                    earlier.name, port.device
                );
                port.disable(&port.place.clone(), why);
            }

            let base = port.name.clone();
            let copy = copies.entry(base.clone()).or_insert(1);
            while !names.insert(port.name.to_ascii_lowercase()) {
                *copy += 1;
                port.name = format!("{base}-{copy}");
            }
            self.ports.push(port);
        }
    }
}

/// Whether two listeners would compete for a socket. `[::]` covers IPv4 as well.
pub fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let covers = |wide: IpAddr, other: IpAddr| {
        wide == other || wide.is_unspecified() && (wide.is_ipv6() || other.is_ipv4())
    };
    a.port() == b.port() && (covers(a.ip(), b.ip()) || covers(b.ip(), a.ip()))
}

/// The addresses of a host, where they are known without a resolver.
pub fn addresses_of(host: &str) -> Option<Vec<IpAddr>> {
    if host.eq_ignore_ascii_case("localhost") {
        return Some(LOOPBACK.to_vec());
    }
    let address: IpAddr = host.trim_matches(['[', ']']).parse().ok()?;
    Some(vec![address.to_canonical()])
}

/// The `device` for a port of another server.
pub fn remote_device(scheme: &str, host: &str, port: u16) -> String {
    match host.parse::<Ipv6Addr>() {
        Ok(address) => format!("{scheme}://[{address}]:{port}"),
        Err(_) => format!("{scheme}://{host}:{port}"),
    }
}

/// The nearest name that the config takes for a port or a user.
pub fn valid_name(wanted: &str) -> String {
    let name: String = wanted
        .chars()
        .map(|c| {
            if c.is_ascii_alphanumeric() || "._".contains(c) {
                c
            } else {
                '-'
            }
        })
        .skip_while(|c| ".-".contains(*c))
        .take(MAX_NAME)
        .collect();
    if name.is_empty() {
        "port".to_owned()
    } else {
        name
    }
}

//! Finds listeners and devices that are used twice, without comparing each with each.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use super::address::ip_address;
use crate::config::kit::{Place, Problem, Value};
use crate::config::model::{DeviceSpec, Endpoint, Listener};

#[derive(Default)]
pub struct Addresses {
    owners: HashMap<Endpoint, (String, Place)>,
    /// For each wildcard address, the first address in use that it covers.
    covered: HashMap<Endpoint, Endpoint>,
}

/// The wildcard addresses that would take this one's clients. `[::]` takes IPv4 as well.
fn wildcards(endpoint: &Endpoint) -> Vec<Endpoint> {
    let Some(address) = endpoint.bound() else {
        return Vec::new();
    };
    let ips: [IpAddr; 2] = [Ipv6Addr::UNSPECIFIED.into(), Ipv4Addr::UNSPECIFIED.into()];
    let like = |&ip: &IpAddr| match endpoint {
        Endpoint::Udp(_) => Endpoint::Udp((ip, address.port()).into()),
        _ => Endpoint::Tcp((ip, address.port()).into()),
    };
    ips[..1 + usize::from(address.is_ipv4())]
        .iter()
        .map(like)
        .collect()
}

impl Addresses {
    pub fn claim(
        &mut self,
        address: &Endpoint,
        owner: String,
        value: Value<'_>,
    ) -> Result<(), Problem> {
        let wildcards = wildcards(address);
        let clash = std::iter::once(address)
            .chain(&wildcards)
            .chain(self.covered.get(address))
            .find_map(|rival| self.owners.get_key_value(rival));
        if let Some((rival, (other, place))) = clash {
            let place = value.findings.locate(*place);
            let message = if rival == address {
                format!("{address} is already used by {other} at {place}")
            } else {
                format!("{address} overlaps {rival}, which is used by {other} at {place}")
            };
            let thing = match address {
                Endpoint::Tcp(_) => "TCP port",
                Endpoint::Udp(_) => "UDP port",
                Endpoint::Unix(_) | Endpoint::Outbound(_) => "address",
            };
            return Err(value
                .problem(message)
                .hint(format!("give {owner} another {thing}")));
        }
        for wildcard in wildcards {
            self.covered
                .entry(wildcard)
                .or_insert_with(|| address.clone());
        }
        self.owners.insert(address.clone(), (owner, value.place));
        Ok(())
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Path(PathBuf),
    /// The same host and TCP port are the same device, whichever protocol is spoken.
    Remote(String, u16),
    Described(String),
}

pub struct Devices {
    owners: HashMap<Identity, (String, Place)>,
    follow_links: bool,
}

impl Devices {
    pub fn new(follow_links: bool) -> Self {
        Self {
            owners: HashMap::new(),
            follow_links,
        }
    }

    pub fn claim(
        &mut self,
        device: &DeviceSpec,
        port: &str,
        value: Value<'_>,
    ) -> Result<(), Problem> {
        let identity = match device {
            DeviceSpec::Program(_) => return Ok(()),
            DeviceSpec::Path(path) | DeviceSpec::Socket(path) => {
                let target = self.follow_links.then(|| path.canonicalize().ok());
                Identity::Path(target.flatten().unwrap_or_else(|| path.clone()))
            }
            DeviceSpec::Remote(remote) => {
                Identity::Remote(remote.host.to_ascii_lowercase(), remote.port)
            }
            DeviceSpec::Usb(_) | DeviceSpec::Ipmi(_) | DeviceSpec::Demo => {
                Identity::Described(device.to_string())
            }
        };
        if let Some((other, place)) = self.owners.get(&identity) {
            let place = value.findings.locate(*place);
            let message =
                format!("port `{port}` uses the same device as port `{other}` at {place}");
            let hint = "give one port several listeners, or set enabled = false on one of the two";
            return Err(value.problem(message).hint(hint));
        }
        self.owners.insert(identity, (port.to_owned(), value.place));
        Ok(())
    }
}

/// A port that connected to itself would pass each byte round for ever.
pub fn check_loop(
    device: &DeviceSpec,
    listeners: &[Listener],
    value: Value<'_>,
) -> Result<(), Problem> {
    let is_own = |listener: &Listener| match (device, &listener.address) {
        (DeviceSpec::Remote(remote), Endpoint::Tcp(own)) => {
            let reaches = |host: IpAddr| {
                host == own.ip() || (host.is_loopback() && own.ip().is_unspecified())
            };
            own.port() == remote.port && ip_address(&remote.host).is_some_and(reaches)
        }
        (DeviceSpec::Socket(path), Endpoint::Unix(own)) => **path == **own,
        _ => false,
    };
    match listeners.iter().any(is_own) {
        true => Err(value
            .problem(format!("{device} is its own port's listener"))
            .hint("give the listener another address")),
        false => Ok(()),
    }
}

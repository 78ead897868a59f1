//! The rules for ports that claim one device, address or name.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::address::Address;
use super::device::Device;
use super::plan::{Plan, Port, Seats, valid_name};
use crate::config::DeviceSpec;

/// Merges or disables each port that clashes with an earlier one, and makes names unique.
pub fn settle(plan: &mut Plan) {
    let mut names = HashSet::new();
    let mut copies = HashMap::new();
    let mut owners = HashMap::new();
    let mut claimed = HashSet::new();
    for mut port in std::mem::take(&mut plan.ports) {
        // Most ports have numbers or paths of their own, and need no search.
        let own: Vec<_> = port.listeners.iter().map(|l| claim(&l.address)).collect();
        if port.enabled && own.iter().any(|claim| claimed.contains(claim)) {
            let mut serving = plan.ports.iter().filter(|earlier| earlier.enabled);
            if let Some(why) = serving.find_map(|earlier| clash(&port, earlier)) {
                port.disable(&port.place.clone(), why);
            }
        }
        claimed.extend(own);

        if port.enabled
            && let Some(identity) = identity(&port)
            && let owner = *owners.entry(identity).or_insert(plan.ports.len())
            && let Some(earlier) = plan.ports.get_mut(owner)
        {
            let Some(how) = obstacle(earlier, &port) else {
                absorb(earlier, port);
                continue;
            };
            let why = format!(
                "`{}` already serves {}{how}; only one of them can be enabled",
                earlier.name,
                port.device.name()
            );
            port.disable(&port.place.clone(), why);
        }

        let base = port.name.clone();
        let copy = copies.entry(base.clone()).or_insert(1);
        while !names.insert(port.name.to_ascii_lowercase()) {
            *copy += 1;
            port.name = format!("{base}-{copy}");
        }
        plan.ports.push(port);
    }
    for port in &mut plan.ports {
        for alias in std::mem::take(&mut port.aliases) {
            if valid_name(&alias) == alias && names.insert(alias.to_ascii_lowercase()) {
                port.aliases.push(alias);
            } else {
                port.differs(format!(
                    "the alias `{alias}` is left out: it is taken, or is not a name for a port"
                ));
            }
        }
    }
}

/// Equal for any two addresses that clash.
fn claim(address: &Address) -> Result<u16, Address> {
    let number = address.bound().map(|bound| bound.port());
    number.ok_or_else(|| address.clone())
}

fn clash(port: &Port, earlier: &Port) -> Option<String> {
    let mut addresses = port.listeners.iter().map(|listener| &listener.address);
    let address = addresses.find(|new| {
        let mut olds = earlier.listeners.iter();
        olds.any(|old| old.address.clashes_with(new))
    })?;
    Some(format!("`{}` already listens on {address}", earlier.name))
}

/// What the config takes for one device: it follows links, and ignores a remote one's protocol.
fn identity(port: &Port) -> Option<PathBuf> {
    let real = |path: PathBuf| path.canonicalize().unwrap_or(path);
    Some(match (&port.parsed_device, &port.device) {
        (_, Device::Program(_)) => return None,
        (Some(DeviceSpec::Remote(remote)), _) => {
            format!("{}:{}", remote.host.to_ascii_lowercase(), remote.port).into()
        }
        (Some(DeviceSpec::Path(path)), _) => real(path.clone()),
        (_, Device::Socket(path)) => real(PathBuf::from(path).components().collect()),
        (_, device) => device.name().to_ascii_lowercase().into(),
    })
}

/// What keeps two ports on one device from becoming one. It continues "already serves DEVICE".
fn obstacle(earlier: &Port, later: &Port) -> Option<&'static str> {
    let fixed = |port: &Port| (port.rs485, port.settings.dtr, port.settings.rts);
    let is_reached_alike = match (&earlier.device, &later.device) {
        (Device::Serial(_), Device::Serial(_)) | (Device::Socket(_), Device::Socket(_)) => true,
        (
            Device::Remote { scheme, tls, .. },
            Device::Remote {
                scheme: other,
                tls: other_tls,
                ..
            },
        ) => (scheme, tls) == (other, other_tls),
        (one, other) => one == other,
    };
    let repeats_a_host = later.listeners.iter().any(|new| {
        let mut olds = earlier.listeners.iter();
        matches!(new.address, Address::Outbound(_)) && olds.any(|old| old.address == new.address)
    });
    if later.listeners.is_empty() || repeats_a_host {
        Some("")
    } else if !is_reached_alike {
        Some(" in another way")
    } else {
        (fixed(earlier) != fixed(later)).then_some(" with another `dtr`, `rts` or `rs485`")
    }
}

/// Takes over the listeners of `later`, and the more generous of the two ports' limits.
fn absorb(port: &mut Port, mut later: Port) {
    let seats = port.seats.max(later.seats);
    let differences = [
        (
            seats != Seats::Exclusive,
            "the connections to one device are now listeners of one port, so a client of one no longer keeps out those of another",
        ),
        (
            later.seats != port.seats,
            "the connections to one device differ in their limit on clients: the higher one holds for all",
        ),
        (
            later.idle_seconds != port.idle_seconds,
            "the connections to one device differ in their timeout: the longer one holds for all",
        ),
        (
            later.log != port.log,
            "the connections to one device differ in tracing: one log covers all",
        ),
        (
            later.habits.hangup != port.habits.hangup,
            "the connections to one device differ in `hangup_when_done`: it holds for all",
        ),
    ];
    for (_, how) in differences.iter().filter(|(differs, _)| *differs) {
        later.differs(how);
    }
    let kicks = [port.seats, later.seats].contains(&Seats::Takeover);
    port.habits.takes_over_when_full |= kicks && seats != Seats::Takeover;
    port.seats = seats;
    port.idle_seconds = port
        .idle_seconds
        .zip(later.idle_seconds)
        .map(|(a, b)| a.max(b));
    port.log = port.log.max(later.log);
    let (habits, more) = (&mut port.habits, later.habits);
    habits.hangup |= more.hangup;
    habits.refuses_break |= more.refuses_break;
    habits.takes_over_when_full |= more.takes_over_when_full;
    habits.last_owns_line |= more.last_owns_line;
    habits.exact_newlines |= more.exact_newlines;
    habits.tells_refusal |= more.tells_refusal;
    habits.closes_on_device_loss |= more.closes_on_device_loss;
    port.listeners.append(&mut later.listeners);
    port.notes.append(&mut later.notes);
}

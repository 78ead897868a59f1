//! What every format is read into: ports, with their listeners and sequences.

use std::collections::BTreeMap;
use std::time::Duration;

use ipnet::IpNet;

use super::address::Address;
use super::device::{Device, Passwords};
use super::source::{Note, Place};
use crate::config::{DeviceSpec, Protocol, Text};
use crate::line::{Rs485, Settings};

/// Ports are compared in pairs, so their number is bounded.
const MAX_PORTS: usize = 4096;
/// Leaves room for the number that makes a name unique.
const MAX_NAME: usize = 58;

#[derive(Default)]
pub struct Plan {
    /// The opening comment: what to know about ports from this kind of server.
    pub advice: &'static str,
    pub ports: Vec<Port>,
    /// Those that belong to no port in `ports`.
    pub notes: Vec<Note>,
    pub passwords: Passwords,
}

pub struct Port {
    pub place: Place,
    pub name: String,
    pub aliases: Vec<String>,
    pub description: String,
    pub enabled: bool,
    pub device: Device,
    /// `device` as the config reads it, once the port has passed its check.
    pub parsed_device: Option<DeviceSpec>,
    pub settings: Settings,
    pub rs485: Option<Rs485>,
    pub on_demand: bool,
    pub habits: Habits,
    pub seats: Seats,
    pub idle_seconds: Option<u32>,
    /// What is sent to a device that has been silent, and after how many seconds.
    pub idle_send: Option<(Vec<u8>, u64)>,
    pub break_send: Option<Vec<u8>>,
    pub log: Log,
    pub log_max_size: Option<u64>,
    /// For clients that come through no listener of the port.
    pub access: Access,
    pub listeners: Vec<Listener>,
    /// Those that a user may run on it.
    pub sequences: Vec<Sequence>,
    /// The users who may read, and whether each may also write.
    pub users: BTreeMap<String, bool>,
    /// The same for groups of the host.
    pub system_groups: BTreeMap<String, bool>,
    pub notes: Vec<Note>,
}

/// The old server's ways that rackline has only when asked. Each holds for the whole port.
#[derive(Clone, Copy, Default)]
pub struct Habits {
    pub hangup: bool,
    pub refuses_break: bool,
    pub takes_over_when_full: bool,
    pub last_owns_line: bool,
    pub exact_newlines: bool,
    pub tells_refusal: bool,
    pub closes_on_device_loss: bool,
}

/// Ordered by how many clients may type.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seats {
    Exclusive,
    Takeover,
    OneWriter,
    Shared(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Log {
    Off,
    Text,
    Raw,
}

#[derive(Clone, Default)]
pub struct Access {
    pub allow: Option<Vec<IpNet>>,
    pub read_only: bool,
    pub banner: Option<String>,
    pub on_connect: Option<Sequence>,
    pub on_disconnect: Option<Sequence>,
    pub close_on: Option<Vec<u8>>,
    pub gather: Option<Gather>,
    pub break_on_synch: bool,
}

#[derive(Clone)]
pub struct Gather {
    /// `None` is "auto".
    pub silence: Option<Duration>,
    pub until: Option<Vec<u8>>,
    pub max_delay: Duration,
    pub max_size: Option<u32>,
}

/// Equal ones are written once. Others with the same name get a number.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Sequence {
    pub name: String,
    pub steps: Vec<Step>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Step {
    Send(Vec<u8>),
    Wait(Duration),
    Break,
}

pub struct Listener {
    pub protocol: Protocol,
    pub address: Address,
    /// The line while its clients have the port.
    pub settings: Settings,
    pub greeting: Option<Text>,
    pub udp_seconds: Option<u32>,
    pub access: Access,
}

impl Port {
    pub fn new(place: &Place, name: &str, seats: Seats) -> Self {
        Self {
            place: place.clone(),
            name: valid_name(name),
            aliases: Vec::new(),
            description: String::new(),
            enabled: true,
            device: Device::Serial(String::new()),
            parsed_device: None,
            settings: Settings::default(),
            rs485: None,
            on_demand: false,
            habits: Habits::default(),
            seats,
            idle_seconds: None,
            idle_send: None,
            break_send: None,
            log: Log::Off,
            log_max_size: None,
            access: Access::default(),
            listeners: Vec::new(),
            sequences: Vec::new(),
            users: BTreeMap::new(),
            system_groups: BTreeMap::new(),
            notes: Vec::new(),
        }
    }

    /// Names a difference that no one line of the old config is the cause of.
    pub fn differs(&mut self, how: impl AsRef<str>) {
        self.notes.push(self.place.note(how.as_ref()));
    }

    pub fn disable(&mut self, at: &Place, why: impl AsRef<str>) {
        self.enabled = false;
        self.notes
            .push(at.note(format!("the port is disabled: {}", why.as_ref())));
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

    /// Records that the connection or console `name` gives no port.
    pub fn leave_out(&mut self, at: &Place, name: &str, why: &str) {
        let note = at.note(format!("the port is left out: {why}"));
        self.notes.push(note.about(&valid_name(name)));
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

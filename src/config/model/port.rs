//! A port.

use std::sync::Arc;
use std::time::Duration;

use super::automation::Program;
use super::device::{DeviceSpec, Variables};
use super::listener::{Access, Listener, Text};
use crate::line::{BreakLength, Change, Flow, Rs485, Settings};
use crate::text::Encoding;

#[derive(Clone, Debug, PartialEq)]
pub struct PortConfig {
    pub name: String,
    pub aliases: Vec<String>,
    pub description: String,
    pub enabled: bool,
    pub device: DeviceSpec,
    pub settings: Settings,
    pub rs485: Option<Rs485>,
    pub open: Open,
    pub listeners: Vec<Listener>,
    pub break_length: BreakLength,
    pub allow_break: bool,
    /// What is sent in place of a BREAK.
    pub break_send: Option<Text>,
    /// What is sent after the line has been silent for `idle_send_after`.
    pub idle_send: Option<Text>,
    pub idle_send_after: Duration,
    pub power: Option<Arc<Power>>,
    pub vars: Variables,
    pub sharing: Sharing,
    pub line_owner: LineOwner,
    /// Whether DTR and RTS are low while no client is attached.
    pub hangup: bool,
    pub max_clients: usize,
    pub when_full: WhenFull,
    pub idle_timeout: Option<Duration>,
    pub log: LogOptions,
    pub encoding: Encoding,
    /// The port's own values, which SSH and `connect` use.
    pub access: Access,
}

impl PortConfig {
    pub fn has_power(&self) -> bool {
        self.power.is_some() || matches!(self.device, DeviceSpec::Ipmi(_))
    }

    /// What the line has, over its settings, while nobody is attached.
    pub fn line_at_rest(&self) -> Change {
        Change {
            dtr: self.hangup.then_some(false),
            // RTS alone would hold a board with the usual circuit of two transistors in reset.
            rts: (self.hangup && self.rs485.is_none() && self.settings.flow != Flow::RtsCts)
                .then_some(false),
            ..Change::default()
        }
    }

    /// The most lines that a new client is shown, whichever way it comes.
    pub fn longest_replay(&self) -> usize {
        let listeners = self.listeners.iter().map(|l| l.access.replay_lines);
        listeners.fold(self.access.replay_lines, usize::max)
    }
}

/// The programs that switch a port's machine.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Power {
    pub on: Option<Program>,
    pub off: Option<Program>,
    pub cycle: Option<Program>,
    pub status: Option<Program>,
    /// How long the machine stays off in a cycle that has no program of its own.
    pub cycle_pause: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Open {
    Always,
    OnDemand,
}

/// Which RFC 2217 client's change of the line wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineOwner {
    First,
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    Shared,
    OneWriter,
    Exclusive,
    Takeover,
}

/// What becomes of a client past `max_clients`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenFull {
    Refuse,
    Takeover,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogMode {
    Text,
    Raw,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogOptions {
    pub mode: LogMode,
    pub max_size: u64,
    pub keep: u32,
}

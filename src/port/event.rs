//! What can happen on a port, besides output.

use std::fmt;
use std::rc::Rc;

use crate::line::{Errors, PowerAction, Settings};

/// A client as events name it.
#[derive(Clone, Debug, PartialEq)]
pub struct Party {
    pub id: u64,
    pub label: Rc<str>,
}

impl Party {
    /// A cause that is no client.
    pub(super) fn nobody(label: &str) -> Self {
        Self {
            id: 0,
            label: label.into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Start,
    Stop,
    DeviceUp(String),
    DeviceDown(String),
    Attach(Party),
    /// The input from here on is this party's.
    Typist(Party),
    Leave(Party, String),
    /// The length is in milliseconds, and unknown where another server times the BREAK.
    Break(Party, Option<u64>),
    DeviceBreak,
    /// Output may have been lost while no daemon ran.
    Overflow,
    Settings(Party, Settings),
    LineErrors(Errors),
    Sequence(Party, String),
    Power(Party, PowerAction),
    Trigger(String),
    /// Something that was lost or refused.
    Remark(String),
}

/// The text of the event's record in a console log.
impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start => f.write_str("start"),
            Self::Stop => f.write_str("stop"),
            Self::DeviceUp(name) => write!(f, "device up {name}"),
            Self::DeviceDown(cause) => write!(f, "device down: {cause}"),
            Self::Attach(client) => write!(f, "attach {}", client.label),
            Self::Typist(party) => write!(f, "typist {}", party.label),
            Self::Leave(client, reason) => write!(f, "leave {} ({reason})", client.label),
            Self::Break(by, Some(millis)) => write!(f, "break {millis} ms by {}", by.label),
            Self::Break(by, None) => write!(f, "break by {}", by.label),
            Self::Overflow => {
                f.write_str("gap: the kernel's buffer may have overflowed during the restart")
            }
            Self::DeviceBreak => f.write_str("break from the device"),
            Self::Settings(by, settings) => write!(f, "settings {settings} by {}", by.label),
            Self::LineErrors(errors) => write!(f, "line errors: {errors}"),
            Self::Sequence(by, name) => write!(f, "sequence {name} by {}", by.label),
            Self::Power(by, action) => write!(f, "power {action} by {}", by.label),
            Self::Trigger(name) => write!(f, "trigger {name}"),
            Self::Remark(text) => f.write_str(text),
        }
    }
}

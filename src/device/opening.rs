//! How a port gets its device, and when it tries again.

use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use super::interface::Device;
use super::kept::KeptDevice;
use crate::config::PortConfig;
use crate::error;
use crate::line::{PowerAction, Settings};
use crate::sys::LocalFuture;

/// Opens one port's device, again and again.
pub trait Opener {
    fn open<'a>(
        &'a self,
        port: &'a PortConfig,
        settings: Settings,
    ) -> LocalFuture<'a, Result<Opened, Failure>>;

    /// After a failure: ends when something has changed that makes a try worth while at once.
    fn changed(&self) -> LocalFuture<'_, ()> {
        Box::pin(std::future::pending())
    }

    /// Switches the machine, or tells whether it is on. `None` if this kind of device cannot.
    fn power(&self, _action: PowerAction) -> Option<LocalFuture<'_, error::Result<String>>> {
        None
    }

    /// Adds what it remembers from one try to the next.
    fn hand_over(&self, _port: &str, _kept: &mut KeptDevice) {}

    /// Comes before the first `open`.
    fn take_over(&self, _port: &str, _kept: KeptDevice) {}

    /// What the loss of an open device counts as.
    fn after_loss(&self) -> Obstacle {
        Obstacle::Unready
    }
}

pub struct Opened {
    pub device: Rc<dyn Device>,
    /// It stayed open while the daemon restarted.
    pub inherited: bool,
    /// It is another adapter than the one that the port's clients came for.
    pub replaced: bool,
}

impl Opened {
    pub fn fresh(device: Rc<dyn Device>) -> Self {
        Self {
            device,
            inherited: false,
            replaced: false,
        }
    }
}

#[derive(Debug)]
pub struct Failure {
    pub obstacle: Obstacle,
    pub message: String,
}

impl Failure {
    /// The same obstacle, with `CONTEXT: ` before the message.
    pub fn context(self, context: impl Display) -> Self {
        self.obstacle.with(format!("{context}: {}", self.message))
    }
}

/// The kind of a failure to open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// It is not there, and `Opener::changed` tells when it may be.
    Absent,
    /// It has just appeared and is not ours to open yet, which is not worth a report.
    Settling,
    /// It is there, and does not work yet or any more.
    Unready,
    /// Another program or port has it.
    Busy,
    Unreachable,
    /// It does not let us in, or does not take the settings.
    Refused,
    /// It refuses our password, and may lock the account if we insist.
    Denied,
}

impl Obstacle {
    pub fn with(self, message: impl Display) -> Failure {
        Failure {
            obstacle: self,
            message: message.to_string(),
        }
    }

    /// The pause after it has been met `earlier` times in a row before, or `None` to await a change.
    pub fn pause(self, earlier: u32) -> Option<Duration> {
        let (first, longest): (u64, u64) = match self {
            Self::Absent => return None,
            Self::Settling => (20, 100),
            Self::Unready => (10, 500),
            Self::Busy => (500, 500),
            Self::Unreachable => (500, 2000),
            Self::Refused => (500, 8000),
            Self::Denied => (300_000, 1_800_000),
        };
        Some(Duration::from_millis(longest.min(first << earlier.min(16))))
    }
}

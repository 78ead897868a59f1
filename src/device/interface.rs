//! What a port needs of an open device, and what a device says that it can do.

use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use super::kept::KeptDevice;
use crate::error::Result;
use crate::line::{BreakLength, Errors, Modem, Settings};
use crate::proto::Window;
use crate::sys::LocalFuture;

/// What a device delivers.
#[derive(Debug, PartialEq, Eq)]
pub enum Arrival<'a> {
    Data(&'a [u8]),
    Break,
    /// Output may be missing here, for this reason.
    Gap(&'static str),
    /// The kernel's buffer was full when this run took the device over.
    Overflow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities {
    pub breaks: Breaks,
    /// Whether `apply` can work at all.
    pub has_settings: bool,
    /// Whether bytes really go out at the rate of the settings.
    pub has_baud_rate: bool,
    pub has_modem_lines: bool,
    pub has_window: bool,
    /// Whether a hangup ends it, so that the next client gets a new one.
    pub ends_at_hangup: bool,
    /// Whether its output can be left unread. Some drivers would drop it, and not say so.
    pub can_be_paused: bool,
    /// How many bytes a healthy device may send before any progress shows.
    pub step: usize,
}

impl Default for Capabilities {
    /// Those of a device that is only a stream of bytes and BREAKs.
    fn default() -> Self {
        Self {
            breaks: Breaks::Timed,
            has_settings: true,
            has_baud_rate: false,
            has_modem_lines: false,
            has_window: false,
            ends_at_hangup: false,
            can_be_paused: true,
            step: 0,
        }
    }
}

/// Whether a device has a BREAK, and who times it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breaks {
    /// It has none, for this reason.
    Lacking(&'static str),
    Timed,
    /// Another server decides how long it lasts.
    FarEnd,
    Fixed(Duration),
}

impl Breaks {
    /// How long a BREAK that we hold for `length` lasts on the wire, if that is known.
    pub fn millis(self, length: BreakLength) -> Option<u64> {
        match self {
            Self::Timed => Some(length.millis()),
            Self::Fixed(length) => Some(length.as_millis() as u64),
            Self::Lacking(_) | Self::FarEnd => None,
        }
    }
}

/// How the line falls short of its settings, though it works.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Caveats {
    /// The rate that it really runs at, if that is not the one asked for.
    pub actual_baud: Option<u32>,
    pub warnings: Vec<String>,
}

impl Caveats {
    /// Dividers seldom give a rate exactly. `None` if the two ends would not understand each other.
    pub fn of_rate(asked: u32, actual: u32) -> Option<Self> {
        let percent = f64::from(actual.abs_diff(asked)) * 100.0 / f64::from(asked.max(1));
        let warning = format!("the line runs at {actual} baud, {percent:.1}% off {asked}");
        (percent <= 3.0).then(|| Self {
            actual_baud: (actual != asked).then_some(actual),
            warnings: (percent >= 1.0).then_some(warning).into_iter().collect(),
        })
    }
}

/// An open device. Its port's task makes every call that changes it.
pub trait Device {
    /// What was opened: a path or a URL.
    fn name(&self) -> String;

    fn capabilities(&self) -> Capabilities;

    /// Reads once. An error means that the device is gone.
    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>>;

    /// Whether the last `poll_read` took all that there was, and has the task woken for more.
    fn is_read_dry(&self) -> bool {
        false
    }

    /// Takes as little as keeps the line busy, since what it has taken may be beyond recall.
    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>>;

    /// After an error in switching it on, no BREAK is left on the line.
    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<()>>;

    /// Changes the line. After an error, it is as it was.
    fn apply(&self, old: Settings, new: Settings) -> LocalFuture<'_, Result<()>>;

    /// Lets go of the device, with no BREAK left on it. It ends only when others can open it.
    fn close(&self) -> LocalFuture<'_, ()> {
        Box::pin(async {})
    }

    /// Before `close`, as the daemon ends. Returns whether it stays open for the next run, with its unsent input.
    fn hand_over(&self, _kept: &mut KeptDevice) -> bool {
        false
    }

    fn set_window(&self, _window: Window) {}

    /// How many written bytes are known not to have gone out yet.
    fn unsent(&self) -> usize {
        0
    }

    /// Once nothing is `unsent`: waits for the bytes that it cannot count. `false` if they are stuck.
    fn drain(&self) -> LocalFuture<'_, Result<bool>> {
        Box::pin(async { Ok(true) })
    }

    /// Takes back what it can of the unsent bytes, and returns how many that was.
    fn discard_unsent(&self) -> usize {
        0
    }

    /// `None` if there are no modem lines, or they could not be read this time.
    fn modem(&self) -> LocalFuture<'_, Option<Modem>> {
        Box::pin(async { None })
    }

    /// Line errors since the last call, or `None` if the device counts none.
    fn take_errors(&self) -> Option<Errors> {
        None
    }

    fn caveats(&self) -> Caveats {
        Caveats::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_may_be_three_percent_off_and_is_warned_of_from_one() {
        let warnings = |asked, actual| Caveats::of_rate(asked, actual).map(|c| c.warnings);
        assert_eq!(Caveats::of_rate(9600, 9600), Some(Caveats::default()));
        assert_eq!(warnings(115_200, 115_384), Some(vec![]));
        let warning = "the line runs at 76800 baud, 2.6% off 74880";
        assert_eq!(warnings(74_880, 76_800), Some(vec![warning.into()]));
        assert_eq!(warnings(9600, 9900), None);
    }
}

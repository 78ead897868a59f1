//! The vocabulary of a serial line: its settings, its modem signals and the length of a BREAK.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Parity {
    None,
    Odd,
    Even,
    Mark,
    Space,
}

/// The shape of one character on the wire, written like `8N1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Format {
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || {
            format!(
                "{text:?} is not a format: write 5 to 8 data bits, \
                 N, E, O, M or S for the parity, and 1 or 2 stop bits, as in \"8N1\""
            )
        };
        let &[data @ b'5'..=b'8', parity, stop @ b'1'..=b'2'] = text.as_bytes() else {
            return Err(wrong());
        };
        let parity = match parity.to_ascii_uppercase() {
            b'N' => Parity::None,
            b'O' => Parity::Odd,
            b'E' => Parity::Even,
            b'M' => Parity::Mark,
            b'S' => Parity::Space,
            _ => return Err(wrong()),
        };
        Ok(Self {
            data_bits: data - b'0',
            parity,
            stop_bits: stop - b'0',
        })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Odd => 'O',
            Parity::Even => 'E',
            Parity::Mark => 'M',
            Parity::Space => 'S',
        };
        write!(f, "{}{parity}{}", self.data_bits, self.stop_bits)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flow {
    None,
    RtsCts,
    XonXoff,
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "none",
            Self::RtsCts => "rtscts",
            Self::XonXoff => "xonxoff",
        })
    }
}

/// Everything about a line that can change while it is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub baud: u32,
    pub format: Format,
    pub flow: Flow,
    pub dtr: bool,
    pub rts: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            baud: 9600,
            format: Format {
                data_bits: 8,
                parity: Parity::None,
                stop_bits: 1,
            },
            flow: Flow::None,
            dtr: true,
            rts: true,
        }
    }
}

impl Settings {
    pub fn with(self, change: Change) -> Self {
        Self {
            baud: change.baud.unwrap_or(self.baud),
            format: Format {
                data_bits: change.data_bits.unwrap_or(self.format.data_bits),
                parity: change.parity.unwrap_or(self.format.parity),
                stop_bits: change.stop_bits.unwrap_or(self.format.stop_bits),
            },
            flow: change.flow.unwrap_or(self.flow),
            dtr: change.dtr.unwrap_or(self.dtr),
            rts: change.rts.unwrap_or(self.rts),
        }
    }

    /// How long `count` characters take on the wire.
    pub fn time_to_send(self, count: usize) -> Duration {
        let format = self.format;
        let bits =
            1 + format.data_bits + u8::from(format.parity != Parity::None) + format.stop_bits;
        Duration::from_secs(count as u64 * u64::from(bits)) / self.baud.max(1)
    }

    /// The change that turns these settings into `other`, and names nothing else.
    pub fn change_to(self, other: Self) -> Change {
        fn differing<T: PartialEq>(old: T, new: T) -> Option<T> {
            (old != new).then_some(new)
        }
        Change {
            baud: differing(self.baud, other.baud),
            data_bits: differing(self.format.data_bits, other.format.data_bits),
            parity: differing(self.format.parity, other.format.parity),
            stop_bits: differing(self.format.stop_bits, other.format.stop_bits),
            flow: differing(self.flow, other.flow),
            dtr: differing(self.dtr, other.dtr),
            rts: differing(self.rts, other.rts),
        }
    }
}

/// `9600 8N1`, followed by whatever else is not the default.
impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.baud, self.format)?;
        if self.flow != Flow::None {
            write!(f, " {}", self.flow)?;
        }
        if !self.dtr {
            f.write_str(" dtr=off")?;
        }
        if !self.rts {
            f.write_str(" rts=off")?;
        }
        Ok(())
    }
}

/// Some of the settings; `None` leaves one as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub baud: Option<u32>,
    pub data_bits: Option<u8>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<u8>,
    pub flow: Option<Flow>,
    pub dtr: Option<bool>,
    pub rts: Option<bool>,
}

/// The change that names every setting.
impl From<Settings> for Change {
    fn from(settings: Settings) -> Self {
        Self {
            baud: Some(settings.baud),
            data_bits: Some(settings.format.data_bits),
            parity: Some(settings.format.parity),
            stop_bits: Some(settings.format.stop_bits),
            flow: Some(settings.flow),
            dtr: Some(settings.dtr),
            rts: Some(settings.rts),
        }
    }
}

impl From<Format> for Change {
    fn from(format: Format) -> Self {
        Self {
            data_bits: Some(format.data_bits),
            parity: Some(format.parity),
            stop_bits: Some(format.stop_bits),
            ..Self::default()
        }
    }
}

impl Change {
    pub fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// Whether it alters how characters are sent, rather than only DTR and RTS.
    pub fn alters_framing(self) -> bool {
        !Self {
            dtr: None,
            rts: None,
            ..self
        }
        .is_empty()
    }

    /// Both changes; `later` wins where they overlap.
    pub fn then(self, later: Self) -> Self {
        Self {
            baud: later.baud.or(self.baud),
            data_bits: later.data_bits.or(self.data_bits),
            parity: later.parity.or(self.parity),
            stop_bits: later.stop_bits.or(self.stop_bits),
            flow: later.flow.or(self.flow),
            dtr: later.dtr.or(self.dtr),
            rts: later.rts.or(self.rts),
        }
    }

    /// This change, less the settings that `other` names.
    pub fn without(self, other: Self) -> Self {
        Self {
            baud: self.baud.filter(|_| other.baud.is_none()),
            data_bits: self.data_bits.filter(|_| other.data_bits.is_none()),
            parity: self.parity.filter(|_| other.parity.is_none()),
            stop_bits: self.stop_bits.filter(|_| other.stop_bits.is_none()),
            flow: self.flow.filter(|_| other.flow.is_none()),
            dtr: self.dtr.filter(|_| other.dtr.is_none()),
            rts: self.rts.filter(|_| other.rts.is_none()),
        }
    }
}

/// The kernel's RS-485 settings (`struct serial_rs485`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rs485 {
    pub rts_on_send: bool,
    pub rts_after_send: bool,
    pub rx_during_tx: bool,
    pub terminate_bus: bool,
    pub delay_before_send: Duration,
    pub delay_after_send: Duration,
}

impl Default for Rs485 {
    fn default() -> Self {
        Self {
            rts_on_send: true,
            rts_after_send: false,
            rx_during_tx: false,
            terminate_bus: false,
            delay_before_send: Duration::ZERO,
            delay_after_send: Duration::ZERO,
        }
    }
}

/// What can be asked of the power of the machine behind a port.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum PowerAction {
    On,
    Off,
    Cycle,
    Status,
}

impl fmt::Display for PowerAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::On => "on",
            Self::Off => "off",
            Self::Cycle => "cycle",
            Self::Status => "status",
        })
    }
}

/// The signals that the device drives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Modem {
    pub cts: bool,
    pub dsr: bool,
    pub ri: bool,
    pub cd: bool,
}

/// Counts of characters that arrived damaged or were lost by the driver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Errors {
    pub framing: u64,
    pub parity: u64,
    pub overrun: u64,
}

impl Errors {
    pub fn plus(self, more: Self) -> Self {
        Self {
            framing: self.framing + more.framing,
            parity: self.parity + more.parity,
            overrun: self.overrun + more.overrun,
        }
    }

    pub fn since(self, before: Self) -> Self {
        Self {
            framing: self.framing.saturating_sub(before.framing),
            parity: self.parity.saturating_sub(before.parity),
            overrun: self.overrun.saturating_sub(before.overrun),
        }
    }
}

impl fmt::Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// More than a cable makes as it is plugged in.
        const MANY: u64 = 10;
        let Self {
            framing,
            parity,
            overrun,
        } = *self;
        write!(f, "{framing} framing, {parity} parity, {overrun} overrun")?;
        if framing >= MANY {
            f.write_str(" (the baud rate is likely wrong)")?;
        }
        Ok(())
    }
}

/// How long a BREAK lasts, always within the bounds of RFC 4335 section 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BreakLength(u64);

impl BreakLength {
    pub const MIN: Self = Self(500);
    pub const MAX: Self = Self(3000);

    /// The length for a request of `millis`, where 0 asks for `default`.
    pub fn clamped(millis: u64, default: Self) -> Self {
        match millis {
            0 => default,
            _ => Self(millis.clamp(Self::MIN.0, Self::MAX.0)),
        }
    }

    pub fn millis(self) -> u64 {
        self.0
    }

    pub fn duration(self) -> Duration {
        Duration::from_millis(self.0)
    }
}

impl fmt::Display for BreakLength {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ms", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn break_lengths_are_clamped_as_rfc_4335_says() {
        let default = BreakLength::clamped(800, BreakLength::MIN);
        for (asked, used) in [(0, 800), (1, 500), (500, 500), (1200, 1200), (3001, 3000)] {
            assert_eq!(BreakLength::clamped(asked, default).millis(), used);
        }
        assert_eq!(BreakLength::clamped(u64::MAX, default), BreakLength::MAX);
    }

    #[test]
    fn formats_are_read_in_any_case_and_printed_in_capitals() {
        assert_eq!("7e2".parse::<Format>().unwrap().to_string(), "7E2");
        for wrong in ["", "9N1", "8X1", "8N3", "8N1 ", "é1"] {
            assert!(wrong.parse::<Format>().is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_change_names_only_what_differs() {
        let old = Settings::default();
        let new = Settings {
            baud: 74880,
            rts: false,
            ..old
        };
        let change = old.change_to(new);
        assert_eq!(old.with(change), new);
        assert_eq!((change.dtr, change.flow), (None, None));
        assert!(change.without(change).is_empty());
    }
}

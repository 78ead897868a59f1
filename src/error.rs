//! Why something could not be done: a kind for programs, and a message for people.
//!
//! Code decides by the kind alone. Parsers in the pure layer may return a bare message,
//! since all that they can find is [`Kind::Invalid`], and their callers say so.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// There is no such thing, or none that the caller may know of.
    NotFound,
    /// The caller lacks the right, or the config forbids it.
    Denied,
    /// Someone else has it, or a limit is reached. A later try may work.
    Busy,
    /// The device is absent, released or disabled.
    DeviceDown,
    /// The request is wrong in itself, or the device cannot do it.
    Invalid,
    TimedOut,
    /// Someone ended it before it was done.
    Cancelled,
    /// A failure of the system, a driver or a program.
    Failed,
    /// The user has been told the cause already, so only the exit code is left to give.
    Reported,
}

impl Kind {
    /// Scripts rely on 1 for every failure. The argument parser exits 2 by itself.
    pub fn exit_code(self) -> u8 {
        match self {
            Self::NotFound
            | Self::Denied
            | Self::Busy
            | Self::DeviceDown
            | Self::Invalid
            | Self::TimedOut
            | Self::Cancelled
            | Self::Failed
            | Self::Reported => 1,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Error {
    kind: Kind,
    message: String,
}

impl Error {
    pub fn new(kind: Kind, message: impl Display) -> Self {
        Self {
            kind,
            message: message.to_string(),
        }
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(Kind::NotFound, message)
    }

    pub fn denied(message: impl Display) -> Self {
        Self::new(Kind::Denied, message)
    }

    pub fn busy(message: impl Display) -> Self {
        Self::new(Kind::Busy, message)
    }

    pub fn device_down(message: impl Display) -> Self {
        Self::new(Kind::DeviceDown, message)
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(Kind::Invalid, message)
    }

    pub fn timed_out(message: impl Display) -> Self {
        Self::new(Kind::TimedOut, message)
    }

    pub fn cancelled(message: impl Display) -> Self {
        Self::new(Kind::Cancelled, message)
    }

    pub fn failed(message: impl Display) -> Self {
        Self::new(Kind::Failed, message)
    }

    pub fn reported() -> Self {
        Self::new(Kind::Reported, "it failed, as reported before")
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// The same kind, with `CONTEXT: ` before the message.
    pub fn context(self, context: impl Display) -> Self {
        Self::new(self.kind, format_args!("{context}: {}", self.message))
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// A bare message says no more than that something failed.
impl From<String> for Error {
    fn from(message: String) -> Self {
        Self {
            kind: Kind::Failed,
            message,
        }
    }
}

impl From<&str> for Error {
    fn from(message: &str) -> Self {
        Self::failed(message)
    }
}

/// For a caller that only shows or logs the error.
impl From<Error> for String {
    fn from(error: Error) -> Self {
        error.message
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn context_goes_before_the_message_and_keeps_the_kind() {
        let error = Error::busy("kim has the keyboard").context("sw1");
        assert_eq!(error, Error::new(Kind::Busy, "sw1: kim has the keyboard"));
    }
}

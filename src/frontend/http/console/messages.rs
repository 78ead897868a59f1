//! The JSON in the text frames of a console's WebSocket.

use std::num::NonZeroU16;

use serde::{Deserialize, Serialize};

use super::view::View;
use crate::error::Error;

/// From the client.
#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Order {
    Break,
    /// The keyboard.
    Take,
    Resize {
        cols: NonZeroU16,
        rows: NonZeroU16,
    },
    Pause {
        paused: bool,
    },
    Repaint,
    Stty,
}

/// To the client.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Report<'a> {
    Notice {
        text: &'a str,
    },
    /// Where to resume from, once the next binary frame has arrived.
    Place {
        place: String,
    },
    State(&'a View),
    Closed {
        reason: &'a str,
        /// The port has stopped, as it does for a restart, so it may soon be back.
        may_return: bool,
    },
    Refused {
        #[serde(flatten)]
        error: &'a Error,
        may_force: bool,
    },
}

//! What the control socket's two ends share besides requests and replies, which are JSON in one frame.

use serde::{Deserialize, Serialize};

use super::Window;

/// The largest frame that the daemon takes.
pub const REQUEST_LIMIT: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terminal {
    /// Whether erasing takes a character rather than a byte (IUTF8).
    pub utf8: bool,
    pub window: Option<Window>,
}

//! The messages of the control socket. Each is JSON in one frame.

use serde::{Deserialize, Serialize};

use super::Window;

/// The largest frame that the daemon takes.
pub const REQUEST_LIMIT: usize = 1 << 20;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    Status,
    Reload,
    LogDir,
    /// Frames of data follow both ways, until the daemon's answer ends them.
    Connect {
        port: String,
        read_only: bool,
        force: bool,
        terminal: Option<Terminal>,
    },
    Break {
        port: String,
        millis: u64,
    },
    Send {
        ports: String,
        text: String,
        enter: bool,
        expect: Option<String>,
        timeout_ms: u64,
    },
    Run {
        port: String,
        sequence: String,
    },
    Set {
        port: String,
        baud: Option<u32>,
        format: Option<String>,
        dtr: Option<bool>,
        rts: Option<bool>,
    },
    Kick {
        port: String,
        client: Option<String>,
    },
    Release {
        port: String,
    },
    Acquire {
        port: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terminal {
    /// Whether erasing takes a character rather than a byte (IUTF8).
    pub utf8: bool,
    pub window: Option<Window>,
}

/// The daemon's last word on a request.
pub type Response = Result<serde_json::Value, String>;

/// The answer to `Reload`.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reloaded {
    pub summary: String,
    pub warnings: Vec<String>,
}

/// One port's part of the answer to `Send`. The names are those of `send --json`.
#[derive(Debug, Serialize, Deserialize)]
pub struct PortAnswer {
    pub name: String,
    pub output: String,
    pub timed_out: bool,
    pub error: Option<String>,
}

//! What a port counts.

use serde::{Deserialize, Serialize};

use crate::line::Errors;

/// Counts since the port was started. The names are those of `status --json`.
///
/// Each of the `bytes_from_clients` is in `bytes_to_device`, in `input_dropped_bytes`, or still queued.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct Counters {
    pub bytes_from_device: u64,
    pub bytes_to_device: u64,
    pub bytes_from_clients: u64,
    pub connections: u64,
    pub connections_refused: u64,
    pub breaks_sent: u64,
    pub breaks_refused: u64,
    pub breaks_received: u64,
    pub device_losses: u64,
    /// Output that clients missed by lagging.
    pub skipped_bytes: u64,
    pub input_dropped_bytes: u64,
    pub line_errors: Errors,
}

/// What became of one trigger's matches on a port. The names are those of `status --json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct TriggerCounts {
    pub firings: u64,
    pub failures: u64,
    /// Why its last action failed, if it did.
    pub error: Option<String>,
}

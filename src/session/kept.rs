//! What one run tells the next of a session. The port keeps its seat and its input.

use serde::{Deserialize, Serialize};

use super::kind::Kind;

#[derive(Debug, Serialize, Deserialize)]
pub struct KeptSession {
    /// Its client's id in the run that ended.
    pub id: u64,
    pub hears_notices: bool,
    pub(super) kind: Kind,
    pub(super) read_only: bool,
    pub(super) could_write: bool,
    /// Its place in the port's output.
    pub(super) place: u64,
    pub(super) is_after_cr: bool,
    pub(super) is_mid_line: bool,
    pub(super) has_lost_input: bool,
    pub(super) was_told_of_loss: bool,
    pub(super) was_told_of_stop: bool,
}

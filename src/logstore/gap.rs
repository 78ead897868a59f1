//! What is missing from a log, and the event that says so.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

/// Output and events that are missing at one place in a log. A later version must be able to
/// read its serialized form.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gap {
    pub since: SystemTime,
    pub bytes: u64,
    pub events: u64,
    pub cause: String,
}

impl Gap {
    /// Adds this to the gap in `slot`, which keeps its time and its cause.
    pub fn merge_into(self, slot: &mut Option<Self>) {
        match slot {
            Some(gap) => {
                gap.bytes += self.bytes;
                gap.events += self.events;
            }
            None => *slot = Some(self),
        }
    }

    pub fn event(&self) -> String {
        let Self { bytes, cause, .. } = self;
        match self.events {
            0 => format!("gap: {bytes} bytes lost ({cause})"),
            1 => format!("gap: {bytes} bytes lost ({cause}; 1 event lost too)"),
            events => format!("gap: {bytes} bytes lost ({cause}; {events} events lost too)"),
        }
    }
}

//! What a port hands to its log.

use std::time::SystemTime;

use super::backlog::Amount;

/// A stretch of a device's output, with its arrival times and the events that fell into it.
#[derive(Debug, Default)]
pub struct Batch {
    pub bytes: Vec<u8>,
    /// In order of offset. A batch with bytes has a mark with no event at offset 0.
    pub marks: Vec<Mark>,
}

/// An event that stands before the byte at `offset`, or else the arrival time from that byte on.
#[derive(Debug)]
pub struct Mark {
    pub offset: usize,
    pub time: SystemTime,
    pub event: Option<String>,
}

impl Batch {
    pub(super) fn amount(&self) -> Amount {
        let events = self.marks.iter().filter(|mark| mark.event.is_some());
        Amount {
            bytes: self.bytes.len() as u64,
            events: events.count() as u64,
        }
    }
}

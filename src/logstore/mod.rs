//! Console log files: one thread writes them for all ports, and readers give them back.
//!
//! On the way in, `store` queues a port's batches, `port_log` has `lines` cut them into the
//! records of `record`, and `appender` puts those on disk. On the way out, `chain` joins a port's
//! rotated files and `reader` presents them.

mod appender;
mod budget;
mod chain;
mod files;
mod health;
mod lines;
mod port_log;
mod reader;
mod record;
mod store;
#[cfg(test)]
mod tests;
mod worker;

pub use files::ports;
pub use health::Health;
pub use reader::{Query, Reader, recent_output};
pub use store::{LogStore, LogWriter};

use std::time::SystemTime;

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

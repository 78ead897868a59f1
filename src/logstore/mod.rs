//! Console log files: one thread writes them for all ports, and readers give them back.
//!
//! On the way in, `store` queues a port's batches, `port_log` has `lines` cut them into the
//! records of `record`, and `appender` puts those on disk. On the way out, `chain` joins a port's
//! rotated files, `reader` presents them, and `history` reads their end for a replay.
//! `search` and `cast` work on a `stretch` of time.

mod appender;
mod backlog;
mod batch;
mod budget;
mod cast;
mod chain;
mod files;
mod gap;
mod gap_file;
mod health;
mod history;
mod lines;
mod port_log;
mod quota;
mod reader;
mod record;
mod search;
mod store;
mod stretch;
#[cfg(test)]
mod tests;
mod worker;

pub use batch::{Batch, Mark};
pub use cast::Cast;
pub use files::ports;
pub use health::Health;
pub use history::{History, Wanted};
pub use reader::{Query, Reader};
pub use search::{Search, Style, Terms};
pub use store::{LogStore, LogWriter};
pub use stretch::Span;

//! Catches the `break` channel request of RFC 4335.
//!
//! russh has no handler for it: it logs a warning and answers failure. So this module is the
//! process's `log` logger, and takes that record for the request. The requested length and the
//! reply are out of its reach.

use std::future::Future;

use super::handler::Message;
use super::queue::Outbox;

const RECORD: &str = "unknown channel request break";

tokio::task_local! {
    /// The queue of the connection that russh is working on.
    static QUEUE: Outbox;
}

struct Catcher;

impl log::Log for Catcher {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with("russh::server")
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) && record.args().to_string() == RECORD {
            let _ = QUEUE.try_with(|queue| queue.send(Message::Break));
        }
    }

    fn flush(&self) {}
}

pub fn install() {
    if log::set_logger(&Catcher).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

/// Runs a connection, with its BREAKs going to `queue` in order with its data.
pub fn watching<F: Future>(queue: Outbox, connection: F) -> impl Future<Output = F::Output> {
    QUEUE.scope(queue, connection)
}

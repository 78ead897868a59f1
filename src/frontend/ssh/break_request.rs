//! Catches the `break` channel request of RFC 4335.
//!
//! russh has no handler for it: it logs a warning and answers failure. So this module is the
//! process's `log` logger, and takes that record for the request. The channel, the requested
//! length and the reply are out of its reach. Other warnings go on to tracing.

use std::cell::RefCell;
use std::future::Future;

use super::queue::Queues;
use crate::sys::Throttle;

const RECORD: &str = "unknown channel request break";
/// A client chooses some of what is in one.
const LONGEST_RECORD: usize = 200;

tokio::task_local! {
    /// The queues of the connection that russh is working on.
    static QUEUES: Queues;
}

struct Catcher;

impl log::Log for Catcher {
    /// A library's debug records can hold typed input, so no filter can ask for them.
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.level() <= log::Level::Warn
    }

    fn log(&self, record: &log::Record<'_>) {
        thread_local!(static THROTTLE: RefCell<Throttle> = RefCell::default());
        if !self.enabled(record.metadata()) {
            return;
        }
        let (source, text) = (record.target(), record.args().to_string());
        if source.starts_with("russh::server") && text == RECORD {
            let _ = QUEUES.try_with(Queues::send_break);
        } else if let Some(remark) = THROTTLE.with_borrow_mut(Throttle::admit) {
            let text: String = text.chars().take(LONGEST_RECORD).collect();
            tracing::warn!("{source}: {text}{remark}");
        }
    }

    fn flush(&self) {}
}

pub fn install() {
    if log::set_logger(&Catcher).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

/// Runs a connection, with its BREAKs going to `queues` in order with its data.
pub fn watching<F: Future>(queues: Queues, connection: F) -> impl Future<Output = F::Output> {
    QUEUES.scope(queues, connection)
}

//! What a port's log has lost, and telling the admin without flooding the journal.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::sys::lock;

/// A disk that keeps failing and recovering is reported no more often than this.
const REPORT_EVERY: Duration = Duration::from_secs(60);

/// The state of one port's log, for `status` and the metrics.
#[derive(Debug)]
pub struct Health {
    pub(super) port: Arc<str>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    faults: u64,
    skipped_bytes: u64,
    error: Option<String>,
    last_report: Option<Instant>,
    /// Whether the current fault is in the journal, so that its end belongs there too.
    reported: bool,
}

impl Health {
    pub(super) fn new(port: &str) -> Self {
        Self {
            port: port.into(),
            state: Mutex::default(),
        }
    }

    /// How many times logging went from working to failing.
    pub fn faults(&self) -> u64 {
        lock(&self.state).faults
    }

    /// How many bytes of output are missing from the log.
    pub fn skipped_bytes(&self) -> u64 {
        lock(&self.state).skipped_bytes
    }

    /// The current fault.
    pub fn error(&self) -> Option<String> {
        lock(&self.state).error.clone()
    }

    pub(super) fn fail(&self, error: &str, skipped_bytes: u64, now: Instant) {
        let mut state = lock(&self.state);
        state.skipped_bytes += skipped_bytes;
        if state.error.replace(error.to_owned()).is_none() {
            state.faults += 1;
        }
        if state.reported || state.last_report.is_some_and(|at| now < at + REPORT_EVERY) {
            return;
        }
        state.reported = true;
        state.last_report = Some(now);
        // The journal can block, and the runtime's thread takes this lock too.
        drop(state);
        let port = &self.port;
        tracing::error!(%port, "the console log is losing output: {error} port={port}");
    }

    pub(super) fn recover(&self) {
        let mut state = lock(&self.state);
        state.error = None;
        let (reported, skipped) = (std::mem::take(&mut state.reported), state.skipped_bytes);
        drop(state);
        if reported {
            let port = &self.port;
            tracing::info!(%port, "the console log works again; {skipped} bytes lost in all port={port}");
        }
    }
}

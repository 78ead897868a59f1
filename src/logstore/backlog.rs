//! What the writer thread still owes each port's log, and whether it is getting on.
//!
//! A stop reads this while that thread may be stuck on the disk, so the lock is never held
//! across a call to the disk.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use super::gap::Gap;
use crate::sys::lock;

const STALLED: &str = "the disk did not answer when the server stopped";

/// Counts the calls to the disk that have returned.
#[derive(Clone, Default)]
pub struct Progress(Arc<Counts>);

#[derive(Default)]
struct Counts {
    steps: AtomicU64,
    written: AtomicU64,
}

impl Progress {
    pub fn step(&self) {
        self.0.steps.fetch_add(1, Relaxed);
    }

    pub fn steps(&self) -> u64 {
        self.0.steps.load(Relaxed)
    }

    pub fn add_written(&self, bytes: usize) {
        self.0.written.fetch_add(bytes as u64, Relaxed);
    }

    pub fn written(&self) -> u64 {
        self.0.written.load(Relaxed)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Amount {
    pub bytes: u64,
    pub events: u64,
}

/// What the writer thread has taken from the queue, and not yet written.
#[derive(Default)]
pub struct Held {
    /// The length of an unfinished line.
    pub bytes: u64,
    /// A loss that has no record yet.
    pub gap: Option<Gap>,
}

#[derive(Default)]
struct Owed {
    queued: Amount,
    held: Held,
}

#[derive(Default)]
pub struct Backlog {
    pub progress: Progress,
    /// A port that is owed nothing has no entry.
    ports: Mutex<HashMap<Arc<str>, Owed>>,
}

impl Backlog {
    pub fn add(&self, port: &Arc<str>, amount: Amount) {
        self.change(port, |owed| {
            owed.queued.bytes += amount.bytes;
            owed.queued.events += amount.events;
        });
    }

    /// Notes that `taken` has left the queue, and what the writer thread holds now.
    pub fn settle(&self, port: &Arc<str>, taken: Amount, held: Held) {
        self.progress.step();
        self.change(port, |owed| {
            owed.queued.bytes -= taken.bytes;
            owed.queued.events -= taken.events;
            owed.held = held;
        });
    }

    /// What each log would lack if the process ended now.
    pub fn gaps(&self) -> BTreeMap<String, Gap> {
        let gap_of = |(port, Owed { queued, held }): (&Arc<str>, &Owed)| {
            let mut gap = held.gap.clone().unwrap_or_else(|| Gap {
                since: SystemTime::now(),
                bytes: 0,
                events: 0,
                cause: STALLED.to_owned(),
            });
            gap.bytes += queued.bytes + held.bytes;
            gap.events += queued.events;
            (port.to_string(), gap)
        };
        lock(&self.ports).iter().map(gap_of).collect()
    }

    fn change(&self, port: &Arc<str>, change: impl FnOnce(&mut Owed)) {
        let mut ports = lock(&self.ports);
        let owed = ports.entry(Arc::clone(port)).or_default();
        change(owed);
        if owed.queued == Amount::default() && owed.held.bytes == 0 && owed.held.gap.is_none() {
            ports.remove(port);
        }
    }
}

//! What an overview shows of a port's output, and the news of all ports.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::time::SystemTime;

use tokio::sync::broadcast;

use super::event::Event;

const SLOT_SECONDS: u64 = 10;
const SLOTS: usize = 30;

/// How many bytes the device printed in each of the last slots of time.
#[derive(Default)]
pub struct Activity {
    counts: [Cell<u16>; SLOTS],
    latest: Cell<u64>,
}

impl Activity {
    pub fn add(&self, count: usize, now: SystemTime) {
        let slot = now
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs()
            / SLOT_SECONDS;
        let before = self.latest.replace(slot);
        for passed in (before + 1..=slot).take(SLOTS) {
            self.counts[passed as usize % SLOTS].set(0);
        }
        let count = count.try_into().unwrap_or(u16::MAX);
        self.counts[slot as usize % SLOTS].update(|sum| sum.saturating_add(count));
    }

    /// The oldest comes first.
    pub fn counts(&self) -> [u16; SLOTS] {
        self.add(0, SystemTime::now());
        std::array::from_fn(|at| self.counts[(self.latest.get() as usize + 1 + at) % SLOTS].get())
    }
}

/// An event, with the name of its port and its time.
pub type Happening = Rc<(String, Event, SystemTime)>;

thread_local!(static NEWS: OnceCell<broadcast::Sender<Happening>> = const { OnceCell::new() });

/// Every port's events from now on. A reader that falls 4096 behind is told that it lagged.
pub fn happenings() -> broadcast::Receiver<Happening> {
    NEWS.with(|news| news.get_or_init(|| broadcast::channel(4096).0).subscribe())
}

pub fn announce(port: &str, event: &Event, time: SystemTime) {
    NEWS.with(|news| {
        if let Some(news) = news.get().filter(|news| news.receiver_count() > 0) {
            let _ = news.send(Rc::new((port.into(), event.clone(), time)));
        }
    });
}

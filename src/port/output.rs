//! What a port keeps of its device's output.

use std::cell::{Cell, RefCell};
use std::time::SystemTime;

use super::glance::Activity;
use super::ring::Ring;
use crate::config::PortConfig;
use crate::text::{DrawingDetector, Query, Screen, Utf8Switch};

/// What is known of the screen that the output makes.
#[derive(Default)]
pub struct Display {
    pub detector: DrawingDetector,
    /// With its slot in the ring.
    pub model: Option<Box<(Screen, usize)>>,
    /// For each kind of query, the place in the output of the last that a terminal has answered.
    pub answered: Option<Box<[u64; Query::COUNT]>>,
}

pub struct Output {
    pub display: RefCell<Display>,
    pub ring: RefCell<Ring>,
    pub activity: Activity,
    /// Tells this ring from earlier ones that it does not continue. A browser can hold it as a number.
    pub run: Cell<u64>,
    utf8_switch: RefCell<Utf8Switch>,
    last: Cell<Option<SystemTime>>,
}

impl Output {
    pub fn new(config: &PortConfig) -> Self {
        Self {
            ring: RefCell::new(Ring::new(scrollback(config))),
            activity: Activity::default(),
            run: Cell::new(new_run()),
            display: RefCell::default(),
            utf8_switch: RefCell::default(),
            last: Cell::new(None),
        }
    }

    /// Output is missing here, so that no client may go on from an earlier place as if it were not.
    pub fn break_run(&self) {
        self.run.set(new_run());
    }

    pub fn reconfigure(&self, config: &PortConfig) {
        self.ring.borrow_mut().scrollback = scrollback(config);
    }

    pub fn push(&self, bytes: &[u8], config: &PortConfig) {
        let now = SystemTime::now();
        self.ring.borrow_mut().push(bytes, now);
        self.last.set(Some(now));
        self.activity.add(bytes.len(), now);
        if config.encoding.is_legacy() {
            self.utf8_switch.borrow_mut().feed(bytes);
        }
    }

    pub fn last(&self) -> Option<SystemTime> {
        self.last.get()
    }

    pub fn speaks_utf8(&self) -> bool {
        self.utf8_switch.borrow().is_on()
    }
}

fn new_run() -> u64 {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    now.as_micros() as u64
}

pub fn wanted_history(config: &PortConfig) -> Option<usize> {
    (config.longest_replay() > 0).then(|| scrollback(config) as usize)
}

/// Room for the lines to replay, at 512 bytes each, and always for a screenful.
fn scrollback(config: &PortConfig) -> u64 {
    (config.longest_replay() as u64 * 512).clamp(4 << 10, 2 << 20)
}

//! A port: one device, its recent output, its input queue and its clients.
//!
//! `lifecycle` opens and reopens the device. While it is open, `reading` fills the `ring` and
//! `writing` empties the `queue`, both in the port's one task. Everything else may be called
//! from any task, and never waits for the device.

mod client;
mod cursor;
mod event;
mod input;
mod layers;
mod lifecycle;
mod queue;
mod reading;
mod ring;
mod seats;
#[cfg(test)]
mod tests;
mod writing;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::config::{DeviceSpec, PortConfig, Protocol};
use crate::device::Device;
use crate::line::{BreakLength, Errors, Modem, Settings};
use crate::logstore::Health;
use crate::sys::{Throttle, Waiter};
use crate::text::{Utf8Switch, printable};
pub use client::{Client, Mail, Sender};
pub use cursor::Cursor;
pub use event::{Event, Party};
pub use input::Reply;
use layers::Layers;
use queue::Queue;
pub use queue::{Action, Layer, Outcome, Pacing};
use ring::Ring;
pub use ring::{Next, Role};
pub use seats::Seat;
use seats::Seats;

#[derive(Clone, Debug, PartialEq)]
pub enum State {
    /// The first try is under way. Input waits for its outcome.
    Opening,
    Up,
    Down(String),
    /// It opens on demand, and there is none.
    Idle,
    Released,
    Disabled,
}

impl State {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Opening | Self::Down(_) => "down",
            Self::Idle => "idle",
            Self::Released => "released",
            Self::Disabled => "disabled",
        }
    }
}

/// Counts since the port was started. The names are those of `status --json`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Counters {
    pub bytes_from_device: u64,
    pub bytes_to_device: u64,
    pub connections: u64,
    pub connections_refused: u64,
    pub breaks_sent: u64,
    pub breaks_refused: u64,
    pub breaks_received: u64,
    pub device_losses: u64,
    /// Output that clients missed by lagging.
    pub skipped_bytes: u64,
    pub input_dropped_bytes: u64,
    pub line_errors: Errors,
}

pub struct Port {
    pub name: String,
    pub counters: RefCell<Counters>,
    pub log_health: OnceCell<Arc<Health>>,
    config: RefCell<Arc<PortConfig>>,
    state: RefCell<State>,
    /// Notified when the state of any port changes.
    changes: Rc<Notify>,
    task: Waiter,
    device: RefCell<Option<Rc<dyn Device>>>,
    released: Cell<bool>,
    stopped: Cell<bool>,

    ring: RefCell<Ring>,
    utf8_switch: RefCell<Utf8Switch>,
    last_activity: Cell<Option<SystemTime>>,

    seats: RefCell<Seats>,
    senders: Cell<usize>,
    queue: RefCell<Queue>,
    /// The client that wrote all that the driver has yet to send, if one did.
    sole_writer: Cell<Option<u64>>,
    layers: Cell<Layers>,
    closed_with: Cell<Option<Settings>>,

    event_throttle: RefCell<Throttle>,
    audit_throttle: RefCell<Throttle>,
    journal_throttle: RefCell<Throttle>,
}

impl Port {
    pub fn new(config: Arc<PortConfig>, changes: Rc<Notify>) -> Rc<Self> {
        Rc::new(Self {
            name: config.name.clone(),
            counters: RefCell::default(),
            log_health: OnceCell::new(),
            state: RefCell::new(match config.enabled {
                true => State::Opening,
                false => State::Disabled,
            }),
            changes,
            task: Waiter::default(),
            device: RefCell::new(None),
            released: Cell::new(false),
            stopped: Cell::new(false),
            ring: RefCell::new(Ring::new(scrollback(&config))),
            utf8_switch: RefCell::default(),
            last_activity: Cell::new(None),
            seats: RefCell::default(),
            senders: Cell::new(0),
            queue: RefCell::default(),
            sole_writer: Cell::new(None),
            layers: Cell::new(Layers::new(config.settings)),
            closed_with: Cell::new(None),
            event_throttle: RefCell::default(),
            audit_throttle: RefCell::default(),
            journal_throttle: RefCell::default(),
            config: RefCell::new(config),
        })
    }

    pub fn config(&self) -> Arc<PortConfig> {
        self.config.borrow().clone()
    }

    /// Takes a new config for the same device. The caller applies changed line settings.
    pub fn reconfigure(&self, config: Arc<PortConfig>) {
        self.ring.borrow_mut().scrollback = scrollback(&config);
        if self.device().is_none() {
            self.layers.update(|layers| layers.rebased(config.settings));
        }
        self.config.replace(config);
        self.announce_reload();
        self.task.wake();
    }

    pub fn state(&self) -> State {
        self.state.borrow().clone()
    }

    /// Why input cannot be taken now, if it cannot.
    pub fn absence(&self) -> Option<String> {
        match &*self.state.borrow() {
            State::Opening | State::Up | State::Idle => None,
            State::Down(cause) => Some(format!("the device is down: {cause}")),
            State::Released => Some("the device is released".into()),
            State::Disabled => Some("the port is disabled".into()),
        }
    }

    /// The settings that the line has, or will be opened with.
    pub fn settings(&self) -> Settings {
        self.layers.get().settings()
    }

    /// How long a BREAK of this length really lasts: unknown if another server times it.
    pub fn break_millis(&self, length: BreakLength) -> Option<u64> {
        match &self.config.borrow().device {
            DeviceSpec::Remote(remote) if remote.protocol == Protocol::Telnet => None,
            _ => Some(length.millis()),
        }
    }

    fn device(&self) -> Option<Rc<dyn Device>> {
        self.device.borrow().clone()
    }

    /// The path or URL that is open now.
    pub fn opened_as(&self) -> Option<String> {
        self.device().map(|device| device.name())
    }

    pub async fn modem(&self) -> Option<Modem> {
        self.device()?.modem().await
    }

    /// The counters, with the driver's error counts brought up to date.
    pub fn fresh_counters(&self) -> Counters {
        let mut counters = self.counters.borrow_mut();
        if let Some(new) = self.device().and_then(|device| device.take_errors()) {
            counters.line_errors = counters.line_errors.plus(new);
        }
        *counters
    }

    /// Why the console log cannot be written now, if it cannot.
    pub fn log_error(&self) -> Option<String> {
        self.log_health.get()?.error()
    }

    /// When a byte last went either way.
    pub fn last_activity(&self) -> Option<SystemTime> {
        self.last_activity.get()
    }

    /// Whether a device with a legacy encoding has switched to UTF-8.
    pub fn speaks_utf8(&self) -> bool {
        self.utf8_switch.borrow().is_on()
    }

    /// How many bytes of an earlier run's output `remember` has use for.
    pub fn wanted_history(&self) -> Option<usize> {
        let config = self.config();
        (replay_lines(&config) > 0).then(|| scrollback(&config) as usize)
    }

    pub fn remember(&self, earlier_output: &[u8]) {
        self.ring.borrow_mut().prepend(earlier_output);
    }

    /// Puts an event into the stream, for the log and the clients.
    pub fn emit(&self, event: Event) {
        self.ring.borrow_mut().push_event(event, SystemTime::now());
    }

    /// For events that a client can cause by the thousand, which would rotate the log away.
    fn emit_throttled(&self, event: Event) {
        let admitted = self.event_throttle.borrow_mut().admit();
        if let Some(remark) = admitted {
            self.emit(event);
            if !remark.is_empty() {
                self.emit(Event::Remark(format!("frequent events{remark}")));
            }
        }
    }

    /// Reports a loss in the journal and in the console log.
    pub fn remark(&self, text: String) {
        self.warn(&text);
        self.emit_throttled(Event::Remark(text));
    }

    pub fn inform(&self, text: &str) {
        if let Some(remark) = self.journal_throttle.borrow_mut().admit() {
            tracing::info!("{}: {}{remark}", self.name, printable(text));
        }
    }

    pub fn warn(&self, text: &str) {
        if let Some(remark) = self.journal_throttle.borrow_mut().admit() {
            tracing::warn!("{}: {}{remark}", self.name, printable(text));
        }
    }
}

fn replay_lines(config: &PortConfig) -> usize {
    let listeners = config.listeners.iter().map(|l| l.access.replay_lines);
    listeners.fold(config.access.replay_lines, usize::max)
}

/// Room for the lines to replay, at 512 bytes each, and always for a screenful.
fn scrollback(config: &PortConfig) -> u64 {
    (replay_lines(config) as u64 * 512).clamp(4 << 10, 2 << 20)
}

//! What a port is made of, and what anyone may ask of it.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::Notify;
use tracing::Span;

use super::client::Client;
use super::counters::{Counters, TriggerCounts};
use super::layers::Layers;
use super::output::{self, Output};
use super::queue::Queue;
use super::seats::Seats;
use super::state::{Standing, State};
use crate::config::PortConfig;
use crate::device::{Breaks, Capabilities, Caveats, Device, KeptDevice, Opener};
use crate::error::Error;
use crate::line::{Change, Flow, Modem, Settings};
use crate::logstore::Health;
use crate::sys::{Throttle, Waiter};
use crate::text::plain;

pub struct Port {
    pub name: String,
    pub counters: RefCell<Counters>,
    /// By the trigger's name.
    pub triggers: RefCell<BTreeMap<String, TriggerCounts>>,
    pub log_health: OnceCell<Arc<Health>>,
    pub(super) config: RefCell<Arc<PortConfig>>,
    pub(super) task: Waiter,
    pub(super) span: RefCell<Span>,
    pub(super) standing: Standing,
    pub(super) line: Line,
    pub(super) output: Output,
    pub(super) input: Input,
    pub(super) seats: RefCell<Seats>,
    pub(super) throttles: RefCell<Throttles>,
}

/// Only the port's task changes this.
pub(super) struct Line {
    pub device: RefCell<Option<Rc<dyn Device>>>,
    pub opener: OnceCell<Rc<dyn Opener>>,
    pub is_switching: Cell<bool>,
    pub layers: Cell<Layers>,
    /// Whether a client has set the line since the device was last open.
    pub is_untried: Cell<bool>,
    /// Others keep this: the last change of `Layer::Visit` that they queued.
    pub queued_visit: Cell<Change>,
    /// What the last run left for the opener, or what the device leaves for the next.
    pub kept: Cell<Option<Box<KeptDevice>>>,
    /// Whether clients of the last run rely on the device having stayed open.
    pub must_be_inherited: Cell<bool>,
}

#[derive(Default)]
pub(super) struct Input {
    pub queue: RefCell<Queue>,
    pub senders: Cell<usize>,
    pub in_flight: RefCell<InFlight>,
    /// The last party that the log names as typing.
    pub typist: RefCell<Option<Rc<Client>>>,
    pub last_written: Cell<Option<SystemTime>>,
    pub is_mid_line: Cell<bool>,
}

/// Input that the device has taken, and is not known to have sent.
#[derive(Default)]
pub(super) struct InFlight {
    pub bytes: usize,
    pub last_writer: Option<Rc<Client>>,
    /// Whether some of it is another client's.
    pub is_mixed: bool,
}

impl InFlight {
    pub fn add(&mut self, writer: &Rc<Client>, count: usize) {
        let is_same = self.last_writer.as_ref().map(|last| last.id()) == Some(writer.id());
        self.is_mixed = self.bytes > 0 && (self.is_mixed || !is_same);
        self.last_writer = Some(writer.clone());
        self.bytes += count;
    }
}

pub(super) struct Throttles {
    pub events: Throttle,
    pub audit: Throttle,
    pub journal: Throttle,
    pub typists: Throttle,
    pub writers: Throttle,
    /// Stricter, since a watcher has no other way to fill the log.
    pub watchers: Throttle,
}

pub(super) fn span(name: &str) -> Span {
    tracing::error_span!(parent: None, "port", port = %name)
}

impl Port {
    pub fn new(config: Arc<PortConfig>, changes: Rc<Notify>) -> Rc<Self> {
        let at_rest = config.line_at_rest();
        Rc::new(Self {
            name: config.name.clone(),
            counters: RefCell::default(),
            triggers: RefCell::default(),
            log_health: OnceCell::new(),
            task: Waiter::default(),
            span: RefCell::new(span(&config.name)),
            standing: Standing::new(config.enabled, changes),
            line: Line {
                device: RefCell::new(None),
                opener: OnceCell::new(),
                is_switching: Cell::new(false),
                layers: Cell::new(Layers::new(config.settings).visited(at_rest)),
                is_untried: Cell::new(false),
                queued_visit: Cell::new(at_rest),
                kept: Cell::new(None),
                must_be_inherited: Cell::new(false),
            },
            output: Output::new(&config),
            input: Input::default(),
            seats: RefCell::default(),
            throttles: RefCell::new(Throttles {
                events: Throttle::default(),
                audit: Throttle::default(),
                journal: Throttle::default(),
                typists: Throttle::default(),
                writers: Throttle::default(),
                watchers: Throttle::over(Duration::from_secs(600)),
            }),
            config: RefCell::new(config),
        })
    }

    pub fn config(&self) -> Arc<PortConfig> {
        self.config.borrow().clone()
    }

    pub fn state(&self) -> State {
        self.standing.state()
    }

    /// Why input cannot be taken now, if it cannot.
    pub fn absence(&self) -> Option<Error> {
        Some(Error::device_down(match self.state() {
            State::Opening | State::Up | State::Idle => return None,
            State::Down(cause) => format!("the device is down: {cause}"),
            State::Released => "the device is released".into(),
            State::Disabled => "the port is disabled".into(),
        }))
    }

    /// The settings that the line has, or will be opened with.
    pub fn settings(&self) -> Settings {
        self.layers().settings()
    }

    /// Those that it would have if nobody had set any.
    pub fn configured_settings(&self) -> Settings {
        self.layers()
            .rebased(self.config.borrow().settings)
            .as_configured()
            .settings()
    }

    pub(super) fn layers(&self) -> Layers {
        let layers = self.line.layers.get();
        match *self.line.device.borrow() {
            Some(_) => layers,
            None => layers.rebased(self.config.borrow().settings),
        }
    }

    pub(super) fn device(&self) -> Option<Rc<dyn Device>> {
        self.line.device.borrow().clone()
    }

    /// The path or URL that is open now.
    pub fn opened_as(&self) -> Option<String> {
        self.device().map(|device| device.name())
    }

    /// Those of the device that is open now.
    pub fn capabilities(&self) -> Capabilities {
        let device = self.device();
        let own = device.map_or_else(Capabilities::default, |device| device.capabilities());
        match self.config.borrow().break_send {
            Some(_) => Capabilities {
                breaks: Breaks::FarEnd,
                ..own
            },
            None => own,
        }
    }

    /// A PTY, and a line with flow control, hold the device back when nobody reads.
    pub(super) fn can_overflow(&self) -> bool {
        self.capabilities().has_baud_rate && self.settings().flow == Flow::None
    }

    pub fn caveats(&self) -> Caveats {
        let device = self.device();
        device.map_or_else(Caveats::default, |device| device.caveats())
    }

    pub async fn modem(&self) -> Option<Modem> {
        self.device()?.modem().await
    }

    /// The counters, brought up to date with the driver's.
    pub fn fresh_counters(&self) -> Counters {
        self.count_sent_input();
        let mut counters = self.counters.borrow_mut();
        if let Some(new) = self.device().and_then(|device| device.take_errors()) {
            counters.line_errors = counters.line_errors.plus(new);
        }
        *counters
    }

    /// Counts what has left the device's buffers, and returns how much is still in them.
    pub(super) fn count_sent_input(&self) -> usize {
        let bytes = &mut self.input.in_flight.borrow_mut().bytes;
        if let (1.., Some(device)) = (*bytes, &*self.line.device.borrow()) {
            let sent = bytes.saturating_sub(device.unsent());
            *bytes -= sent;
            self.counters.borrow_mut().bytes_to_device += sent as u64;
        }
        *bytes
    }

    /// Who typed last, if they are still there.
    pub(super) fn typist(&self) -> Option<Rc<Client>> {
        self.input
            .typist
            .borrow()
            .clone()
            .filter(|typist| !typist.has_departed())
    }

    /// Why the console log cannot be written now, if it cannot.
    pub fn log_error(&self) -> Option<String> {
        self.log_health.get()?.error()
    }

    /// When a byte last went either way.
    pub fn last_activity(&self) -> Option<SystemTime> {
        self.last_output().max(self.input.last_written.get())
    }

    /// Whether an Enter would submit something that was typed earlier.
    pub fn has_half_typed_line(&self) -> bool {
        self.input.is_mid_line.get()
    }

    /// When the device last printed, since the port was started.
    pub fn last_output(&self) -> Option<SystemTime> {
        self.output.last()
    }

    /// The last line of output that has any text, as a person saw it.
    pub fn last_line(&self) -> Option<String> {
        let text = plain(&self.output.ring.borrow().latest(512));
        text.lines()
            .map(str::trim)
            .rfind(|line| !line.is_empty())
            .map(String::from)
    }

    /// How many bytes the device printed in each 10 s of the last five minutes, oldest first.
    pub fn activity(&self) -> [u16; 30] {
        self.output.activity.counts()
    }

    /// Whether a device with a legacy encoding has switched to UTF-8.
    pub fn speaks_utf8(&self) -> bool {
        self.output.speaks_utf8()
    }

    /// How many bytes of an earlier run's output `remember` has use for.
    pub fn wanted_history(&self) -> Option<usize> {
        output::wanted_history(&self.config())
    }

    pub fn remember(&self, earlier_output: &[u8]) {
        self.output.ring.borrow_mut().prepend(earlier_output);
    }
}

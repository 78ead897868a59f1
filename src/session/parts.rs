//! What a session is made of.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::framing::Framing;
use super::kept::KeptSession;
use super::kind::Kind;
use crate::auth::Right;
use crate::config::{Access, Sharing};
use crate::error::Result;
use crate::line::{PowerAction, Settings};
use crate::port::{Cursor, Port, Seat};
use crate::proto::menu::Menu;
use crate::registry::Registry;
use crate::service::{Caller, Service, permits, permits_now};
use crate::sys::LocalFuture;
use crate::text::{Converter, Encoding, Query, Tracker};

pub struct Session {
    pub(super) service: Rc<Service>,
    pub(super) seat: Rc<Seat>,
    pub(super) kind: Kind,
    pub(super) rights: Rights,
    pub(super) input: Input,
    pub(super) output: Output,
    pub(super) conversion: Conversion,
    pub(super) voice: Voice,
    pub(super) screen: Screen,
    pub(super) ending: Option<Ending>,
}

/// What the config gives this client, as of the last reload.
pub(super) struct Rights {
    /// The client asked only to watch.
    pub read_only: bool,
    pub access: Access,
    pub may_write: Result<()>,
    pub sharing: Sharing,
    pub idle_timeout: Option<Duration>,
    /// When its login runs out.
    pub end: Option<SystemTime>,
}

#[derive(Default)]
pub(super) struct Input {
    pub menu: Option<Menu>,
    /// The menu's commands that are under way. Each ends with something to say.
    pub pending_commands: Vec<LocalFuture<'static, String>>,
    /// What the menu is asking about.
    pub unconfirmed: Option<PowerAction>,
    pub is_after_cr: bool,
    pub is_transparent: bool,
    /// Whether the client has sent anything since the pump last looked.
    pub has_typed: bool,
    pub has_lost_some: bool,
    /// Whether the client knows what its queued input waits for.
    pub was_told_of_wait: bool,
}

pub(super) struct Output {
    pub cursor: Cursor,
    pub has_resumed: bool,
    pub is_greeted: bool,
    pub framing: Option<Box<Framing>>,
    /// How much the client was given since the pump last looked.
    pub moved: usize,
    /// How much of the hole that waits for the client is in the port's counters already.
    pub counted_overrun: u64,
    /// The session ends because its output has, so a slow reader is waited for.
    pub is_owed: bool,
    pub was_told_of_loss: bool,
    /// The line settings that the client was last told of.
    pub known_settings: Settings,
}

pub(super) struct Conversion {
    pub converter: Option<Box<Converter>>,
    /// The encoding and the `net_unicode` that `converter` was made for.
    pub made_for: (Encoding, bool),
    pub scratch: Vec<u8>,
}

impl Conversion {
    /// After a gap in the device's output.
    pub fn resync(&mut self) {
        if let Some(converter) = &mut self.converter {
            converter.resync();
        }
    }
}

/// What the server itself has to say to the client.
#[derive(Default)]
pub(super) struct Voice {
    pub unsaid: Vec<u8>,
    /// Whether the client's cursor is in the middle of a line.
    pub mid_line: bool,
    pub last_refusal: Option<(String, Instant)>,
    pub next_replay: Option<Instant>,
}

/// What is known of a person's terminal, and what it is owed.
#[derive(Default)]
pub(super) struct Screen {
    pub terminal: Tracker,
    pub repaint: Option<Repaint>,
    pub next_paint: Option<Instant>,
    /// What we have to say, while it stands over a drawn screen.
    pub overlay: Vec<u8>,
    pub overlay_until: Option<Instant>,
    /// The device's queries that the terminal has yet to answer.
    pub asked: VecDeque<Asked>,
    pub held_answers: VecDeque<(Asked, Vec<u8>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repaint {
    First,
    Again,
}

pub(super) struct Asked {
    pub query: Query,
    /// Where it ends in the device's output.
    pub place: u64,
    pub at: Instant,
}

#[derive(Debug)]
pub struct Ending {
    pub reason: String,
    /// False if the client chose to leave.
    pub is_fault: bool,
    /// It goes on in the next run, so the caller hands the connection over instead of closing it.
    pub kept: Option<Box<KeptSession>>,
}

impl Ending {
    pub(super) fn handed_over(kept: KeptSession) -> Self {
        Self {
            reason: "the server is stopping".into(),
            is_fault: true,
            kept: Some(Box::new(kept)),
        }
    }
}

impl Session {
    pub fn registry(&self) -> &Rc<Registry> {
        &self.service.registry
    }

    pub fn seat(&self) -> &Seat {
        &self.seat
    }

    pub fn port(&self) -> &Rc<Port> {
        self.seat.port()
    }

    /// Whether the output goes on from the byte that the client asked for.
    pub fn has_resumed(&self) -> bool {
        self.output.has_resumed
    }

    pub fn access(&self) -> &Access {
        &self.rights.access
    }

    pub(super) fn hears_notices(&self) -> bool {
        self.kind.hears_notices(self.access())
    }

    pub(super) fn waits_for_device(&self) -> bool {
        self.kind.waits_for_device(self.access())
    }

    pub(super) fn caller(&self) -> Caller {
        Caller::seated(&self.seat, self.rights.read_only)
    }

    /// Whether the client has this right, and nobody else has the port to themselves.
    pub fn may(&self, right: Right<'_>) -> Result<()> {
        permits_now(self.registry(), self.port(), &self.caller(), right)
    }

    pub(super) fn may_manage(&self) -> bool {
        let (who, read_only) = (&self.seat.who, self.rights.read_only);
        permits(self.registry(), self.port(), who, read_only, Right::Manage).is_ok()
    }

    pub(super) fn key_name(&self) -> Option<String> {
        self.input.menu.as_ref().map(Menu::key_name)
    }

    pub(super) fn new_converter(&self) -> Option<Box<Converter>> {
        let (encoding, net_unicode) = self.conversion.made_for;
        Converter::new(encoding, net_unicode, self.port().speaks_utf8()).map(Box::new)
    }

    /// The first reason counts.
    pub fn end(&mut self, reason: impl Into<String>, is_fault: bool) {
        let reason = reason.into();
        self.ending.get_or_insert(Ending {
            reason,
            is_fault,
            kept: None,
        });
    }
}

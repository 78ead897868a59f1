//! What all frontends share between a client and a port: rights, notices, the menu, conversion.
//!
//! A frontend makes a [`Session`], and runs it over its own [`Wire`].

pub mod commands;
mod delivery;
mod menu;
mod output;
mod pump;
mod typing;
mod voice;

use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::task::{Context, Poll};

use crate::auth::{self, Right, Who, audit};
use crate::config::{Access, CommandKey, OnDeviceLoss, Sharing};
use crate::error::Error;
use crate::line::Settings;
use crate::port::{Cursor, Event, Mail, Port, Role, Seat};
use crate::proto::menu::Menu;
use crate::registry::Registry;
use crate::sys::LocalFuture;
use crate::sys::socket::{self, Socket};
use crate::text::{Converter, Encoding};
use voice::Voice;
pub use voice::notice_line;

const DEFAULT_COMMAND_KEY: u8 = b'T' & 0x1f;

/// One protocol's end of a session. Only `poll_receive` and `poll_flush` do I/O.
pub trait Wire {
    /// Reads once, and gives the session what the client meant. `false` is the end of its input.
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>>;

    /// Encodes bytes of the stream.
    fn send(&mut self, data: &[u8]);

    /// Sends text that is no part of the stream. Only a [`Kind::Pipe`] is given any.
    fn send_aside(&mut self, _text: &str) {}

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>>;

    /// How many bytes wait to be flushed.
    fn backlog(&self) -> usize;

    /// The TCP connection, if this session has it to itself.
    fn socket(&self) -> Option<&Socket> {
        None
    }

    /// Whether the client is gone altogether, rather than done with sending.
    fn is_reset(&self) -> bool {
        self.socket()
            .is_some_and(|own| socket::signs(own.as_fd()).reset)
    }

    /// Called now and then while the client's input is not being read, to learn if it has gone.
    /// With `probe`, the wire may send something harmless to find out.
    fn has_closed(&mut self, session: &mut Session, probe: bool) -> bool;

    /// The protocol's own work, such as answers that have become ready.
    fn poll_chores(&mut self, _cx: &mut Context<'_>, _session: &mut Session) {}

    /// Called at the event's place in the stream.
    fn on_event(&mut self, _event: &Event) {}

    fn takes_input(&self) -> bool {
        true
    }

    fn wants_output(&self) -> bool {
        true
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Raw and RFC 2217: exact bytes, and no way to tell the client anything.
    Stream,
    Telnet,
    /// SSH and `connect` on a terminal, which erases characters if `utf8` and else bytes.
    Terminal {
        utf8: bool,
    },
    /// SSH and `connect` with no terminal: exact bytes, and notices on stderr.
    Pipe,
}

/// What a client asks for as it attaches.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wishes {
    pub read_only: bool,
    pub force: bool,
}

#[derive(Debug)]
pub struct Ending {
    pub reason: String,
    /// False if the client chose to leave.
    pub is_fault: bool,
}

pub struct Session {
    registry: Rc<Registry>,
    seat: Seat,
    cursor: Cursor,
    kind: Kind,
    wishes: Wishes,
    access: Access,
    may_write: Result<(), Error>,
    voice: Voice,
    menu: Option<Menu>,
    /// Menu commands under way. Each ends with something to say.
    errands: Vec<LocalFuture<'static, String>>,
    converter: Option<Converter>,
    /// What `converter` was made for.
    conversion: (Encoding, bool),
    scratch: Vec<u8>,
    typed_cr: bool,
    is_transparent: bool,
    was_told_of_loss: bool,
    /// The line settings that the client was last told of.
    known_settings: Settings,
    /// It has given up its seat, and has only some input or output left.
    has_departed: bool,
    /// Whether the client has sent anything, and how much it was given, since the pump last looked.
    has_typed: bool,
    moved: usize,
    /// How much of the hole that waits for the client is in the port's counters already.
    counted_overrun: u64,
    has_lost_input: bool,
    /// It ends because its output has, so a slow reader is waited for.
    is_owed_output: bool,
    /// The port's `sharing`, as of the last reload.
    sharing: Sharing,
    ending: Option<Ending>,
}

impl Session {
    /// Attaches a client. A refusal is logged and counted, and its reason is for the client.
    pub fn begin(
        registry: &Rc<Registry>,
        port: &Rc<Port>,
        who: Who,
        kind: Kind,
        wishes: Wishes,
    ) -> Result<Box<Self>, Error> {
        // Boxed, or each future that it passes through would keep room for a copy.
        let attempt = Self::attach(registry, port, &who, kind, wishes).map(Box::new);
        let mut session =
            attempt.inspect_err(|reason| note_refusal(port, &who, reason.message()))?;
        session.configure();
        session.greet();
        Ok(session)
    }

    fn attach(
        registry: &Rc<Registry>,
        port: &Rc<Port>,
        who: &Who,
        kind: Kind,
        wishes: Wishes,
    ) -> Result<Self, Error> {
        registry.permits(port, who, Right::Read)?;
        let config = port.config();
        let access = auth::access(&config, who).unwrap_or(&config.access).clone();
        if let Some(absence) = port.absence().filter(|_| !waits_for_device(kind, &access)) {
            return Err(absence);
        }
        let may_write = permits(registry, port, who, wishes, Right::Write);
        Ok(Self {
            registry: registry.clone(),
            seat: port.attach(who.clone(), may_write.is_ok(), wishes.force)?,
            cursor: port.cursor(match kind {
                Kind::Stream => Role::LosslessClient,
                _ => Role::Client,
            }),
            kind,
            wishes,
            access,
            may_write,
            voice: Voice::default(),
            menu: None,
            errands: Vec::new(),
            converter: None,
            conversion: (Encoding::BYTES, false),
            scratch: Vec::new(),
            typed_cr: false,
            is_transparent: false,
            was_told_of_loss: false,
            known_settings: port.settings(),
            has_departed: false,
            has_typed: false,
            moved: 0,
            counted_overrun: 0,
            has_lost_input: false,
            is_owed_output: false,
            sharing: config.sharing,
            ending: None,
        })
    }

    pub fn registry(&self) -> &Rc<Registry> {
        &self.registry
    }

    pub fn seat(&self) -> &Seat {
        &self.seat
    }

    pub fn port(&self) -> &Rc<Port> {
        self.seat.port()
    }

    pub fn access(&self) -> &Access {
        &self.access
    }

    /// Whether the keys that change text apply.
    fn is_person(&self) -> bool {
        matches!(self.kind, Kind::Telnet | Kind::Terminal { .. })
    }

    /// Whether the client has this right, and nobody else has the port to themselves.
    pub fn may(&self, right: Right<'_>) -> Result<(), Error> {
        permits(
            &self.registry,
            self.port(),
            &self.seat.who,
            self.wishes,
            right,
        )?;
        self.keyboard()
    }

    fn keyboard(&self) -> Result<(), Error> {
        match self.has_departed {
            true => Ok(()),
            false => self.port().keyboard_conflict(Some(&self.seat)),
        }
    }

    /// Sets up the menu and the conversion, and leaves alone whichever is right already.
    fn configure(&mut self) {
        let key = match (self.kind, self.access.command_key) {
            (Kind::Terminal { .. }, CommandKey::Default) => Some(DEFAULT_COMMAND_KEY),
            (_, CommandKey::Key(key)) if self.is_person() => Some(key),
            _ => None,
        };
        if key != self.menu.as_ref().map(Menu::key) {
            let utf8 = self.kind != Kind::Terminal { utf8: false };
            self.menu = key.map(|key| Menu::new(key, utf8));
        }
        let conversion = (self.port().config().encoding, self.access.net_unicode);
        if self.is_person() && conversion != self.conversion {
            self.conversion = conversion;
            self.converter = self.new_converter();
        }
    }

    fn new_converter(&self) -> Option<Converter> {
        Converter::new(
            self.conversion.0,
            self.conversion.1,
            self.port().speaks_utf8(),
        )
    }

    fn read_mail(&mut self) {
        if self.is_transparent && !self.seat.is_transparent() {
            self.leave_transparency();
        }
        while let Some(mail) = self.seat.take_mail() {
            match mail {
                Mail::Evicted(reason) => self.end(reason, true),
                Mail::Notice(text) => self.tell(&text),
                Mail::News(text) if self.menu.is_some() => self.tell(&text),
                Mail::News(_) => {}
                Mail::Reconfigured => self.reconfigure(),
                Mail::Refused(text) => {
                    self.has_lost_input = true;
                    let waits = waits_for_device(self.kind, &self.access);
                    self.refuse(&text, !(waits && self.port().absence().is_some()));
                }
            }
        }
    }

    fn reconfigure(&mut self) {
        let (port, who) = (self.port().clone(), self.seat.who.clone());
        if let Err(reason) = self.registry.permits(&port, &who, Right::Read) {
            self.seat.discard_input();
            return self.end(format!("after a reload, {reason}"), true);
        }
        if let Some(access) = auth::access(&port.config(), &who) {
            self.access = access.clone();
        }
        self.configure();
        let may_write = permits(&self.registry, &port, &who, self.wishes, Right::Write);
        if may_write.is_ok() != self.may_write.is_ok() {
            self.seat.set_writer(may_write.is_ok());
            match &may_write {
                Ok(()) => self.tell("after a reload, you may type"),
                Err(reason) => {
                    self.seat.discard_input();
                    self.refuse(&format!("after a reload, you only watch: {reason}"), true);
                }
            }
        }
        let sharing = port.config().sharing;
        if std::mem::replace(&mut self.sharing, sharing) != sharing
            && let (Ok(()), Err(reason)) = (&may_write, self.keyboard())
        {
            self.tell(&format!("after a reload, you only watch: {reason}"));
        }
        self.may_write = may_write;
    }

    /// The first reason counts.
    pub fn end(&mut self, reason: impl Into<String>, is_fault: bool) {
        let reason = reason.into();
        self.ending.get_or_insert(Ending { reason, is_fault });
    }
}

/// Logs and counts a client that was not let in.
pub fn note_refusal(port: &Port, who: &Who, reason: &str) {
    port.counters.borrow_mut().connections_refused += 1;
    audit::refusal(who, Some(&port.name), reason);
}

fn permits(
    registry: &Registry,
    port: &Port,
    who: &Who,
    wishes: Wishes,
    right: Right<'_>,
) -> Result<(), Error> {
    match wishes.read_only {
        true => Err(Error::denied("this connection is read-only")),
        false => registry.permits(port, who, right),
    }
}

/// `notices = false` is for scripts on telnet. SSH and `connect` keep notices off a script's stream anyway.
fn hears_notices(kind: Kind, access: &Access) -> bool {
    match kind {
        Kind::Stream => false,
        Kind::Telnet => access.notices,
        Kind::Terminal { .. } | Kind::Pipe => true,
    }
}

/// Unless the config says otherwise, a client waits only if it can be told why.
fn waits_for_device(kind: Kind, access: &Access) -> bool {
    match access.on_device_loss {
        Some(choice) => choice == OnDeviceLoss::Wait,
        None => hears_notices(kind, access),
    }
}

//! A telnet connection as a session's wire. The RFC 2217 frontend builds on it.

use std::io;
use std::task::{Context, Poll};

use serde::{Deserialize, Serialize};

use super::guard::{self, Guard};
use super::hints;
use super::link::Link;
use crate::proto::Window;
use crate::proto::telnet::{
    BINARY, COM_PORT, ECHO, Event, IAC, NAWS, NOP, Newlines, SGA, Side, Telnet,
};
use crate::session::{Session, Wire};
use crate::sys::socket::Socket;

/// The keys that IP, EC and EL stand for, as a Unix terminal has them by default.
const INTERRUPT: u8 = 0x03;
const BACKSPACE: u8 = 0x08;
const KILL_LINE: u8 = 0x15;

pub struct TelnetWire<'a> {
    pub link: &'a mut Link,
    pub engine: Telnet,
    /// The Enter of the password may have a second half to come, which is not for the device.
    pub awaits_line_feed: bool,
    pub guard: Guard,
}

#[derive(Serialize, Deserialize)]
pub struct KeptTelnet {
    engine: Telnet,
    awaits_line_feed: bool,
    held_back: Option<Vec<u8>>,
}

impl<'a> TelnetWire<'a> {
    pub fn keep(self) -> KeptTelnet {
        KeptTelnet {
            held_back: self.guard.keep(),
            engine: self.engine,
            awaits_line_feed: self.awaits_line_feed,
        }
    }

    pub fn revive(link: &'a mut Link, kept: KeptTelnet) -> Self {
        Self {
            link,
            engine: kept.engine,
            awaits_line_feed: kept.awaits_line_feed,
            guard: Guard::revive(kept.held_back),
        }
    }

    /// Offers character-at-a-time BINARY, and asks the client for one more option.
    /// Nothing waits for the answers, since scripts send none.
    pub fn open(link: &'a mut Link, newlines: Newlines, option: u8) -> Self {
        let mut engine = Telnet::new(newlines);
        let opening = [
            (Side::Us, ECHO),
            (Side::Us, SGA),
            (Side::Them, SGA),
            (Side::Us, BINARY),
            (Side::Them, BINARY),
            (Side::Them, option),
        ];
        engine.request(&opening, &mut link.out);
        Self {
            link,
            engine,
            awaits_line_feed: false,
            guard: Guard::new(),
        }
    }

    pub fn poll_events(
        &mut self,
        cx: &mut Context<'_>,
        mut on: impl FnMut(Event<'_>, &mut Vec<u8>),
    ) -> Poll<io::Result<bool>> {
        self.guard.poll_read(cx, self.link, |bytes, out| {
            self.engine.receive(bytes, out, &mut on)
        })
    }

    /// Gives the session what every telnet client can send, and `other` the rest.
    pub fn poll_session(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
        mut other: impl FnMut(Event<'_>, &mut Session, &mut Vec<u8>),
    ) -> Poll<io::Result<bool>> {
        self.notice_synch(session);
        let mut awaits_line_feed = self.awaits_line_feed;
        let outcome = self.poll_events(cx, |event, out| match event {
            Event::Data(data) => match (std::mem::take(&mut awaits_line_feed), data) {
                (true, [b'\n' | 0, data @ ..]) | (_, data) => session.typed(data),
            },
            Event::Break => session.send_break(),
            Event::Interrupt => session.key(INTERRUPT),
            Event::EraseCharacter => session.key(BACKSPACE),
            Event::EraseLine => session.key(KILL_LINE),
            _ => other(event, session, out),
        });
        self.awaits_line_feed = awaits_line_feed;
        outcome.map(|outcome| guard::check(outcome, session))
    }

    /// RFC 854's Synch throws away the data that was sent before it.
    fn notice_synch(&mut self, session: &mut Session) {
        // A read stops just before the Data Mark, perhaps before the runtime has had the event.
        if self.link.has_urgent_data(self.engine.is_after_iac()) && self.engine.begin_synch() {
            session.seat().discard_data();
            if session.access().break_on_synch {
                session.send_break();
            }
        }
    }
}

impl Wire for TelnetWire<'_> {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        self.poll_session(cx, session, |event, session, _| match event {
            Event::AreYouThere => {
                let port = session.port();
                session.say(&format!("yes; {} is {}", port.name, port.state().name()));
            }
            Event::Subnegotiation {
                option: NAWS,
                payload,
            } => session.seat().set_window(Window::from_bytes(payload)),
            Event::Declined(COM_PORT) => hints::note_com_port_offer(session),
            _ => {}
        })
    }

    fn send(&mut self, data: &[u8]) {
        self.engine.send(data, self.link.out_for(data.len()));
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.link.poll_flush(cx)
    }

    fn backlog(&self) -> usize {
        self.link.backlog()
    }

    fn socket(&self) -> Option<&Socket> {
        Some(self.link.socket())
    }

    fn has_closed(&mut self, session: &mut Session, probe: bool) -> bool {
        self.notice_synch(session);
        if probe && self.link.backlog() == 0 {
            self.link.out.extend([IAC, NOP]);
        }
        self.link.has_closed()
    }
}

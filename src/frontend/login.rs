//! Asks a telnet client for a name and a password. Meanwhile nothing passes either way.

use std::collections::VecDeque;
use std::future::poll_fn;

use super::arrival::Arrival;
use super::telnet_wire::TelnetWire;
use crate::auth::{Right, Ticket, audit};
use crate::error::Error;
use crate::proto::telnet::{self, Event, NAWS, NEW_ENVIRON, Side};
use crate::proto::{Window, environ};
use crate::session::{Wire, note_refusal};
use crate::sys;
use crate::text::{Answer, Prompt, printable};

const ATTEMPTS: usize = 3;

/// What a client sent during its login that its session has use for.
#[derive(Default)]
pub struct Early {
    pub window: Option<Window>,
    /// What followed the right password, with `None` for a BREAK.
    pub typed: Vec<Option<u8>>,
}

/// On success, `arrival` is of the user who logged in.
pub async fn ask(
    wire: &mut TelnetWire<'_>,
    arrival: &mut Arrival,
    ticket: Ticket,
) -> Result<Early, Error> {
    wire.engine
        .request(&[(Side::Them, NEW_ENVIRON)], &mut wire.link.out);
    let mut dialogue = Dialogue {
        wire,
        unread: VecDeque::new(),
        after_cr: false,
        window: None,
        offered_name: None,
    };
    let outcome = ticket
        .limit(dialogue.log_in(arrival, &ticket))
        .await
        .flatten();
    outcome.inspect_err(|reason| note_refusal(&arrival.port, &arrival.who, reason))?;
    dialogue.skip_line_feed();
    dialogue.wire.awaits_line_feed = dialogue.after_cr;
    Ok(Early {
        window: dialogue.window,
        typed: dialogue.unread.into(),
    })
}

struct Dialogue<'a, 'b> {
    wire: &'a mut TelnetWire<'b>,
    unread: VecDeque<Option<u8>>,
    after_cr: bool,
    window: Option<Window>,
    /// The USER of NEW-ENVIRON. It saves typing the name, and proves nothing.
    offered_name: Option<String>,
}

impl Dialogue<'_, '_> {
    async fn log_in(&mut self, arrival: &mut Arrival, ticket: &Ticket) -> Result<(), Error> {
        let (registry, port) = (&arrival.service.registry, &arrival.port);
        for attempt in 0..ATTEMPTS {
            let mut name = String::new();
            while name.is_empty() {
                name = self
                    .line("login: ", true, attempt == 0)
                    .await?
                    .trim()
                    .to_owned();
            }
            let password = self.line("Password: ", false, false).await?;
            poll_fn(|cx| self.wire.poll_flush(cx))
                .await
                .map_err(sys::cause)?;
            let config = registry.config();
            match ticket
                .check_password(&config, &arrival.who, &name, &password)
                .await
            {
                Ok(who) => {
                    arrival.who = who;
                    registry.permits(port, &arrival.who, Right::Read)?;
                    audit::record("login", &arrival.who, Some(&port.name), "by password");
                    return Ok(());
                }
                Err(refusal) => {
                    // A name that is no user's may be a password that was typed too early.
                    let name = if config.users.contains_key(&name) {
                        &name
                    } else {
                        "?"
                    };
                    registry.note_refused_login(&arrival.who, name, Some(&port.name), &refusal);
                }
            }
            self.wire.send(b"Login incorrect\r\n");
        }
        Err(Error::denied(format!("{ATTEMPTS} logins failed")))
    }

    async fn line(
        &mut self,
        question: &str,
        echo: bool,
        takes_offer: bool,
    ) -> Result<String, Error> {
        self.wire.send(question.as_bytes());
        let (mut prompt, mut is_untouched) = (Prompt::new(echo, true), true);
        loop {
            self.skip_line_feed();
            let Some(byte) = self.unread.pop_front() else {
                if let Some(name) = self
                    .offered_name
                    .take()
                    .filter(|_| takes_offer && is_untouched)
                {
                    self.wire
                        .send(format!("{}\r\n", printable(&name)).as_bytes());
                    return Ok(name);
                }
                self.receive()
                    .await
                    .map_err(|cause| cause.context("no login"))?;
                continue;
            };
            let Some(byte) = byte else { continue };
            (is_untouched, self.after_cr) = (false, byte == b'\r');
            let mut shown = Vec::new();
            let answer = prompt.key(byte, &mut shown);
            self.wire.send(&shown);
            match answer {
                Some(Answer::Line(line)) => return Ok(line),
                Some(Answer::Cancelled) => return Err(Error::cancelled("no login: cancelled")),
                None => {}
            }
        }
    }

    /// In BINARY mode the engine leaves the LF of a CR LF.
    fn skip_line_feed(&mut self) {
        if !self.unread.is_empty() && std::mem::take(&mut self.after_cr) {
            self.unread
                .pop_front_if(|byte| matches!(byte, Some(b'\n' | 0)));
        }
    }

    async fn receive(&mut self) -> Result<(), Error> {
        poll_fn(|cx| self.wire.poll_flush(cx))
            .await
            .map_err(sys::cause)?;
        let reading = poll_fn(|cx| {
            self.wire.poll_events(cx, |event, out| match event {
                Event::Data(data) => self.unread.extend(data.iter().copied().map(Some)),
                Event::Break => self.unread.push_back(None),
                Event::Settled {
                    option: NEW_ENVIRON,
                    on: true,
                    ..
                } => telnet::subnegotiate(NEW_ENVIRON, environ::SEND_USER, out),
                Event::Subnegotiation { option, payload } => match option {
                    NAWS => self.window = Window::from_bytes(payload),
                    NEW_ENVIRON => {
                        self.offered_name =
                            environ::user(payload).filter(|name| !name.trim().is_empty())
                    }
                    _ => {}
                },
                _ => {}
            })
        });
        match reading.await.map_err(sys::cause)? {
            true => Ok(()),
            false => Err(Error::cancelled("connection closed")),
        }
    }
}

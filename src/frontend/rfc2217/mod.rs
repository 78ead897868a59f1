//! RFC 2217 clients: telnet with untouched bytes, and control of the line.

mod requests;
mod signals;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::arrival::{Arrival, refusal_line};
use super::link::Link;
use super::telnet_wire::{KeptTelnet, TelnetWire};
use crate::config::Access;
use crate::port;
use crate::proto::rfc2217::{Message, Origin};
use crate::proto::telnet::{COM_PORT, Event, IAC, NOP, Newlines, Side};
use crate::session::{KeptSession, Kind, Session, Wire};
use crate::sys::socket::Socket;
use requests::{KeptRequests, Requests};
use signals::{KeptSignals, Signals};

/// How long a refused client gets to say whether it knows the option.
const OFFER_LIMIT: Duration = Duration::from_secs(3);

pub async fn serve(
    link: &mut Link,
    arrival: Box<Arrival>,
    access: &Access,
) -> Option<(Box<KeptSession>, KeptComPort)> {
    let mut telnet = TelnetWire::open(link, Newlines::Untouched, COM_PORT);
    telnet.engine.accept(Side::Us, COM_PORT);
    let screened = telnet.guard.screen(telnet.link, &arrival).await;
    let session = match screened.map(|()| arrival.attach(Kind::Stream)) {
        Ok(Ok(session)) => session,
        Ok(Err(reason))
            if access.tell_refusal || (access.notices && declines_com_port(&mut telnet).await) =>
        {
            telnet.send(refusal_line(reason).as_bytes());
            return None;
        }
        _ => return None,
    };
    let wire = ComPort {
        telnet,
        requests: Requests::new(&session),
        signals: Signals::default(),
        is_suspended: false,
    };
    wire.run(session).await
}

#[derive(Serialize, Deserialize)]
pub struct KeptComPort {
    telnet: KeptTelnet,
    requests: KeptRequests,
    signals: KeptSignals,
    is_suspended: bool,
}

pub async fn resume(
    link: &mut Link,
    session: Box<Session>,
    kept: KeptComPort,
    replies: VecDeque<Option<port::Reply>>,
) -> Option<(Box<KeptSession>, KeptComPort)> {
    let wire = ComPort {
        telnet: TelnetWire::revive(link, kept.telnet),
        requests: Requests::revive(kept.requests, replies),
        signals: Signals::revive(kept.signals, session.port()),
        is_suspended: kept.is_suspended,
    };
    wire.run(session).await
}

/// A program would take a refusal's text for the device's, but a person with plain telnet needs it.
async fn declines_com_port(telnet: &mut TelnetWire<'_>) -> bool {
    let mut offer = None;
    let listening = poll_fn(|cx| {
        let _ = telnet.poll_flush(cx);
        while offer.is_none() {
            let read = telnet.poll_events(cx, |event, _| {
                if let Event::Settled {
                    side: Side::Them,
                    option: COM_PORT,
                    on,
                } = event
                {
                    offer = Some(on);
                }
            });
            if !matches!(ready!(read), Ok(true)) {
                break;
            }
        }
        Poll::Ready(())
    });
    let _ = timeout(OFFER_LIMIT, listening).await;
    offer == Some(false)
}

struct ComPort<'a> {
    telnet: TelnetWire<'a>,
    requests: Requests,
    signals: Signals,
    /// Data and notifications wait. A request is still answered, or its client would hang.
    is_suspended: bool,
}

impl ComPort<'_> {
    /// Returns what the next run needs, if the client is handed over.
    async fn run(mut self, session: Box<Session>) -> Option<(Box<KeptSession>, KeptComPort)> {
        let session = session.run(&mut self).await.kept?;
        let kept = KeptComPort {
            telnet: self.telnet.keep(),
            requests: self.requests.keep(),
            signals: self.signals.keep(),
            is_suspended: self.is_suspended,
        };
        Some((session, kept))
    }
}

impl Wire for ComPort<'_> {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        self.telnet
            .poll_session(cx, session, |event, session, out| match event {
                // Text would be taken for the device's.
                Event::AreYouThere => out.extend([IAC, NOP]),
                Event::Settled {
                    option: COM_PORT,
                    on: true,
                    ..
                } => self.signals.start(session.port()),
                Event::Subnegotiation {
                    option: COM_PORT,
                    payload,
                } => {
                    // pyserial may get this far before it has said WILL.
                    self.signals.start(session.port());
                    match Message::decode(payload, Origin::Client) {
                        Some(Message::Suspend) => self.is_suspended = true,
                        Some(Message::Resume) => self.is_suspended = false,
                        Some(message) => match self.signals.answer(&message) {
                            Some(answer) => self.requests.answer(answer),
                            None => self.requests.take(message, session),
                        },
                        None => {}
                    }
                }
                _ => {}
            })
    }

    fn send(&mut self, data: &[u8]) {
        self.telnet.send(data);
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.telnet.poll_flush(cx)
    }

    fn backlog(&self) -> usize {
        self.telnet.backlog()
    }

    fn takes_input(&self) -> bool {
        self.requests.has_room()
    }

    fn socket(&self) -> Option<&Socket> {
        self.telnet.socket()
    }

    fn has_closed(&mut self, session: &mut Session, probe: bool) -> bool {
        self.telnet.has_closed(session, probe)
    }

    fn poll_chores(&mut self, cx: &mut Context<'_>, session: &mut Session) {
        let out = &mut self.telnet.link.out;
        if !self.is_suspended {
            self.signals.poll(cx, session.port(), out);
        }
        self.requests.poll(cx, session.port(), out);
    }

    fn on_event(&mut self, event: &port::Event) {
        self.signals.on_event(event, &mut self.telnet.link.out);
    }

    fn wants_output(&self) -> bool {
        !self.is_suspended
    }
}

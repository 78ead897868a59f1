//! RFC 2217 clients: telnet with untouched bytes, and control of the line.

mod requests;
mod signals;

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::timeout;

use super::arrival::{Arrival, refusal_line};
use super::link::Link;
use super::telnet_wire::TelnetWire;
use crate::config::Access;
use crate::port;
use crate::proto::rfc2217::{Message, Origin};
use crate::proto::telnet::{COM_PORT, Event, IAC, NOP, Newlines, Side};
use crate::session::{Kind, Session, Wire};
use crate::sys::socket::Socket;
use requests::Requests;
use signals::Signals;

const OFFER_LIMIT: Duration = Duration::from_secs(1);

pub async fn serve(link: &mut Link, arrival: Arrival, access: &Access) {
    let mut telnet = TelnetWire::open(link, Newlines::Untouched, COM_PORT);
    telnet.engine.accept(Side::Us, COM_PORT);
    let screened = telnet.guard.screen(telnet.link, &arrival).await;
    let session = match screened.map(|()| arrival.attach(Kind::Stream)) {
        Ok(Ok(session)) => session,
        Ok(Err(reason))
            if access.tell_refusal || (access.notices && !offers_com_port(&mut telnet).await) =>
        {
            return telnet.send(refusal_line(reason).as_bytes());
        }
        _ => return,
    };
    let mut wire = ComPort {
        telnet,
        requests: Requests::new(&session),
        signals: Signals::default(),
        is_suspended: false,
    };
    session.run(&mut wire).await;
}

/// A program would take a refusal's text for the device's, but a person with plain telnet needs it.
async fn offers_com_port(telnet: &mut TelnetWire<'_>) -> bool {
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
    offer == Some(true)
}

struct ComPort<'a> {
    telnet: TelnetWire<'a>,
    requests: Requests,
    signals: Signals,
    /// Data and notifications wait. A request is still answered, or its client would hang.
    is_suspended: bool,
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

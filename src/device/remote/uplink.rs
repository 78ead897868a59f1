//! The bytes that go to and come from another server, and what it has said.

use std::io;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::config::Protocol;
use crate::device::kept::KeptUplink;
use crate::line::{Modem, Settings};
use crate::proto::rfc2217::{self, Message, Origin};
use crate::proto::telnet::{BINARY, COM_PORT, ECHO, Event, Newlines, SGA, Side, Telnet};
use crate::sys::handover::Receipt;
use crate::sys::socket::Socket;
use crate::sys::{self, spare, stream::Stream};

/// Reading stops when this much waits in either direction.
const BUFFER_LIMIT: usize = 256 << 10;

pub struct Uplink {
    pub stream: Stream,
    /// `None` for plain TCP.
    pub telnet: Option<Telnet>,
    pub outgoing: Vec<u8>,
    pub heard: Heard,
}

/// What the server has told us.
#[derive(Default)]
pub struct Heard {
    pub data: Vec<u8>,
    /// Where in `data` the device sent a BREAK.
    pub breaks: Vec<usize>,
    pub com_port: Option<bool>,
    pub answers: Vec<Message>,
    pub modem: Option<Modem>,
    pub suspended: bool,
}

fn open_telnet(protocol: Protocol, out: &mut Vec<u8>) -> Telnet {
    let com_port = protocol == Protocol::Rfc2217;
    let mut telnet = Telnet::new(match com_port {
        true => Newlines::Untouched,
        false => Newlines::Printer,
    });
    telnet.accept(Side::Them, ECHO);
    telnet.accept(Side::Us, SGA);
    let wanted = [(Side::Us, BINARY), (Side::Them, BINARY), (Side::Them, SGA)];
    telnet.request(&wanted, out);
    if com_port {
        telnet.accept(Side::Them, COM_PORT);
        telnet.request(&[(Side::Us, COM_PORT)], out);
    }
    telnet
}

impl Heard {
    fn note(&mut self, event: Event<'_>) {
        match event {
            Event::Data(data) => self.data.extend_from_slice(data),
            Event::Break => self.breaks.push(self.data.len()),
            Event::Settled {
                side: Side::Us,
                option: COM_PORT,
                on,
            } => self.com_port = Some(on),
            Event::Subnegotiation {
                option: COM_PORT,
                payload,
            } => match Message::decode(payload, Origin::Server) {
                Some(Message::ModemState(state)) => {
                    self.modem = Some(rfc2217::modem_from_state(state));
                }
                Some(Message::LineState(state)) if state & rfc2217::LINE_BREAK != 0 => {
                    self.breaks.push(self.data.len());
                }
                Some(Message::Suspend) => self.suspended = true,
                Some(Message::Resume) => self.suspended = false,
                Some(answer @ (Message::Set(..) | Message::Break(_)))
                    if self.answers.len() < 64 =>
                {
                    self.answers.push(answer);
                }
                _ => {}
            },
            _ => {}
        }
    }
}

impl Uplink {
    pub fn new(stream: Stream, protocol: Protocol) -> Self {
        let mut outgoing = Vec::new();
        Self {
            stream,
            telnet: (protocol != Protocol::Raw).then(|| open_telnet(protocol, &mut outgoing)),
            outgoing,
            heard: Heard::default(),
        }
    }

    /// `None` under TLS, whose state ends with the process.
    pub fn keep(&mut self, settings: Option<Settings>) -> Option<KeptUplink> {
        let socket = self.stream.is_plain().then(|| self.stream.socket())?;
        Some(KeptUplink {
            connection: Receipt::of(socket.as_fd()).ok()?,
            telnet: self.telnet.clone(),
            settings,
            modem: self.heard.modem,
            is_suspended: self.heard.suspended,
            unsent: std::mem::take(&mut self.outgoing),
            unread: std::mem::take(&mut self.heard.data),
        })
    }

    /// With the settings that the far line has.
    pub fn revive(kept: KeptUplink) -> Option<(Self, Option<Settings>)> {
        let own = Self {
            stream: Stream::plain(Socket::inherit(kept.connection.claim()?).ok()?),
            telnet: kept.telnet,
            outgoing: kept.unsent,
            heard: Heard {
                data: kept.unread,
                modem: kept.modem,
                suspended: kept.is_suspended,
                ..Heard::default()
            },
        };
        Some((own, kept.settings))
    }

    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.outgoing.is_empty() {
            let sent = ready!(Pin::new(&mut self.stream).poll_write(cx, &self.outgoing))?;
            self.outgoing.drain(..sent);
        }
        spare::take_back(&mut self.outgoing);
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    /// Sends what waits, and reads once.
    pub fn poll_exchange(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let _ = self.poll_flush(cx)?;
        let waiting = self.heard.data.len() + self.heard.breaks.len();
        if self.outgoing.len().max(waiting) >= BUFFER_LIMIT {
            return Poll::Pending;
        }
        sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
            spare::lend(&mut self.heard.data, buffer.filled().len());
            match (buffer.filled(), &mut self.telnet) {
                ([], _) => return Poll::Ready(Err(io::Error::other("closed by the far end"))),
                (bytes, None) => self.heard.data.extend_from_slice(bytes),
                (bytes, Some(telnet)) => {
                    telnet.receive(bytes, &mut self.outgoing, &mut |e, _| self.heard.note(e));
                }
            }
            // The caller is not always the one that waits for what came.
            cx.waker().wake_by_ref();
            Poll::Ready(Ok(()))
        })
    }
}

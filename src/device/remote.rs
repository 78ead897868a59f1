//! A port of another console server, reached over telnet, RFC 2217 or plain TCP.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::{Arrival, Device};
use crate::config::{Protocol, Remote};
use crate::line::{Change, Modem, Settings};
use crate::proto::rfc2217::{self, Message, Origin, Setting};
use crate::proto::telnet::{self, BINARY, COM_PORT, ECHO, Event, Newlines, SGA, Side, Telnet};
use crate::sys::{self, LocalFuture, socket::Socket};

const CONNECT_LIMIT: Duration = Duration::from_secs(5);
const OPENING_ANSWER_LIMIT: Duration = Duration::from_secs(3);
/// Counted from when the far line should have sent what we gave it, since an answer comes after that.
const ANSWER_LIMIT: Duration = Duration::from_secs(15);
/// Reading stops when this much waits in either direction.
const BUFFER_LIMIT: usize = 256 << 10;

pub struct Connection {
    remote: Remote,
    state: RefCell<State>,
    /// `None` until the server has taken the first ones.
    settings: Cell<Option<Settings>>,
    /// When the far line should be idle, at the earliest.
    busy_until: Cell<Instant>,
}

struct State {
    socket: Socket,
    /// `None` for plain TCP.
    telnet: Option<Telnet>,
    outgoing: Vec<u8>,
    heard: Heard,
}

/// What the server has told us.
#[derive(Default)]
struct Heard {
    data: Vec<u8>,
    /// Where in `data` the device sent a BREAK.
    breaks: Vec<usize>,
    com_port: Option<bool>,
    answers: Vec<Message>,
    modem: Option<Modem>,
    suspended: bool,
}

pub async fn connect(remote: &Remote, settings: Settings) -> Result<Connection, String> {
    let failed = |cause: String| format!("cannot connect to {remote}: {cause}");
    let socket = timeout(
        CONNECT_LIMIT,
        TcpStream::connect((&*remote.host, remote.port)),
    )
    .await
    .map_err(|_| failed("timed out".into()))?
    .and_then(Socket::new)
    .map_err(|error| failed(sys::cause(error)))?;
    let mut outgoing = Vec::new();
    let telnet = (remote.protocol != Protocol::Raw).then(|| open_telnet(remote, &mut outgoing));
    let connection = Connection {
        remote: remote.clone(),
        settings: Cell::new(None),
        busy_until: Cell::new(Instant::now()),
        state: RefCell::new(State {
            socket,
            telnet,
            outgoing,
            heard: Heard::default(),
        }),
    };
    if remote.protocol == Protocol::Rfc2217 {
        if connection.wait_for(|heard| heard.com_port).await != Ok(true) {
            return Err(failed(
                "it did not agree to RFC 2217 (is that port busy, or plain telnet?)".into(),
            ));
        }
        connection.send(&Message::LineMask(rfc2217::LINE_BREAK));
        connection.set(None, settings).await?;
    }
    Ok(connection)
}

fn open_telnet(remote: &Remote, out: &mut Vec<u8>) -> Telnet {
    let com_port = remote.protocol == Protocol::Rfc2217;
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

impl State {
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.outgoing.is_empty() {
            let sent = ready!(Pin::new(&mut self.socket).poll_write(cx, &self.outgoing))?;
            self.outgoing.drain(..sent);
        }
        Poll::Ready(Ok(()))
    }

    /// Sends what waits, and reads once.
    fn poll_exchange(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let _ = self.poll_flush(cx)?;
        let waiting = self.heard.data.len() + self.heard.breaks.len();
        if self.outgoing.len().max(waiting) >= BUFFER_LIMIT {
            return Poll::Pending;
        }
        sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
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

impl Connection {
    fn send(&self, message: &Message) {
        message.encode(Origin::Client, &mut self.state.borrow_mut().outgoing);
    }

    async fn wait_for<T>(&self, found: impl Fn(&Heard) -> Option<T>) -> Result<T, String> {
        let waiting = poll_fn(|cx| {
            let mut state = self.state.borrow_mut();
            let _ = state.poll_flush(cx).map_err(sys::cause)?;
            if let Some(found) = found(&state.heard) {
                return Poll::Ready(Ok(found));
            }
            let _ = state.poll_exchange(cx).map_err(sys::cause)?;
            Poll::Pending
        });
        let limit = self
            .settings
            .get()
            .map_or(OPENING_ANSWER_LIMIT, |_| ANSWER_LIMIT);
        let outcome = timeout_at(self.busy_until.get().max(Instant::now()) + limit, waiting).await;
        outcome.unwrap_or_else(|_| Err("it did not answer".into()))
    }

    /// Sends each setting that differs from `old`, and checks the answers.
    async fn set(&self, old: Option<Settings>, new: Settings) -> Result<(), String> {
        use Setting::{Baud, DataBits, Dtr, Flow, Parity, Rts, StopBits};
        self.state.borrow_mut().heard.answers.clear();
        let keys = [
            (Flow, format!("flow = {}", new.flow)),
            (DataBits, format!("format = {}", new.format)),
            (Parity, format!("format = {}", new.format)),
            (StopBits, format!("format = {}", new.format)),
            (Dtr, format!("dtr = {}", new.dtr)),
            (Rts, format!("rts = {}", new.rts)),
            (Baud, format!("baud = {}", new.baud)),
        ];
        let differs = |setting| {
            old.is_none_or(|old| Message::stating(setting, old) != Message::stating(setting, new))
        };
        // Servers leave DTR and RTS unanswered on a line that has no modem signals. So the
        // baud rate always goes last, and its answer shows that any of theirs has come.
        let keys = keys
            .into_iter()
            .filter(|&(setting, _)| setting == Baud || differs(setting));
        let keys: Vec<_> = keys.collect();
        for &(setting, _) in &keys {
            self.send(&match differs(setting) {
                true => Message::stating(setting, new),
                false => Message::Set(setting, Change::default()),
            });
        }
        for (setting, key) in keys.iter().rev() {
            let answer = |heard: &Heard| {
                let mut answers = heard.answers.iter();
                let answer = answers.find_map(|answer| match *answer {
                    Message::Set(which, value) if which == *setting => Some(new.with(value)),
                    _ => None,
                });
                answer.or(matches!(setting, Dtr | Rts).then_some(new))
            };
            let is_asked = differs(*setting)
                && (old.is_some() || !matches!(setting, Dtr | Rts) || !(new.dtr && new.rts));
            let cause = match self.wait_for(answer).await {
                Ok(kept) if kept == new || !is_asked => continue,
                Ok(kept) => format!("it chose {kept}"),
                Err(cause) => cause,
            };
            return Err(format!("{} refused {key}: {cause}", self.remote));
        }
        self.settings.set(Some(new));
        self.busy_until.set(Instant::now());
        Ok(())
    }

    async fn set_com_port_break(&self, on: bool) -> Result<(), String> {
        self.state.borrow_mut().heard.answers.clear();
        self.send(&Message::Break(Some(on)));
        if !on {
            return self.wait_for(|_| Some(())).await;
        }
        let answer = self.wait_for(|heard| {
            heard.answers.iter().find_map(|answer| match answer {
                Message::Break(state) => *state,
                _ => None,
            })
        });
        match answer.await {
            Ok(true) => Ok(()),
            refused => {
                self.send(&Message::Break(Some(false)));
                let cause = refused.err().unwrap_or_else(|| "it refused".into());
                Err(format!("{}: {cause}", self.remote))
            }
        }
    }
}

impl Device for Connection {
    fn name(&self) -> String {
        self.remote.to_string()
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        let mut state = self.state.borrow_mut();
        if state.heard.data.is_empty() && state.heard.breaks.is_empty() {
            ready!(state.poll_exchange(cx))?;
        }
        let Heard { data, breaks, .. } = &mut state.heard;
        let mut start = 0;
        for at in breaks.drain(..) {
            deliver(Arrival::Data(&data[start..at]));
            deliver(Arrival::Break);
            start = at;
        }
        deliver(Arrival::Data(&data[start..]));
        data.clear();
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let state = &mut *self.state.borrow_mut();
        ready!(state.poll_flush(cx))?;
        if state.heard.suspended {
            return Poll::Pending;
        }
        let bytes = &bytes[..bytes.len().min(16 << 10)];
        if let Some(settings) = self.settings.get() {
            let (now, time) = (Instant::now(), settings.time_to_send(bytes.len()));
            // The buffers on the way hold no more than this.
            let longest = now + settings.time_to_send(BUFFER_LIMIT);
            self.busy_until
                .update(|until| longest.min(until.max(now) + time));
        }
        match &mut state.telnet {
            Some(telnet) => telnet.send(bytes, &mut state.outgoing),
            None => state.outgoing.extend_from_slice(bytes),
        }
        let _ = state.poll_flush(cx)?;
        Poll::Ready(Ok(bytes.len()))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(async move {
            match self.remote.protocol {
                Protocol::Rfc2217 => self.set_com_port_break(on).await,
                Protocol::Telnet if on => {
                    let command = [telnet::IAC, telnet::BRK];
                    self.state.borrow_mut().outgoing.extend(command);
                    self.wait_for(|_| Some(())).await
                }
                Protocol::Telnet => Ok(()),
                Protocol::Raw => Err("a tcp:// device cannot carry one".into()),
            }
        })
    }

    fn apply(&self, old: Settings, new: Settings) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(async move {
            if self.remote.protocol != Protocol::Rfc2217 {
                let remote = &self.remote;
                return Err(format!(
                    "{remote} cannot carry line settings; rfc2217:// can"
                ));
            }
            let outcome = self.set(Some(old), new).await;
            if outcome.is_err() {
                let _ = self.set(Some(new), old).await;
            }
            outcome
        })
    }

    fn close(&self) -> LocalFuture<'_, ()> {
        Box::pin(async {
            if self.remote.protocol == Protocol::Rfc2217 {
                let _ = self.set_com_port_break(false).await;
            }
        })
    }

    fn has_baud_rate(&self) -> bool {
        self.remote.protocol == Protocol::Rfc2217
    }

    fn unsent(&self) -> usize {
        self.state.borrow().outgoing.len()
    }

    fn modem(&self) -> LocalFuture<'_, Option<Modem>> {
        Box::pin(async { self.state.borrow().heard.modem })
    }
}

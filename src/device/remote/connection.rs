//! An open connection to another server's port or to a Unix socket, as a device.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::uplink::{Heard, Uplink};
use crate::config::Protocol;
use crate::device::interface::{Arrival, Breaks, Capabilities, Caveats, Device};
use crate::device::kept::KeptDevice;
use crate::error::{Error, Kind, Result};
use crate::line::{Change, Modem, Settings};
use crate::proto::rfc2217::{self, Message, Origin, Setting};
use crate::proto::telnet;
use crate::sys::{self, LocalFuture, spare, stream::Stream};

const OPENING_ANSWER_LIMIT: Duration = Duration::from_secs(3);
/// Counted from when the far line should have sent what we gave it, since an answer comes after that.
const ANSWER_LIMIT: Duration = Duration::from_secs(15);
/// What the buffers at the far end may hold. TCP shows no progress until much of it has gone.
const FAR_BUFFERS: usize = 512 << 10;
/// The most that is taken from the port's queue at once.
const PIECE: usize = 4 << 10;

pub struct Connection {
    /// Its URL.
    name: String,
    protocol: Protocol,
    state: RefCell<Uplink>,
    /// `None` until the server has taken the first ones.
    settings: Cell<Option<Settings>>,
    caveats: RefCell<Caveats>,
    /// When the far line should be idle, at the earliest.
    busy_until: Cell<Instant>,
    /// Whether a change has been sent that the server has not confirmed.
    is_in_doubt: Cell<bool>,
    is_handed_over: Cell<bool>,
}

impl Connection {
    pub(super) fn over(
        name: &str,
        protocol: Protocol,
        uplink: Uplink,
        settings: Option<Settings>,
    ) -> Self {
        Self {
            name: name.into(),
            protocol,
            state: RefCell::new(uplink),
            settings: Cell::new(settings),
            caveats: RefCell::default(),
            busy_until: Cell::new(Instant::now()),
            is_in_doubt: Cell::new(false),
            is_handed_over: Cell::new(false),
        }
    }

    /// Brings a connection of the last run to the settings of this one.
    pub(super) async fn resume(self, settings: Settings) -> Result<Self> {
        if self.protocol == Protocol::Rfc2217 && self.settings.get() != Some(settings) {
            self.set(self.settings.get(), settings).await?;
        }
        Ok(self)
    }

    pub async fn start(
        name: &str,
        protocol: Protocol,
        stream: Stream,
        settings: Settings,
    ) -> Result<Self> {
        let connection = Self::over(name, protocol, Uplink::new(stream, protocol), None);
        if protocol == Protocol::Rfc2217 {
            let agreement = connection.wait_for(|heard| heard.com_port).await;
            if let (Err(error), false) = (&agreement, connection.state.borrow().stream.is_plain()) {
                return Err(Error::denied(format_args!(
                    "cannot connect to {name}: {error} (is that port busy, or is our certificate refused?)"
                )));
            }
            if agreement != Ok(true) {
                return Err(Error::busy(format_args!(
                    "cannot connect to {name}: \
                     it did not agree to RFC 2217 (is that port busy, or plain telnet?)"
                )));
            }
            connection.send(&Message::LineMask(rfc2217::LINE_BREAK));
            // A busy ser2net agrees first, and hangs up afterwards.
            connection
                .set(None, settings)
                .await
                .map_err(|error| match error.kind() {
                    Kind::DeviceDown => Error::busy(format_args!("{error} (is that port busy?)")),
                    _ => error,
                })?;
        }
        Ok(connection)
    }

    fn send(&self, message: &Message) {
        message.encode(Origin::Client, &mut self.state.borrow_mut().outgoing);
    }

    async fn wait_for<T>(&self, found: impl Fn(&Heard) -> Option<T>) -> Result<T> {
        let lost = |error| Error::device_down(sys::cause(error));
        let waiting = poll_fn(|cx| {
            let mut state = self.state.borrow_mut();
            let _ = state.poll_flush(cx).map_err(lost)?;
            if let Some(found) = found(&state.heard) {
                return Poll::Ready(Ok(found));
            }
            let _ = state.poll_exchange(cx).map_err(lost)?;
            Poll::Pending
        });
        let limit = self
            .settings
            .get()
            .map_or(OPENING_ANSWER_LIMIT, |_| ANSWER_LIMIT);
        let outcome = timeout_at(self.busy_until.get().max(Instant::now()) + limit, waiting).await;
        outcome.unwrap_or_else(|_| Err(Error::timed_out("it did not answer")))
    }

    /// Sends each setting that differs from `old`, and checks the answers.
    async fn set(&self, old: Option<Settings>, new: Settings) -> Result<()> {
        use Setting::{Baud, DataBits, Dtr, Flow, Parity, Rts, StopBits};
        self.state.borrow_mut().heard.answers.clear();
        self.is_in_doubt.set(true);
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
        let mut caveats = self.caveats.borrow().clone();
        let mut unanswered = Vec::new();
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
            let outcome = match unanswered.is_empty() {
                true => self.wait_for(answer).await,
                false => answer(&self.state.borrow().heard).ok_or_else(|| Error::timed_out("")),
            };
            let cause = match outcome {
                // Some servers carry a request out and never answer it.
                Err(cause) if old.is_none() && cause.kind() == Kind::TimedOut => {
                    unanswered.push(key.as_str());
                    continue;
                }
                Ok(_) if !is_asked => continue,
                Ok(kept)
                    if *setting == Baud
                        && let Some(close) = Caveats::of_rate(new.baud, kept.baud) =>
                {
                    caveats = close;
                    continue;
                }
                Ok(kept) if kept == new => continue,
                Ok(kept) => Error::invalid(format_args!("it chose {kept}")),
                Err(cause) if cause.kind() == Kind::DeviceDown => {
                    let name = &self.name;
                    return Err(cause.context(format_args!("lost {name} while setting its line")));
                }
                Err(cause) => cause,
            };
            return Err(cause.context(format_args!("{} refused {key}", self.name)));
        }
        unanswered.dedup();
        if !unanswered.is_empty() {
            let (remote, keys) = (&self.name, unanswered.join(", "));
            caveats
                .warnings
                .push(format!("{remote} did not confirm {keys}"));
        }
        self.caveats.replace(caveats);
        self.settings.set(Some(new));
        self.is_in_doubt.set(false);
        self.busy_until.set(Instant::now());
        Ok(())
    }

    async fn set_com_port_break(&self, on: bool) -> Result<()> {
        self.state.borrow_mut().heard.answers.clear();
        if !on {
            self.send(&Message::Break(Some(false)));
            return self.wait_for(|_| Some(())).await;
        }
        // A request cannot be taken back, so a harmless one first shows that the server is listening.
        self.send(&Message::Set(Setting::Baud, Change::default()));
        let is_answer = |answer: &Message| matches!(answer, Message::Set(Setting::Baud, _));
        let listening = self.wait_for(|heard| heard.answers.iter().any(is_answer).then_some(()));
        listening.await.map_err(|error| error.context(&self.name))?;
        self.state.borrow_mut().heard.answers.clear();
        self.send(&Message::Break(Some(true)));
        let answer = self.wait_for(|heard| {
            heard.answers.iter().find_map(|answer| match answer {
                Message::Break(state) => *state,
                _ => None,
            })
        });
        match answer.await {
            Ok(true) => Ok(()),
            // The server will still come to it.
            Err(error) if error.kind() == Kind::TimedOut => Ok(()),
            refused => {
                self.send(&Message::Break(Some(false)));
                let cause = refused.err().unwrap_or_else(|| Error::denied("it refused"));
                Err(cause.context(&self.name))
            }
        }
    }
}

impl Device for Connection {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn capabilities(&self) -> Capabilities {
        let is_com_port = self.protocol == Protocol::Rfc2217;
        Capabilities {
            breaks: match self.protocol {
                Protocol::Rfc2217 => Breaks::Timed,
                Protocol::Telnet => Breaks::FarEnd,
                _ if self.name.starts_with("unix:") => {
                    Breaks::Lacking("a unix:// device cannot carry one")
                }
                _ => Breaks::Lacking("a tcp:// device cannot carry one"),
            },
            has_settings: is_com_port,
            has_baud_rate: is_com_port,
            has_modem_lines: is_com_port,
            has_window: false,
            ends_at_hangup: false,
            can_be_paused: true,
            step: FAR_BUFFERS,
        }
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
        spare::take_back(data);
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let state = &mut *self.state.borrow_mut();
        ready!(state.poll_flush(cx))?;
        if state.heard.suspended {
            return Poll::Pending;
        }
        let bytes = &bytes[..bytes.len().min(PIECE)];
        if let Some(settings) = self.settings.get() {
            let (now, time) = (Instant::now(), settings.time_to_send(bytes.len()));
            let longest = now + settings.time_to_send(FAR_BUFFERS);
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

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<()>> {
        Box::pin(async move {
            match self.protocol {
                Protocol::Rfc2217 => self.set_com_port_break(on).await,
                Protocol::Telnet if on => {
                    let command = [telnet::IAC, telnet::BRK];
                    self.state.borrow_mut().outgoing.extend(command);
                    self.wait_for(|_| Some(())).await
                }
                _ => Ok(()),
            }
        })
    }

    fn apply(&self, old: Settings, new: Settings) -> LocalFuture<'_, Result<()>> {
        Box::pin(async move {
            if self.protocol != Protocol::Rfc2217 {
                let remote = &self.name;
                return Err(Error::invalid(format_args!(
                    "{remote} cannot carry line settings; rfc2217:// can"
                )));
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
            if self.protocol == Protocol::Rfc2217 && !self.is_handed_over.get() {
                let _ = self.set_com_port_break(false).await;
            }
        })
    }

    fn hand_over(&self, kept: &mut KeptDevice) -> bool {
        if self.protocol == Protocol::Rfc2217 {
            self.send(&Message::Break(Some(false)));
        }
        let mut state = self.state.borrow_mut();
        let _ = state.poll_flush(&mut Context::from_waker(Waker::noop()));
        kept.uplink = state
            .keep(self.settings.get().filter(|_| !self.is_in_doubt.get()))
            .map(Box::new);
        self.is_handed_over.set(kept.has_connection());
        kept.has_connection()
    }

    fn caveats(&self) -> Caveats {
        self.caveats.borrow().clone()
    }

    fn unsent(&self) -> usize {
        let state = self.state.borrow();
        state.outgoing.len() + state.stream.socket().unacknowledged()
    }

    fn modem(&self) -> LocalFuture<'_, Option<Modem>> {
        Box::pin(async { self.state.borrow().heard.modem })
    }
}

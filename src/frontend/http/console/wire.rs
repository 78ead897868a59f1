//! A WebSocket as a session's wire. Binary frames are the console's bytes, and text frames all else.

use std::collections::VecDeque;
use std::io;
use std::os::fd::AsFd;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::{self, Message};

use super::messages::{Order, Report};
use super::view::View;
use crate::error::Error;
use crate::frontend::http::answer::encode;
use crate::frontend::http::visit::unreadable;
use crate::frontend::http::websocket::WebSocket;
use crate::port::{Event, Place};
use crate::proto::Window;
use crate::proto::menu::Command;
use crate::session::{Session, Wire};
use crate::sys::socket::{self, Socket};
use crate::sys::{Alarm, LocalFuture};

/// A long message is typed in pieces, so that the bound on a client's queued input holds.
const PIECE: usize = 64 << 10;
const LONGEST_ORDER: usize = 1 << 10;
/// Not all that a view shows has an event.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const LOOK_AFTER_EVENT: Duration = Duration::from_millis(20);
/// A browser cannot ping, so this is how the page knows that the connection lives.
const REPEAT_EVERY: Duration = Duration::from_secs(10);

pub struct Console {
    pub socket: WebSocket,
    login_end: Option<LocalFuture<'static, Error>>,
    untyped: Bytes,
    /// Output that is in no frame yet, and the place at its end.
    loose: (Vec<u8>, Option<Place>),
    frames: VecDeque<Message>,
    /// Of all frames since the last whole flush.
    framed_bytes: usize,
    tells_places: bool,
    last_place: Option<Place>,
    is_paused: bool,
    viewer: Option<Viewer>,
}

/// Keeps a terminal's client up to date with the `View`.
pub struct Viewer {
    stood_back: bool,
    last: Option<(View, Instant)>,
    next_look: Instant,
    alarm: Alarm,
}

impl Viewer {
    pub fn new(stood_back: bool) -> Self {
        Self {
            stood_back,
            last: None,
            next_look: Instant::now(),
            alarm: Alarm::default(),
        }
    }

    fn poll_news(&mut self, cx: &mut Context<'_>, session: &Session) -> Option<Message> {
        if !self.alarm.has_come(cx, self.next_look) {
            return None;
        }
        self.next_look = Instant::now() + LOOK_EVERY;
        self.alarm.has_come(cx, self.next_look);
        let view = View::of(session, self.stood_back);
        let is_known = |(last, at): &(View, Instant)| *last == view && at.elapsed() < REPEAT_EVERY;
        if self.last.as_ref().is_some_and(is_known) {
            return None;
        }
        let (view, _) = self.last.insert((view, Instant::now()));
        Some(Message::text(encode(&Report::State(view))))
    }
}

impl Console {
    pub fn new(
        socket: WebSocket,
        login_end: LocalFuture<'static, Error>,
        tells_places: bool,
        viewer: Option<Viewer>,
    ) -> Self {
        Self {
            socket,
            login_end: Some(login_end),
            untyped: Bytes::new(),
            loose: Default::default(),
            frames: VecDeque::new(),
            framed_bytes: 0,
            tells_places,
            last_place: None,
            is_paused: false,
            viewer,
        }
    }

    pub fn report(&mut self, report: &Report<'_>) {
        self.frame_output();
        self.push(Message::text(encode(report)));
    }

    fn push(&mut self, frame: Message) {
        self.framed_bytes += frame.len();
        self.frames.push_back(frame);
    }

    /// The place goes first. After its bytes, it could be lost while they were not.
    fn frame_output(&mut self) {
        let (bytes, place) = std::mem::take(&mut self.loose);
        if let Some(Place { run, offset }) = place {
            let place = format!("{run}-{offset}");
            self.push(Message::text(encode(&Report::Place { place })));
        }
        if place.is_some() || !bytes.is_empty() {
            self.push(Message::binary(bytes));
        }
    }

    fn look_soon(&mut self) {
        if let Some(viewer) = &mut self.viewer {
            viewer.next_look = viewer.next_look.min(Instant::now() + LOOK_AFTER_EVENT);
        }
    }

    fn obey(&mut self, text: &str, session: &mut Session) -> Result<(), Error> {
        if text.len() > LONGEST_ORDER {
            return Err(Error::invalid(format!(
                "a text frame has at most {LONGEST_ORDER} bytes"
            )));
        }
        self.look_soon();
        match serde_json::from_str(text).map_err(|error| unreadable("a text frame", error))? {
            Order::Break => session.send_break(),
            Order::Take => session.obey(Command::TakeKeyboard)?,
            Order::Repaint => session.obey(Command::Repaint)?,
            Order::Stty => session.obey(Command::TypeWindowSize)?,
            Order::Pause { paused } => self.is_paused = paused,
            Order::Resize { cols, rows } => {
                let window = Some(Window {
                    cols: cols.get(),
                    rows: rows.get(),
                });
                let is_new = session.seat().window.get() != window;
                session.seat().set_window(window);
                if is_new && self.viewer.is_some() && session.port().is_drawn() {
                    session.obey(Command::Repaint)?;
                }
            }
        }
        Ok(())
    }

    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), tungstenite::Error>> {
        while !self.frames.is_empty() {
            ready!(self.socket.poll_ready_unpin(cx))?;
            if let Some(frame) = self.frames.pop_front() {
                self.socket.start_send_unpin(frame)?;
            }
        }
        self.socket.poll_flush_unpin(cx)
    }
}

fn closed() -> io::Error {
    io::Error::other("connection closed")
}

fn io_error(error: tungstenite::Error) -> io::Error {
    match error {
        tungstenite::Error::Io(error) => error,
        tungstenite::Error::Protocol(ProtocolError::ResetWithoutClosingHandshake) => closed(),
        other => io::Error::other(other),
    }
}

impl Wire for Console {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        if self.untyped.is_empty() {
            match ready!(self.socket.poll_next_unpin(cx))
                .transpose()
                .map_err(io_error)?
            {
                Some(Message::Binary(bytes)) => self.untyped = bytes,
                Some(Message::Text(text)) => {
                    if let Err(error) = self.obey(&text, session) {
                        session.say(error.message());
                    }
                }
                // A WebSocket has no half-close to linger after.
                Some(Message::Close(_)) | None => return Poll::Ready(Err(closed())),
                Some(_) => {}
            }
        }
        if !self.untyped.is_empty() {
            session.typed(&self.untyped.split_to(self.untyped.len().min(PIECE)));
        }
        Poll::Ready(Ok(true))
    }

    fn send(&mut self, data: &[u8]) {
        self.loose.0.extend_from_slice(data);
    }

    fn send_aside(&mut self, text: &str) {
        for text in text.lines() {
            self.report(&Report::Notice { text });
        }
    }

    fn note_place(&mut self, place: Place) {
        if self.tells_places && self.last_place.replace(place) != Some(place) {
            self.loose.1 = Some(place);
        }
    }

    /// After an error, what waited is gone.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.frame_output();
        let sent = ready!(self.poll_send(cx));
        self.frames.clear();
        self.framed_bytes = 0;
        Poll::Ready(sent.map_err(io_error))
    }

    fn backlog(&self) -> usize {
        self.loose.0.len() + self.framed_bytes
    }

    fn socket(&self) -> Option<&Socket> {
        Some(self.socket.get_ref().socket())
    }

    fn has_closed(&mut self, _: &mut Session, probe: bool) -> bool {
        if probe {
            self.push(Message::Ping(Bytes::new()));
        }
        socket::signs(self.socket.get_ref().socket().as_fd()).closed
    }

    fn poll_chores(&mut self, cx: &mut Context<'_>, session: &mut Session) {
        if let Some(Poll::Ready(reason)) = self.login_end.as_mut().map(|end| end.as_mut().poll(cx))
        {
            self.login_end = None;
            session.seat().discard_input();
            session.end(reason, true);
        }
        // A client that reads nothing is given no more news than fits.
        let has_room = self.backlog() < 4 * PIECE;
        let viewer = self.viewer.as_mut().filter(|_| has_room);
        if let Some(news) = viewer.and_then(|viewer| viewer.poll_news(cx, session)) {
            self.push(news);
        }
    }

    fn on_event(&mut self, _: &Event) {
        self.look_soon();
    }

    fn wants_output(&self) -> bool {
        !self.is_paused
    }
}

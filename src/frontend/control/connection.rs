//! The daemon's end of one control connection, which is also the wire of `rackline connect`.

use std::future::poll_fn;
use std::io;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::error::Error;
use crate::frontend::kept::KeptControl;
use crate::frontend::link::{KeptLink, Link};
use crate::proto::Window;
use crate::proto::control::REQUEST_LIMIT;
use crate::proto::frame::{self, Decoder, Kind};
use crate::service::Request;
use crate::session::{Session, Wire};
use crate::sys::socket::{self, Socket};
use crate::sys::{self, spare};

const CHECK_EVERY: Duration = Duration::from_millis(250);

pub struct Connection {
    stream: Socket,
    frames: Decoder,
    out: Vec<u8>,
    has_ended_input: bool,
}

impl Connection {
    pub fn new(stream: Socket) -> Self {
        Self {
            stream,
            frames: Decoder::new(REQUEST_LIMIT),
            out: Vec::new(),
            has_ended_input: false,
        }
    }

    pub(super) fn keep(&self) -> (Option<KeptLink>, KeptControl) {
        let own = KeptControl {
            unread: self.frames.rest().into(),
            has_ended_input: self.has_ended_input,
        };
        (KeptLink::new(self.stream.as_fd(), &self.out), own)
    }

    pub(super) fn revive(link: Link, kept: KeptControl) -> Self {
        let mut own = Self::new(link.socket().clone());
        // The new session has to meet the end of the input too.
        let mut unread = Vec::new();
        if kept.has_ended_input {
            frame::encode(Kind::End, &[], &mut unread);
        }
        own.frames.push(&[unread, kept.unread].concat());
        Self {
            out: link.out,
            ..own
        }
    }

    /// `false` at the end of the stream.
    fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<bool>> {
        sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
            self.frames.push(buffer.filled());
            Poll::Ready(Ok(!buffer.filled().is_empty()))
        })
    }

    pub async fn request(&mut self) -> Result<Request, Error> {
        loop {
            match self.frames.next_frame()? {
                Some((Kind::Message, json)) => {
                    return serde_json::from_slice(json).map_err(|error| {
                        let error: String = error.to_string().chars().take(200).collect();
                        Error::invalid(format!("the daemon does not know this request; is it another version? ({error})"))
                    });
                }
                Some(_) => return Err("a request must come first".into()),
                None => {}
            }
            if !poll_fn(|cx| self.poll_fill(cx)).await.map_err(sys::cause)? {
                return Err("the request was cut short".into());
            }
        }
    }

    /// Resolves once the client has gone, which is more than having finished its request.
    pub async fn abandoned(&mut self) {
        let mut byte = [0];
        while let Ok(1..) = tokio::io::AsyncReadExt::read(&mut self.stream, &mut byte).await {}
        while !self.is_reset() {
            tokio::time::sleep(CHECK_EVERY).await;
        }
    }

    pub async fn notify(&mut self, text: &str) {
        self.send_aside(text);
        let _ = poll_fn(|cx| self.poll_flush(cx)).await;
    }

    pub async fn respond(mut self, json: &[u8]) {
        frame::encode(Kind::Message, json, &mut self.out);
        let _ = poll_fn(|cx| self.poll_flush(cx)).await;
    }
}

impl Wire for Connection {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        let mut found = false;
        loop {
            match self.frames.next_frame().map_err(io::Error::other)? {
                Some((Kind::Data, data)) => session.typed(data),
                Some((Kind::Window, size)) => session.seat().set_window(Window::from_bytes(size)),
                Some((Kind::End, _)) => {
                    self.has_ended_input = true;
                    return Poll::Ready(Ok(false));
                }
                Some(_) => {}
                None if found => return Poll::Ready(Ok(true)),
                None => match ready!(self.poll_fill(cx))? {
                    true => continue,
                    false => return Poll::Ready(Err(io::Error::other("connection closed"))),
                },
            }
            found = true;
        }
    }

    fn send(&mut self, data: &[u8]) {
        spare::lend(&mut self.out, data.len());
        frame::encode(Kind::Data, data, &mut self.out);
    }

    fn send_aside(&mut self, text: &str) {
        frame::encode(Kind::Notice, text.as_bytes(), &mut self.out);
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.out.is_empty() {
            let written = ready!(Pin::new(&mut self.stream).poll_write(cx, &self.out));
            self.out
                .drain(..*written.as_ref().unwrap_or(&self.out.len()));
            written?;
        }
        spare::take_back(&mut self.out);
        Poll::Ready(Ok(()))
    }

    fn backlog(&self) -> usize {
        self.out.len()
    }

    fn has_closed(&mut self, _: &mut Session, _: bool) -> bool {
        socket::signs(self.stream.as_fd()).closed
    }

    fn is_reset(&self) -> bool {
        socket::signs(self.stream.as_fd()).reset
    }

    /// After the end of its input the session reads no more, but the client can still go.
    fn poll_chores(&mut self, cx: &mut Context<'_>, session: &mut Session) {
        while self.has_ended_input
            && let Poll::Ready(has_more) = self.poll_fill(cx)
        {
            // All that can still come is a window's size.
            while let Ok(Some(_)) = self.frames.next_frame() {}
            if !matches!(has_more, Ok(true)) {
                return session.end("connection closed", false);
            }
        }
    }
}

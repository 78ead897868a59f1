//! A client's connection, with or without TLS, and the bytes that wait to go out on it.

use std::future::poll_fn;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::timeout;

use crate::sys::handover::Receipt;
use crate::sys::socket::{self, Socket};
use crate::sys::stream::Stream;
use crate::sys::{self, spare};
use crate::text::base64;

/// Closing with input unread would reset the connection, and take our last words with it.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

pub struct Link {
    pub stream: Stream,
    pub out: Vec<u8>,
    /// How much of `out` has been written.
    sent: usize,
}

/// A connection between two runs.
#[derive(Serialize, Deserialize)]
pub struct KeptLink {
    pub connection: Receipt,
    #[serde(with = "base64")]
    pub unsent: Vec<u8>,
}

impl KeptLink {
    pub fn new(connection: BorrowedFd<'_>, unsent: &[u8]) -> Option<Self> {
        Some(Self {
            connection: Receipt::of(connection).ok()?,
            unsent: unsent.into(),
        })
    }
}

impl Link {
    pub fn new(socket: Socket) -> Self {
        Self {
            stream: Stream::plain(socket),
            out: Vec::new(),
            sent: 0,
        }
    }

    pub fn keep(&self) -> Option<KeptLink> {
        KeptLink::new(self.socket().as_fd(), &self.out[self.sent..])
    }

    pub fn revive(kept: KeptLink) -> Option<Self> {
        let socket = Socket::inherit(kept.connection.claim()?).ok()?;
        Some(Self {
            out: kept.unsent,
            ..Self::new(socket)
        })
    }

    /// Reads once, and gives `take` the bytes and the output buffer. `false` is the end of input.
    pub fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        take: impl FnOnce(&[u8], &mut Vec<u8>),
    ) -> Poll<io::Result<bool>> {
        sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut buffer))?;
            if !buffer.filled().is_empty() {
                take(buffer.filled(), &mut self.out);
            }
            Poll::Ready(Ok(!buffer.filled().is_empty()))
        })
    }

    /// After an error, what waited is gone.
    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut outcome = Ok(());
        while self.sent < self.out.len() && outcome.is_ok() {
            let sent = self.sent;
            match Pin::new(&mut self.stream).poll_write(cx, &self.out[sent..]) {
                Poll::Ready(written) => outcome = written.map(|count| self.sent += count),
                Poll::Pending => {
                    if sent >= self.out.len() / 2 {
                        self.out.drain(..std::mem::take(&mut self.sent));
                    }
                    return Poll::Pending;
                }
            }
        }
        spare::take_back(&mut self.out);
        self.sent = 0;
        outcome?;
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    /// `out`, with room for about `coming` bytes.
    pub fn out_for(&mut self, coming: usize) -> &mut Vec<u8> {
        spare::lend(&mut self.out, coming);
        &mut self.out
    }

    pub fn backlog(&self) -> usize {
        self.out.len() - self.sent
    }

    pub fn socket(&self) -> &Socket {
        self.stream.socket()
    }

    pub fn has_closed(&self) -> bool {
        socket::signs(self.socket().as_fd()).closed
    }

    /// Urgent data cannot pass through TLS. If it `is_likely`, the kernel is asked even with no event.
    pub fn has_urgent_data(&self, is_likely: bool) -> bool {
        let is_there = || is_likely && socket::signs(self.socket().as_fd()).urgent;
        self.stream.is_plain() && (self.socket().has_urgent_data() || is_there())
    }

    pub async fn close(&mut self) {
        let closing = async {
            poll_fn(|cx| self.poll_flush(cx)).await?;
            poll_fn(|cx| Pin::new(&mut self.stream).poll_shutdown(cx)).await?;
            while poll_fn(|cx| self.poll_read(cx, |_, _| {})).await? {}
            io::Result::Ok(())
        };
        let _ = timeout(CLOSE_LIMIT, closing).await;
    }
}

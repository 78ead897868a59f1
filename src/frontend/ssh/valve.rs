//! The back pressure on an SSH client.
//!
//! russh refills a channel's window by itself, and reads and writes in one loop, so a handler that
//! waited for room would stop the client's output too. Instead, the socket that russh reads has
//! nothing while the queues are full. That holds up the input of all of a connection's sessions.

use std::io;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use super::queue::Queues;
use crate::sys::socket::{self, Socket};

/// While the socket is not read, this is how often we look whether the client is still there.
const CHECK_EVERY: Duration = Duration::from_millis(250);

/// The socket, as russh is given it.
pub struct Valve {
    socket: Socket,
    queues: Queues,
    next_check: Option<Pin<Box<Sleep>>>,
    /// No more can come than the kernel holds, and each session has to learn of the end behind it.
    peer_has_closed: bool,
}

impl Valve {
    pub fn new(socket: Socket, queues: Queues) -> Self {
        Self {
            socket,
            queues,
            next_check: None,
            peer_has_closed: false,
        }
    }
}

impl AsyncRead for Valve {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        while !self.peer_has_closed && self.queues.poll_room(cx).is_pending() {
            let check = self
                .next_check
                .get_or_insert_with(|| Box::pin(sleep(CHECK_EVERY)));
            ready!(check.as_mut().poll(cx));
            self.next_check = None;
            self.peer_has_closed = socket::signs(self.socket.as_fd()).closed;
        }
        Pin::new(&mut self.socket).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Valve {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

//! The one ordered queue from russh to a connection's task, and the back pressure on it.
//!
//! russh reads and writes in one loop, so a handler that waited for room would stop the
//! client's output too. Instead, the socket that russh reads has nothing while the queue is full.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

use super::handler::Message;
use crate::sys::socket::Socket;

const LIMIT: usize = 64 << 10;
/// What a message counts for, besides its data.
const MESSAGE_COST: usize = 256;

#[derive(Clone, Default)]
struct Level(Arc<Mutex<(usize, Option<Waker>)>>);

impl Level {
    /// The cost of what is queued, and the reader that waits for it to fall.
    fn lock(&self) -> MutexGuard<'_, (usize, Option<Waker>)> {
        crate::sys::lock(&self.0)
    }

    fn lower(&self, cost: usize) {
        let (level, reader) = &mut *self.lock();
        *level = level.saturating_sub(cost);
        if let Some(reader) = reader.take_if(|_| *level < LIMIT) {
            reader.wake();
        }
    }
}

fn cost(message: &Message) -> usize {
    match message {
        Message::Data(data) => MESSAGE_COST + data.len(),
        _ => MESSAGE_COST,
    }
}

pub fn new(socket: Socket) -> (Valve, Outbox, Inbox) {
    let (level, (sender, receiver)) = (Level::default(), mpsc::unbounded_channel());
    (
        Valve(socket, level.clone()),
        Outbox(sender, level.clone()),
        Inbox(receiver, level),
    )
}

#[derive(Clone)]
pub struct Outbox(UnboundedSender<Message>, Level);

impl Outbox {
    /// Once the inbox is closed, the channel is closing, and its input is of no use.
    pub fn send(&self, message: Message) {
        let cost = cost(&message);
        if self.0.send(message).is_ok() {
            self.1.lock().0 += cost;
        }
    }
}

pub struct Inbox(UnboundedReceiver<Message>, Level);

impl Inbox {
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        Poll::Ready(ready!(self.0.poll_recv(cx)).inspect(|message| self.1.lower(cost(message))))
    }

    pub async fn recv(&mut self) -> Option<Message> {
        std::future::poll_fn(|cx| self.poll_recv(cx)).await
    }

    pub fn close(&mut self) {
        self.0.close();
        self.1.lower(usize::MAX);
    }
}

/// The socket, as russh is given it.
pub struct Valve(Socket, Level);

impl AsyncRead for Valve {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if let (LIMIT.., reader) = &mut *self.1.lock() {
            *reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Valve {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

//! What a session needs of a protocol.

use std::io;
use std::os::fd::AsFd;
use std::task::{Context, Poll};

use super::parts::Session;
use crate::port::{Event, Place};
use crate::sys::socket::{self, Socket};

/// One protocol's end of a session. Only `poll_receive` and `poll_flush` do I/O.
pub trait Wire {
    /// Reads once, and gives the session what the client meant. `false` is the end of its input.
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>>;

    /// Encodes bytes of the stream.
    fn send(&mut self, data: &[u8]);

    /// Sends text that is no part of the stream. Only a pipe is given any.
    fn send_aside(&mut self, _text: &str) {}

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>>;

    /// How many bytes wait to be flushed.
    fn backlog(&self) -> usize;

    /// The TCP connection, if this session has it to itself.
    fn socket(&self) -> Option<&Socket> {
        None
    }

    /// Whether the client is gone altogether, rather than done with sending.
    fn is_reset(&self) -> bool {
        self.socket()
            .is_some_and(|own| socket::signs(own.as_fd()).reset)
    }

    /// Called now and then while the client's input is not being read, to learn if it has gone.
    /// With `probe`, the wire may send something harmless to find out.
    fn has_closed(&mut self, session: &mut Session, probe: bool) -> bool;

    /// The protocol's own work, such as answers that have become ready.
    fn poll_chores(&mut self, _cx: &mut Context<'_>, _session: &mut Session) {}

    /// Says how far the output that it has been given reaches.
    fn note_place(&mut self, _place: Place) {}

    /// Called at the event's place in the stream.
    fn on_event(&mut self, _event: &Event) {}

    fn takes_input(&self) -> bool {
        true
    }

    fn wants_output(&self) -> bool {
        true
    }
}

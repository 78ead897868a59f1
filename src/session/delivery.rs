//! Tells a client that reads slowly from one that has stopped, and sees its last output out.

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Instant;

use super::wire::Wire;
use crate::line::Settings;
use crate::sys::Alarm;
use crate::sys::socket::Socket;

/// TCP makes room in steps of about this size, so a steady reader shows nothing in between.
const STEP: usize = 96 << 10;
/// How long output waits for a client that reads none. At 300 bytes a second, a step takes 5.5 min.
pub const PATIENCE: Duration = Duration::from_secs(600);
const LEAST_CLOSING_PATIENCE: Duration = Duration::from_secs(60);
/// All the time that a client gets for its last words, if it leaves or is sent away.
const LAST_WORDS_LIMIT: Duration = Duration::from_secs(5);
const LOOK_EVERY: Duration = Duration::from_millis(500);

/// The patience once nothing more will come: enough for a reader as fast as the line.
pub fn closing_patience(settings: Settings) -> Duration {
    let step = Duration::from_secs(settings.time_to_send(STEP).as_secs());
    step.clamp(LEAST_CLOSING_PATIENCE, PATIENCE)
}

pub fn stall_reason(patience: Duration) -> String {
    format!("it read nothing for {} s", patience.as_secs())
}

fn unsent(wire: &impl Wire) -> usize {
    wire.backlog() + wire.socket().map_or(0, Socket::unsent)
}

/// Resets the connection. Returns how many bytes are lost with it, or 0 if it is not this session's alone.
pub fn abandon(wire: &impl Wire) -> usize {
    let Some(socket) = wire.socket() else {
        return 0;
    };
    let lost = unsent(wire);
    socket.abandon();
    lost
}

/// Watches output that waits for a client.
pub struct Stall {
    next_look: Instant,
    unsent: usize,
    moved_at: Instant,
}

impl Default for Stall {
    fn default() -> Self {
        let now = Instant::now();
        Self {
            next_look: now + LOOK_EVERY,
            unsent: usize::MAX,
            moved_at: now,
        }
    }
}

impl Stall {
    /// For how long the client has read nothing, each time that a look is due.
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        alarm: &mut Alarm,
        wire: &impl Wire,
    ) -> Option<Duration> {
        if !alarm.has_come(cx, self.next_look) {
            return None;
        }
        let now = Instant::now();
        if unsent(wire) < std::mem::replace(&mut self.unsent, unsent(wire)) {
            self.moved_at = now;
        }
        self.next_look = now + LOOK_EVERY;
        alarm.has_come(cx, self.next_look);
        Some(now - self.moved_at)
    }
}

/// Sends what is left, for as long as the client reads some within `patience`, or else briefly.
/// Returns how many bytes were given up.
pub async fn finish(wire: &mut impl Wire, patience: Option<Duration>) -> usize {
    let (mut stall, mut alarm) = (Stall::default(), Alarm::default());
    let deadline = Instant::now() + LAST_WORDS_LIMIT;
    poll_fn(|cx| {
        let flushed = wire.poll_flush(cx);
        let Some(patience) = patience else {
            let is_over = flushed.is_ready() || alarm.has_come(cx, deadline);
            return if is_over {
                Poll::Ready(wire.backlog())
            } else {
                Poll::Pending
            };
        };
        // After a close, the kernel soon gives up on what a slow reader has no room for yet.
        match flushed {
            Poll::Ready(Ok(())) if unsent(wire) == 0 => Poll::Ready(0),
            Poll::Ready(Err(_)) => Poll::Ready(0),
            _ if wire.is_reset() => Poll::Ready(0),
            _ => match stall.poll(cx, &mut alarm, wire) {
                Some(stalled) if stalled >= patience => {
                    Poll::Ready(wire.backlog().max(abandon(wire)))
                }
                _ => Poll::Pending,
            },
        }
    })
    .await
}

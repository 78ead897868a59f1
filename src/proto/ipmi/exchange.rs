//! How a conversation with a BMC is driven, and how an unanswered request is repeated.

use std::time::{Duration, Instant};

/// After each other call on it, `transmit` is called until it gives nothing, and again at `deadline`.
pub trait Exchange {
    /// Ignores whatever is malformed, forged or late.
    fn receive(&mut self, datagram: &[u8], now: Instant);

    /// Runs the timers, and gives the next datagram to send.
    fn transmit(&mut self, now: Instant) -> Option<Vec<u8>>;

    fn deadline(&self) -> Option<Instant>;
}

/// How often a request is sent, and how long each try is waited for.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    pub tries: u8,
    pub wait: Duration,
}

pub enum Turn {
    Wait,
    Send,
    GiveUp,
}

pub struct Retry {
    left: Patience,
    pub due: Instant,
}

impl Retry {
    pub fn new(left: Patience, now: Instant) -> Self {
        Self { left, due: now }
    }

    pub fn turn(&mut self, now: Instant) -> Turn {
        if now < self.due {
            return Turn::Wait;
        }
        let Some(tries) = self.left.tries.checked_sub(1) else {
            return Turn::GiveUp;
        };
        (self.left.tries, self.due) = (tries, now + self.left.wait);
        Turn::Send
    }
}

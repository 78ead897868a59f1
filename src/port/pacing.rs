//! Pauses between characters and lines, for a device that cannot keep up with its own line.

use std::task::Context;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::Access;
use crate::sys::Alarm;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pacing {
    pub char_delay: Option<Duration>,
    pub line_delay: Option<Duration>,
}

impl Pacing {
    pub fn of(access: &Access) -> Self {
        Self {
            char_delay: access.char_delay,
            line_delay: access.line_delay,
        }
    }

    /// What to write next, and the pause that follows it. CR LF is one line end.
    pub(super) fn next_piece(self, bytes: &[u8]) -> (&[u8], Option<Duration>) {
        let ends_line = |at: usize| bytes[at] == b'\n' || bytes.get(at + 1) != Some(&b'\n');
        let searched = match (self.char_delay, self.line_delay) {
            (None, None) => return (bytes, None),
            (Some(_), _) => &bytes[..1],
            (None, Some(_)) => bytes,
        };
        match memchr::memchr2_iter(b'\r', b'\n', searched).find(|&at| ends_line(at)) {
            Some(at) => (&bytes[..=at], self.line_delay.max(self.char_delay)),
            None => (searched, self.char_delay),
        }
    }

    /// About how long all the pauses in these bytes last.
    pub(super) fn pauses_in(self, bytes: &[u8]) -> Duration {
        let count = |end| memchr::memchr_iter(end, bytes).count() as u32;
        let lines = self.line_delay.map(|d| d * count(b'\r').max(count(b'\n')));
        lines.unwrap_or_default() + self.char_delay.unwrap_or_default() * bytes.len() as u32
    }
}

/// Keeps the pauses. Each is for the device, so it starts when its piece has gone down the wire.
#[derive(Default)]
pub struct Pacer {
    /// When the paced bytes so far will have gone.
    sent_at: Option<Instant>,
    not_before: Option<Instant>,
    is_after_cr: bool,
    alarm: Alarm,
}

impl Pacer {
    pub fn may_write(&mut self, cx: &mut Context<'_>, next: u8) -> bool {
        self.not_before.take_if(|end| self.alarm.has_come(cx, *end));
        // The LF of a CR LF may come by itself, and the pause belongs after it.
        self.not_before.is_none() || (self.is_after_cr && next == b'\n')
    }

    pub fn wrote(&mut self, bytes: &[u8], pacing: Pacing, take: Duration, pause: Option<Duration>) {
        self.is_after_cr = pacing.char_delay.is_none() && bytes.ends_with(b"\r");
        if pacing == Pacing::default() {
            return;
        }
        let now = Instant::now();
        let sent_at = self.sent_at.map_or(now, |earlier| earlier.max(now)) + take;
        self.sent_at = Some(sent_at);
        self.not_before = pause.map(|pause| sent_at + pause).or(self.not_before);
    }
}

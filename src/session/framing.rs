//! Holds output until a frame is whole, and looks in it for the text that ends the connection.

use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use tokio::time::Instant;

use crate::config::{Access, Gather, Silence};
use crate::line::Settings;
use crate::sys::Alarm;

/// Modbus RTU ends a frame after three and a half characters of silence.
const AUTO_CHARACTERS: usize = 4;
/// USB delivers in steps of a millisecond, whatever the rate.
const LEAST_AUTO: Duration = Duration::from_millis(2);

/// Text that is looked for in a stream, wherever that is cut.
struct Marker {
    text: Arc<[u8]>,
    /// The end of what came before, which may be the start of the text.
    tail: Vec<u8>,
}

impl Marker {
    fn new(text: &Option<Arc<[u8]>>) -> Option<Self> {
        Some(Self {
            text: text.clone()?,
            tail: Vec::new(),
        })
    }

    /// How many bytes of `data` it takes to complete the text. The next call goes on after them.
    fn find(&mut self, data: &[u8]) -> Option<usize> {
        let (before, length) = (self.tail.len(), self.text.len());
        self.tail.extend(data.iter().take(length - 1));
        let across = memchr::memmem::find(&self.tail, &self.text).map(|at| at + length - before);
        let end = across.or_else(|| Some(memchr::memmem::find(data, &self.text)? + length));
        self.tail.truncate(before);
        self.tail
            .extend(&data[data.len().saturating_sub(length - 1)..]);
        let kept = if end.is_some() { 0 } else { length - 1 };
        self.tail.drain(..self.tail.len().saturating_sub(kept));
        end
    }
}

pub struct Framing {
    gather: Gather,
    until: Option<Marker>,
    close_on: Option<Marker>,
    held: Vec<u8>,
    /// When the first and the last of `held` came.
    times: (Instant, Instant),
    /// The text of `close_on` has come.
    pub is_closed: bool,
}

impl Framing {
    pub fn new(access: &Access) -> Option<Box<Self>> {
        (access.gather.is_on() || access.close_on.is_some()).then(|| {
            Box::new(Self {
                gather: access.gather.clone(),
                until: Marker::new(&access.gather.until),
                close_on: Marker::new(&access.close_on),
                held: Vec::new(),
                times: (Instant::now(), Instant::now()),
                is_closed: false,
            })
        })
    }

    pub fn suits(&self, access: &Access) -> bool {
        self.gather == access.gather
            && self.close_on.as_ref().map(|marker| &marker.text) == access.close_on.as_ref()
    }

    pub fn push(&mut self, mut data: &[u8], send: &mut impl FnMut(&[u8])) {
        if let Some(end) = self.close_on.as_mut().and_then(|marker| marker.find(data)) {
            (data, self.is_closed) = (&data[..end], true);
        }
        if !self.gather.is_on() {
            return send(data);
        }
        let now = Instant::now();
        while !data.is_empty() {
            let fitting = &data[..data.len().min(self.gather.max_size - self.held.len())];
            let end = self.until.as_mut().and_then(|marker| marker.find(fitting));
            let (piece, rest) = data.split_at(end.unwrap_or(fitting.len()));
            self.times = (
                if self.held.is_empty() {
                    now
                } else {
                    self.times.0
                },
                now,
            );
            self.held.extend_from_slice(piece);
            if end.is_some() || self.held.len() == self.gather.max_size {
                self.release(send);
            }
            data = rest;
        }
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    pub fn release(&mut self, send: &mut impl FnMut(&[u8])) {
        if !self.held.is_empty() {
            send(&self.held);
            self.held.clear();
        }
    }

    /// Whether what is held has waited long enough. If not, the task is woken when it has.
    pub fn is_due(&self, cx: &mut Context<'_>, alarm: &mut Alarm, line: Settings) -> bool {
        let silence = match self.gather.silence {
            Some(Silence::Auto) => line.time_to_send(AUTO_CHARACTERS).max(LEAST_AUTO),
            Some(Silence::Fixed(time)) => time,
            None => self.gather.max_delay,
        };
        let deadline = (self.times.0 + self.gather.max_delay).min(self.times.1 + silence);
        !self.held.is_empty() && alarm.has_come(cx, deadline)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marker_is_found_wherever_the_stream_is_cut() {
        let stream = b"abaabaaabaab";
        for size in 1..=stream.len() {
            let mut marker = Marker::new(&Some(b"aaab"[..].into())).unwrap();
            let mut pieces = stream.chunks(size).enumerate();
            let end = pieces.find_map(|(at, piece)| Some(at * size + marker.find(piece)?));
            assert_eq!(end, Some(9), "in pieces of {size}");
        }
    }
}

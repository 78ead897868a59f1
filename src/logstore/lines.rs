//! Cuts a device's stream into records, holding an unfinished line for a short while.

use std::time::{Instant, SystemTime};

use super::record::{Kind, MAX_TEXT, Records};

const USUAL_LINE: usize = 120;

/// When some bytes came from the device, and by when they have to be written.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub time: SystemTime,
    pub due: Instant,
}

struct Unfinished {
    bytes: Vec<u8>,
    first: Arrival,
    last: Arrival,
}

/// Takes no heap memory between lines.
#[derive(Default)]
pub struct LineCutter {
    held: Option<Unfinished>,
}

impl LineCutter {
    pub fn push(&mut self, mut bytes: &[u8], arrival: Arrival, out: &mut Records) {
        while !bytes.is_empty() {
            let window = &bytes[..bytes.len().min(MAX_TEXT)];
            let newline = memchr::memchr(b'\n', window);
            let (piece, rest) = bytes.split_at(newline.map_or(window.len(), |at| at + 1));
            bytes = rest;
            if newline.is_some() && self.held.is_none() {
                push_output(piece, arrival.time, out);
                continue;
            }
            let held = self.held.get_or_insert_with(|| Unfinished {
                bytes: Vec::with_capacity(USUAL_LINE),
                first: arrival,
                last: arrival,
            });
            held.bytes.extend_from_slice(piece);
            held.last = arrival;
            while without_ending(&held.bytes).len() > MAX_TEXT {
                held.write_front(char_start(&held.bytes, MAX_TEXT), out);
            }
            if newline.is_some() {
                self.flush(out);
            }
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.held.as_ref().map_or(0, |held| held.bytes.len())
    }

    pub fn due(&self) -> Option<Instant> {
        self.held.as_ref().map(|held| held.first.due)
    }

    /// Writes what is due. Half of a character or of a CR LF that came later may wait its turn.
    pub fn expire(&mut self, now: Instant, out: &mut Records) {
        let Some(held) = self.held.as_mut().filter(|held| held.first.due <= now) else {
            return;
        };
        let complete = complete_len(&held.bytes);
        if held.last.due > now && (1..held.bytes.len()).contains(&complete) {
            held.write_front(complete, out);
        } else {
            self.flush(out);
        }
    }

    pub fn flush(&mut self, out: &mut Records) {
        if let Some(held) = self.held.take() {
            push_output(&held.bytes, held.first.time, out);
        }
    }
}

impl Unfinished {
    fn write_front(&mut self, len: usize, out: &mut Records) {
        out.push(self.first.time, Kind::Part, &self.bytes[..len]);
        self.bytes.drain(..len);
        self.first = self.last;
    }
}

fn push_output(bytes: &[u8], time: SystemTime, out: &mut Records) {
    match bytes.strip_suffix(b"\r\n") {
        Some(text) => out.push(time, Kind::Line, text),
        None => out.push(time, Kind::Part, bytes),
    }
}

/// A last CR counts as an ending too, since its LF may follow.
fn without_ending(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// The start of the UTF-8 character that covers the byte at `at`, or `at` itself in binary data.
fn char_start(bytes: &[u8], at: usize) -> usize {
    (at.saturating_sub(3)..=at)
        .rfind(|&index| bytes.get(index).is_some_and(|byte| byte & 0xc0 != 0x80))
        .unwrap_or(at)
}

/// The length of `bytes` without a last CR or the first bytes of a character.
fn complete_len(bytes: &[u8]) -> usize {
    let last = char_start(bytes, bytes.len().saturating_sub(1));
    match str::from_utf8(&bytes[last..]) {
        Ok("\r") => last,
        Err(error) if error.error_len().is_none() => last,
        _ => bytes.len(),
    }
}

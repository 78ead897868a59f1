//! A stretch of a log as an asciicast, version 2. Events become its markers.

use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::json;

use super::record::{Kind, Record};
use super::stretch::{Span, Stretch};
use crate::text::printable;

/// A log does not have the size of a window. This one fits both a VT100 and a PC's text mode.
const SIZE: (u16, u16) = (80, 25);

pub struct Cast {
    port: String,
    stretch: Stretch,
    span: Span,
    /// The time of the last record, and its place in the cast.
    clock: Option<(SystemTime, Duration)>,
    piece: Vec<u8>,
}

impl Cast {
    /// Fails with `NotFound` if the port has no log.
    pub fn open(dir: &Path, port: &str, span: Span) -> io::Result<Self> {
        Ok(Self {
            port: port.into(),
            stretch: Stretch::open(dir, port, span, false, None)?,
            span,
            clock: None,
            piece: Vec::new(),
        })
    }

    pub fn is_raw(&self) -> bool {
        self.stretch.is_raw()
    }

    pub fn has_begun(&self) -> bool {
        self.clock.is_some()
    }

    /// Appends a bounded piece, which may be empty, or returns false at the end.
    pub fn read(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        if !self.stretch.read(&mut self.piece)? {
            return Ok(false);
        }
        let mut output = Vec::new();
        for record in Record::parse_all(&self.piece).filter(|it| self.span.has(it.stamp())) {
            let Some(time) = record.time() else { continue };
            let place = match self.clock {
                // A cast cannot go back, though the wall clock can.
                Some((last, place)) => place + time.duration_since(last).unwrap_or_default(),
                None => {
                    writeln!(out, "{}", header(&self.port, time))?;
                    Duration::ZERO
                }
            };
            self.clock = Some((time, place));
            output.clear();
            record.output(&mut output);
            let (code, text) = match record.kind {
                Kind::Event => ('m', printable(&String::from_utf8_lossy(record.text))),
                _ => ('o', String::from_utf8_lossy(&output).into_owned()),
            };
            let (seconds, text) = (place.as_secs_f64(), in_ascii(&text));
            writeln!(out, "[{seconds:.3}, \"{code}\", {text}]")?;
        }
        Ok(true)
    }
}

fn header(port: &str, start: SystemTime) -> serde_json::Value {
    json!({
        "version": 2,
        "width": SIZE.0,
        "height": SIZE.1,
        "timestamp": start.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs(),
        "title": port,
    })
}

/// A JSON string. JSON allows C1 controls as they are, and a terminal would obey them.
fn in_ascii(text: &str) -> String {
    let mut out = String::new();
    for unit in json!(text).to_string().encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..=b'~') => out.push(byte.into()),
            _ => out += &format!("\\u{unit:04x}"),
        }
    }
    out
}

//! Prints the lines that a search found. Nothing of a log reaches a terminal as a control.

use std::io::Write;

use serde_json::json;

use super::scan::Line;
use crate::text::{Finder, printable};

const DIM: &str = "\x1b[2m";
const PORT: &str = "\x1b[35m";
const EVENT: &str = "\x1b[36m";
const HIT: &str = "\x1b[1;31m";
const PLAIN: &str = "\x1b[m";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Plain,
    Coloured,
    /// One object on each line.
    Json,
}

pub struct Listing {
    style: Style,
    name_width: usize,
    has_context: bool,
    has_begun: bool,
}

impl Listing {
    pub fn new(style: Style, ports: &[String], has_context: bool) -> Self {
        Self {
            style,
            name_width: ports.iter().map(String::len).max().unwrap_or(0),
            has_context,
            has_begun: false,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.has_begun
    }

    pub fn print(&mut self, port: &str, line: &Line, finder: &Finder, out: &mut Vec<u8>) {
        let safe = |bytes| printable(&String::from_utf8_lossy(bytes));
        let (stamp, width) = (safe(line.stamp.as_bytes()), self.name_width);
        let (port, mark) = (printable(port), if line.is_event { '#' } else { '|' });
        let is_later = std::mem::replace(&mut self.has_begun, true);
        if is_later && self.has_context && line.follows_a_skip && self.style != Style::Json {
            out.extend_from_slice(b"--\n");
        }
        let _ = match self.style {
            Style::Plain => writeln!(out, "{stamp} {port:width$} {mark} {}", safe(&line.text)),
            Style::Coloured => {
                let (ink, mut from) = (if line.is_event { EVENT } else { PLAIN }, 0);
                let _ = write!(out, "{DIM}{stamp}{PLAIN} {PORT}{port:width$}{ink} {mark} ");
                for hit in finder.matches_in(&line.text).filter(|_| line.is_hit) {
                    let (before, text) = (&line.text[from..hit.start], &line.text[hit.clone()]);
                    let _ = write!(out, "{}{HIT}{}{PLAIN}{ink}", safe(before), safe(text));
                    from = hit.end;
                }
                writeln!(out, "{}{PLAIN}", safe(&line.text[from..]))
            }
            Style::Json => {
                let object = json!({
                    "time": stamp,
                    "port": port,
                    "event": line.is_event,
                    "match": line.is_hit,
                    "text": safe(&line.text),
                });
                writeln!(out, "{object}")
            }
        };
    }
}

//! The records of a port's log between two times, found by seeking.

use std::io;
use std::path::Path;
use std::time::SystemTime;

use super::chain::Chain;
use super::reader::Logs;
use super::record::{Record, Stamp, whole_lines};

#[derive(Clone, Copy)]
pub struct Span {
    since: Stamp,
    until: Stamp,
}

impl Span {
    pub fn new(since: Option<SystemTime>, until: Option<SystemTime>) -> Self {
        Self {
            since: since.map_or(Stamp::FIRST, Stamp::of),
            until: until.map_or(Stamp::LAST, Stamp::of),
        }
    }

    pub fn has(&self, stamp: Stamp) -> bool {
        (self.since..=self.until).contains(&stamp)
    }
}

/// It has some records on either side of its span too, of which lines and context are made.
pub struct Stretch {
    /// None once the span is over.
    records: Option<Chain>,
    until: Stamp,
    is_raw: bool,
}

impl Stretch {
    /// Fails with `NotFound` if the port has no log.
    pub fn open(
        dir: &Path,
        port: &str,
        span: Span,
        follow: bool,
        highest: Option<u32>,
    ) -> io::Result<Self> {
        let mut logs = Logs::open(dir, port, follow, highest)?;
        logs.records.rewind_to_start();
        if span.since > Stamp::FIRST {
            logs.records.seek(span.since)?;
        }
        Ok(Self {
            records: Some(logs.records),
            until: span.until,
            is_raw: logs.has_raw_file,
        })
    }

    /// Whether the port's latest output is in `NAME.raw`, so that the records have only events.
    pub fn is_raw(&self) -> bool {
        self.is_raw
    }

    /// Fills `piece` with the next whole records. False if there are none for now.
    pub fn read(&mut self, piece: &mut Vec<u8>) -> io::Result<bool> {
        let Some(records) = &mut self.records else {
            return Ok(false);
        };
        if !records.read(piece)? {
            return Ok(false);
        }
        let last = &piece[whole_lines(&piece[..piece.len() - 1])..];
        if Record::parse(last).is_some_and(|record| record.stamp() > self.until) {
            self.records = None;
        }
        Ok(true)
    }
}

//! Gives a port's log back, as records that are safe to print or as the device's own stream.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::SystemTime;

use super::chain::{Chain, Extent};
use super::files::{Content, Series};
use super::record::{Kind, Record};
use crate::text::{escape, printable};

#[derive(Clone, Copy, Debug, Default)]
pub struct Query {
    /// Start this many records before the end; with `raw`, this many lines of output.
    pub lines: Option<usize>,
    /// Go on with what is written later.
    pub follow: bool,
    /// Give the device's stream instead of records.
    pub raw: bool,
}

/// Both series of a port's files.
pub struct Logs {
    pub records: Chain,
    raw: Chain,
    /// Whether the port's latest output is in `NAME.raw`.
    pub has_raw_file: bool,
}

impl Logs {
    /// Fails with `NotFound` if the port has no log. `highest` is the number of its oldest file, if that is known.
    pub fn open(dir: &Path, port: &str, follow: bool, highest: Option<u32>) -> io::Result<Self> {
        let extent = match follow {
            true => Extent::Follow,
            false => Extent::Stored,
        };
        let series = |content| Series::new(dir, port, content).listed_up_to(highest);
        let mut records = open_chain(dir, port, series(Content::Records), extent)?;
        let raw = open_chain(dir, port, series(Content::Raw), extent)?;
        let has_raw_file = match raw.modified() {
            Some(time) => !has_output_after(&mut records, time)?,
            None if records.modified().is_some() => false,
            None => return Err(no_log(dir, port)),
        };
        Ok(Self {
            records,
            raw,
            has_raw_file,
        })
    }
}

pub struct Reader {
    records: Chain,
    /// The raw files, if the query is for the device's stream.
    raw: Option<Chain>,
    has_raw_file: bool,
    piece: Vec<u8>,
}

impl Reader {
    /// Fails with `NotFound` if the port has no log.
    pub fn open(dir: &Path, port: &str, query: Query) -> io::Result<Self> {
        let Logs {
            mut records,
            mut raw,
            has_raw_file,
        } = Logs::open(dir, port, query.follow, None)?;
        // The stream's past comes from the mode that was used last. The other chain starts at
        // its end, so that a follower carries on when the mode changes.
        let (record_lines, raw_lines) = match query.raw && has_raw_file {
            true => (Some(0), query.lines),
            false => (query.lines, Some(0)),
        };
        let ends_line = |bytes: &[u8]| bytes.last().map(|&byte| byte == b'\n');
        if query.raw {
            let mut output = Vec::new();
            keep_last(&mut raw, raw_lines, ends_line)?;
            keep_last(&mut records, record_lines, |line| {
                ends_line(Record::output_of(line, &mut output))
            })?;
        } else {
            keep_last(&mut records, record_lines, |_| Some(true))?;
        }
        Ok(Self {
            records,
            raw: query.raw.then_some(raw),
            has_raw_file,
            piece: Vec::new(),
        })
    }

    /// Whether the port's latest output is in `NAME.raw`, so that the records show only events.
    pub fn has_raw_file(&self) -> bool {
        self.has_raw_file
    }

    /// Appends a bounded piece, which may be empty, or returns false if there is none for now.
    pub fn read(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let piece = &mut self.piece;
        let Some(raw) = &mut self.raw else {
            let more = self.records.read(piece)?;
            make_safe(piece, out);
            return Ok(more);
        };
        // The mode that gave output last is read first, which keeps the order when it changes.
        for from_raw in [self.has_raw_file, !self.has_raw_file] {
            let before = out.len();
            if from_raw && raw.read(piece)? {
                out.extend_from_slice(piece);
            } else if !from_raw && self.records.read(piece)? {
                Record::parse_all(piece).for_each(|record| record.output(out));
            } else {
                continue;
            }
            if out.len() > before {
                self.has_raw_file = from_raw;
            }
            return Ok(true);
        }
        Ok(false)
    }
}

fn open_chain(dir: &Path, port: &str, series: Series, extent: Extent) -> io::Result<Chain> {
    // The name may come from a client, and must not lead out of the folder.
    if port.contains(['/', '\0']) {
        return Err(no_log(dir, port));
    }
    Chain::open(series, extent).map_err(|error| {
        let (port, dir) = (printable(port), dir.display());
        let message = format!("cannot open the files of {port} in {dir}: {error}");
        io::Error::new(error.kind(), message)
    })
}

fn no_log(dir: &Path, port: &str) -> io::Error {
    let message = format!("{} has no log in {}", printable(port), dir.display());
    io::Error::new(ErrorKind::NotFound, message)
}

fn has_output_after(records: &mut Chain, time: SystemTime) -> io::Result<bool> {
    let mut found = false;
    records.rewind(|line| {
        Record::parse(line).is_some_and(|record| {
            let later = record.time().is_some_and(|stamp| stamp > time);
            found = later && record.kind != Kind::Event;
            found || !later
        })
    })?;
    Ok(found)
}

/// Puts the cursor before the last `lines` lines of output, of which the last may be unfinished.
/// `ends_line` tells if a stored line's output ends one, and gives `None` if it has no output.
fn keep_last(
    chain: &mut Chain,
    lines: Option<usize>,
    mut ends_line: impl FnMut(&[u8]) -> Option<bool>,
) -> io::Result<()> {
    let Some(lines) = lines else {
        chain.rewind_to_start();
        return Ok(());
    };
    let mut seen = 0;
    chain.rewind(|line| {
        seen += usize::from(ends_line(line).is_some_and(|ends| ends || seen == 0));
        lines == 0 || seen > lines
    })
}

/// Escapes what the writer would have escaped, which leaves an untouched record as it is.
fn make_safe(mut lines: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr2(b'\n', b'\\', lines) {
        escape(&lines[..at], out);
        out.push(lines[at]);
        lines = &lines[at + 1..];
    }
    escape(lines, out);
}

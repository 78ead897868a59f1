//! The format of one record: a UTC time, a mark and escaped text on a line of its own.

use std::io::Write;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::text::{escape, unescape};

/// The most bytes of text in a record, before escaping and without the line ending.
pub const MAX_TEXT: usize = 4096;
/// No record is longer than this on disk, where one byte of text can take four.
pub const MAX_RECORD: usize = 4 * MAX_TEXT + 64;

const STAMP_LEN: usize = "2026-12-24T03:07:41.120Z".len();
/// The last second of the year 9999, past which a stamp would grow a digit.
const LAST_STAMP: Duration = Duration::from_secs(253_402_300_799);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    /// Output that ended with CR LF, which is left out of the text.
    Line = b'|',
    /// Any other output.
    Part = b'+',
    Event = b'#',
}

/// A record's time as it is written, in which form it sorts by time too.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp([u8; STAMP_LEN]);

impl Stamp {
    pub const FIRST: Self = Self([0; STAMP_LEN]);
    pub const LAST: Self = Self([u8::MAX; STAMP_LEN]);

    pub fn of(time: SystemTime) -> Self {
        let (mut stamp, time) = (Self::FIRST, time.clamp(UNIX_EPOCH, UNIX_EPOCH + LAST_STAMP));
        let _ = write!(
            &mut stamp.0[..],
            "{}",
            humantime::format_rfc3339_millis(time)
        );
        stamp
    }

    pub fn is_long_after(self, earlier: Self) -> bool {
        const SECONDS: usize = "2026-12-24T03:07:41".len();
        let pause = || self.time()?.duration_since(earlier.time()?).ok();
        self.0[..SECONDS] != earlier.0[..SECONDS] && pause() > Some(Duration::from_secs(10))
    }

    fn time(&self) -> Option<SystemTime> {
        humantime::parse_rfc3339(str::from_utf8(&self.0).ok()?).ok()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// Whole records on their way to a file.
#[derive(Default)]
pub struct Records {
    pub bytes: Vec<u8>,
    stamp: Stamp,
    stamp_time: Option<SystemTime>,
}

impl Records {
    pub fn push(&mut self, time: SystemTime, kind: Kind, text: &[u8]) {
        if self.stamp_time != Some(time) {
            self.stamp_time = Some(time);
            self.stamp = Stamp::of(time);
        }
        self.bytes.extend_from_slice(self.stamp.as_bytes());
        self.bytes.extend_from_slice(&[b' ', kind as u8, b' ']);
        escape(text, &mut self.bytes);
        self.bytes.push(b'\n');
    }

    pub fn push_event(&mut self, time: SystemTime, text: &str) {
        let text = &text[..text.floor_char_boundary(MAX_TEXT)];
        self.push(time, Kind::Event, text.as_bytes());
    }
}

/// One record as it stands in a file.
pub struct Record<'a> {
    stamp: &'a [u8; STAMP_LEN],
    pub kind: Kind,
    /// Still escaped.
    pub text: &'a [u8],
}

impl<'a> Record<'a> {
    #[inline]
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        let (stamp, [b' ', mark, b' ', text @ ..]) = line.split_first_chunk()? else {
            return None;
        };
        let kinds = [Kind::Line, Kind::Part, Kind::Event];
        let kind = kinds.into_iter().find(|kind| *kind as u8 == *mark)?;
        Some(Self { stamp, kind, text })
    }

    /// The records in `bytes`, without the lines that are none.
    pub fn parse_all(bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        bytes.split(|&byte| byte == b'\n').filter_map(Self::parse)
    }

    pub fn stamp(&self) -> Stamp {
        Stamp(*self.stamp)
    }

    pub fn time(&self) -> Option<SystemTime> {
        self.stamp().time()
    }

    /// The device's bytes that a stored line stands for, which are none if it is no record.
    pub fn output_of<'b>(line: &[u8], buffer: &'b mut Vec<u8>) -> &'b [u8] {
        buffer.clear();
        if let Some(record) = Record::parse(line) {
            record.output(buffer);
        }
        buffer
    }

    /// Appends the device's bytes that this record stands for.
    pub fn output(&self, out: &mut Vec<u8>) {
        if self.kind != Kind::Event {
            unescape(self.text, out);
        }
        if self.kind == Kind::Line {
            out.extend_from_slice(b"\r\n");
        }
    }
}

/// The length of the whole lines at the start of `bytes`.
pub fn whole_lines(bytes: &[u8]) -> usize {
    memchr::memrchr(b'\n', bytes).map_or(0, |at| at + 1)
}

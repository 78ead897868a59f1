//! A piece of a log as the lines that a person saw, in one text for the regex to run over.

use crate::logstore::record::{Kind, Record, Stamp};
use crate::text::{SeenLine, unescape};

/// After these events, output does not go on from where it stopped.
const INTERRUPTIONS: [&[u8]; 4] = [b"start", b"stop", b"device down", b"gap"];

#[derive(Default)]
pub struct Page {
    /// Each line ends in LF.
    pub text: Vec<u8>,
    pub entries: Vec<Entry>,
    output: Vec<u8>,
}

pub struct Entry {
    pub start: usize,
    /// Of a line in several records, the last one's.
    pub stamp: Stamp,
    pub is_event: bool,
}

/// A port's line that has not ended yet.
#[derive(Default)]
pub struct Unfinished {
    line: SeenLine,
    stamp: Stamp,
    /// What a follower has been shown of it.
    shown: Option<Vec<u8>>,
}

impl Page {
    pub fn clear(&mut self) {
        self.text.clear();
        self.entries.clear();
    }

    pub fn line(&self, index: usize) -> &[u8] {
        let next = self.entries.get(index + 1);
        &self.text[self.entries[index].start..next.map_or(self.text.len(), |next| next.start) - 1]
    }

    pub fn add_records(&mut self, records: &[u8], rest: &mut Unfinished) {
        let next_escape = |from| memchr::memchr(b'\\', &records[from..]).map(|at| from + at);
        let (mut start, mut escape) = (0, next_escape(0));
        for end in memchr::memchr_iter(b'\n', records) {
            let is_plain = escape.is_none_or(|at| at > end);
            if !is_plain {
                escape = next_escape(end);
            }
            match Record::parse(&records[start..end]) {
                Some(record) if is_plain && record.kind == Kind::Line && rest.line.is_blank() => {
                    self.push(record.stamp(), false, record.text);
                }
                Some(record) => self.add_record(&record, rest),
                None => {}
            }
            start = end + 1;
        }
    }

    fn add_record(&mut self, record: &Record<'_>, rest: &mut Unfinished) {
        let mut bytes = std::mem::take(&mut self.output);
        bytes.clear();
        if record.kind == Kind::Event {
            if INTERRUPTIONS.iter().any(|it| record.text.starts_with(it)) {
                self.finish(rest);
            }
            unescape(record.text, &mut bytes);
            bytes.retain(|&byte| byte != b'\n');
            self.push(record.stamp(), true, &bytes);
        } else {
            record.output(&mut bytes);
            rest.stamp = record.stamp();
            let Unfinished { line, stamp, shown } = rest;
            line.feed(&bytes, &mut |text| self.push_new(*stamp, text, shown));
        }
        self.output = bytes;
    }

    pub fn finish(&mut self, Unfinished { line, stamp, shown }: &mut Unfinished) {
        line.cut(&mut |text| self.push_new(*stamp, text, shown));
    }

    /// Adds the line as it stands, and lets it go on.
    pub fn preview(&mut self, Unfinished { line, stamp, shown }: &mut Unfinished) {
        if !line.text().is_empty() {
            self.push_new(*stamp, line.text(), shown);
            *shown = Some(line.text().to_vec());
        }
    }

    fn push_new(&mut self, stamp: Stamp, text: &[u8], shown: &mut Option<Vec<u8>>) {
        if shown.take().is_none_or(|shown| shown != text) {
            self.push(stamp, false, text);
        }
    }

    #[inline]
    fn push(&mut self, stamp: Stamp, is_event: bool, text: &[u8]) {
        self.entries.push(Entry {
            start: self.text.len(),
            stamp,
            is_event,
        });
        self.text.extend_from_slice(text);
        self.text.push(b'\n');
    }
}

//! A piece of a log as the lines that a person saw, in one text for the regex to run over.

use memchr::memmem;

use crate::logstore::record::{Kind, Record, Stamp, whole_lines};
use crate::text::{Finder, SeenLine, unescape};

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
    /// What has been shown of it.
    shown: Option<Vec<u8>>,
}

/// Where something next stands in a piece, kept until it has been passed.
struct Ahead(Option<usize>);

impl Ahead {
    fn from(&mut self, bytes: &[u8], start: usize, find: impl Fn(&[u8]) -> Option<usize>) -> usize {
        self.0.take_if(|at| *at < start);
        *self
            .0
            .get_or_insert_with(|| find(&bytes[start..]).map_or(usize::MAX, |at| start + at))
    }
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

    /// With `only`, it leaves out lines that cannot match, which is most of the work.
    pub fn add_records(&mut self, records: &[u8], rest: &mut Unfinished, only: Option<&Finder>) {
        let parts = memmem::Finder::new(b"Z + ");
        let (mut escape, mut part, mut chance) = (Ahead(None), Ahead(None), Ahead(None));
        let mut start = 0;
        while start < records.len() {
            let escape = escape.from(records, start, |bytes| memchr::memchr(b'\\', bytes));
            if let Some(finder) = only.filter(|_| rest.line.is_blank() && rest.shown.is_none()) {
                let part = part.from(records, start, |bytes| parts.find(bytes));
                let chance = chance.from(records, start, |bytes| finder.first_chance(bytes));
                // The last record tells how far the log has been read.
                let next = escape.min(part).min(chance).min(records.len() - 1);
                start += whole_lines(&records[start..next]);
            }
            let len = memchr::memchr(b'\n', &records[start..]);
            let end = len.map_or(records.len(), |len| start + len);
            match Record::parse(&records[start..end]) {
                Some(record)
                    if escape > end && record.kind == Kind::Line && rest.line.is_blank() =>
                {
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
        // A hung device's last words belong to their own time, however late their line ends.
        if !rest.line.is_blank() && record.stamp().is_long_after(rest.stamp) {
            self.preview(rest);
        }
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

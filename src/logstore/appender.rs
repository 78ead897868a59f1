//! Appends to a port's current file, keeping it within its size and free of half records.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use super::backlog::Progress;
use super::files::{Content, Series, same_file};
use super::record::{MAX_RECORD, whole_lines};
use crate::config::LogOptions;

/// How long the open file is trusted to still stand under its name.
const CHECK_EVERY: Duration = Duration::from_secs(1);

pub struct Appender {
    pub series: Series,
    open: Option<OpenFile>,
    /// Bytes of a half record that were cut off on opening, for the owner to take and report.
    pub torn: u64,
    progress: Progress,
}

struct OpenFile {
    file: File,
    size: u64,
    checked: Instant,
}

impl Appender {
    pub fn new(series: Series, progress: Progress) -> Self {
        Self {
            series,
            open: None,
            torn: 0,
            progress,
        }
    }

    pub fn close(&mut self) {
        self.open = None;
    }

    pub fn ensure_open(&mut self) -> io::Result<()> {
        self.open = Some(self.take_open()?);
        Ok(())
    }

    /// Writes `bytes`. After an error they are left as the part that is not on disk.
    pub fn append(&mut self, bytes: &mut &[u8], options: LogOptions) -> io::Result<()> {
        let content = self.series.content;
        while !bytes.is_empty() {
            // An error drops the file, so that the next try starts from what is really on disk.
            let mut open = self.take_open()?;
            self.progress.step();
            match open.fitting(bytes, options.max_size, content) {
                0 => {
                    drop(open);
                    self.series.rotate(options.keep, &self.progress)?;
                }
                len => {
                    self.progress.add_written(len);
                    open.write(bytes, len, content)?;
                    self.open = Some(open);
                }
            }
        }
        Ok(())
    }

    fn take_open(&mut self) -> io::Result<OpenFile> {
        let checked = Instant::now();
        if let Some(open) = self.open.take() {
            if checked - open.checked < CHECK_EVERY {
                return Ok(open);
            }
            let held = open.file.metadata()?;
            let named = self.series.stat(0)?;
            if named.is_some_and(|named| same_file(&named, &held)) && held.len() == open.size {
                return Ok(OpenFile { checked, ..open });
            }
        }
        let file = self.series.open_to_append()?;
        if self.series.content == Content::Records {
            self.torn += end_at_a_record(&file)?;
        }
        let size = file.metadata()?.len();
        Ok(OpenFile {
            file,
            size,
            checked,
        })
    }
}

impl OpenFile {
    /// How many of `bytes` belong in this file. An empty one takes a record of any size.
    fn fitting(&self, bytes: &[u8], max_size: u64, content: Content) -> usize {
        let room = usize::try_from(max_size.max(1).saturating_sub(self.size));
        let within = &bytes[..bytes.len().min(room.unwrap_or(usize::MAX))];
        match (content, whole_lines(within)) {
            (Content::Raw, _) => within.len(),
            (Content::Records, 0) if self.size == 0 => {
                memchr::memchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1)
            }
            (Content::Records, len) => len,
        }
    }

    /// Moves the first `len` of `bytes` into the file.
    fn write(&mut self, bytes: &mut &[u8], len: usize, content: Content) -> io::Result<()> {
        let mut done = 0;
        let result = loop {
            match self.file.write(&bytes[done..len]) {
                Ok(0) => break Err(ErrorKind::WriteZero.into()),
                Ok(count) => done += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => break Err(error),
            }
            if done == len {
                break Ok(());
            }
        };
        if result.is_err() && content == Content::Records {
            done = whole_lines(&bytes[..done]);
            // If the disk refuses this as well, it is done when the file is next opened.
            let _ = end_at_a_record(&self.file);
        }
        self.size += done as u64;
        *bytes = &bytes[done..];
        result
    }
}

/// Cuts off a last record that has no end, and returns how many bytes it had.
fn end_at_a_record(mut file: &File) -> io::Result<u64> {
    let size = file.metadata()?.len();
    let mut tail = vec![0; size.min(MAX_RECORD as u64) as usize];
    let start = size - tail.len() as u64;
    file.read_exact_at(&mut tail, start)?;
    let torn = tail.len() - whole_lines(&tail);
    if torn == 0 {
        return Ok(0);
    }
    // What is too long to be a record is someone else's, and an append-only file cannot be cut.
    // Either gets a line end instead.
    if torn < MAX_RECORD && file.set_len(size - torn as u64).is_ok() {
        return Ok(torn as u64);
    }
    file.write_all(b"\n").map(|()| 0)
}

//! Reads a port's rotated files and its current one as a single stream, while rotation goes on.

use std::collections::VecDeque;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::FileExt;
use std::thread;
use std::time::{Duration, SystemTime};

use super::files::{Content, Series, same_file};
use super::record::{MAX_RECORD, Record, Stamp, whole_lines};

const PIECE: usize = 4 * MAX_RECORD;
const SNAPSHOT_TRIES: usize = 2000;

/// An open file, which no rename or unlink can take away, and its state when it was opened.
struct Link {
    file: File,
    metadata: Metadata,
    /// How much of it counts, unless it is followed.
    len: u64,
}

/// How much of a log a chain covers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// All that is there now.
    Stored,
    /// That, and what is written later.
    Follow,
    /// The newer files. Every port asks at the start, when each cannot afford to list the folder.
    Recent,
}

pub struct Chain {
    series: Series,
    extent: Extent,
    /// Oldest first.
    links: VecDeque<Link>,
    /// The index of a link, and the offset in it at which reading goes on.
    cursor: (usize, u64),
    /// The files of the last snapshot.
    known: Vec<Metadata>,
}

impl Chain {
    pub fn open(series: Series, extent: Extent) -> io::Result<Self> {
        let mut chain = Self {
            series,
            extent,
            links: VecDeque::new(),
            cursor: (0, 0),
            known: Vec::new(),
        };
        chain.add_new_files()?;
        Ok(chain)
    }

    /// When the newest file was last written, if there is one.
    pub fn modified(&self) -> Option<SystemTime> {
        self.links.back()?.metadata.modified().ok()
    }

    /// Leaves out all that was written since the newest file was `then`.
    pub fn end_at(&mut self, then: &Metadata) {
        // A file that was deleted meanwhile can have passed its inode number on.
        let is_it =
            |now: &Metadata| same_file(now, then) && now.created().ok() == then.created().ok();
        while self
            .links
            .pop_back_if(|link| !is_it(&link.metadata))
            .is_some()
        {}
        if let Some(link) = self.links.back_mut() {
            link.len = link.len.min(then.len());
        }
    }

    /// Shows `stop` the lines from the last one backward, and puts the cursor after the first
    /// that it accepts, or else at the very start. A very long line is shown in pieces.
    pub fn rewind(&mut self, mut stop: impl FnMut(&[u8]) -> bool) -> io::Result<()> {
        let mut buffer = vec![0; PIECE];
        // The current file may end in a record that is still being written.
        let mut skip_unfinished = self.series.content == Content::Records;
        for (index, link) in self.links.iter().enumerate().rev() {
            let mut end = link.len;
            while end > 0 {
                let start = end.saturating_sub(PIECE as u64);
                let len = link.read_at(&mut buffer[..(end - start) as usize], start)?;
                let mut piece = &buffer[..len];
                if std::mem::take(&mut skip_unfinished) {
                    piece = &piece[..whole_lines(piece)];
                }
                let mut shown = false;
                while let Some((_, front)) = piece.split_last() {
                    let (before, line) = piece.split_at(whole_lines(front));
                    if before.is_empty() && start > 0 && shown {
                        // This line may begin earlier, so it is read again with the next piece.
                        break;
                    }
                    if stop(line) {
                        self.cursor = (index, start + piece.len() as u64);
                        return Ok(());
                    }
                    (piece, shown) = (before, true);
                }
                end = start + piece.len() as u64;
            }
            skip_unfinished = false;
        }
        self.rewind_to_start();
        Ok(())
    }

    pub fn rewind_to_start(&mut self) {
        self.cursor = (0, 0);
    }

    /// Puts the cursor at a record somewhat before the first of this time, by bisection.
    pub fn seek(&mut self, time: Stamp) -> io::Result<()> {
        let mut buffer = vec![0; 2 * MAX_RECORD];
        self.rewind_to_start();
        for (index, link) in self.links.iter().enumerate().rev() {
            let mut is_earlier = |offset| -> io::Result<bool> {
                let record = link.record_after(offset, &mut buffer)?;
                Ok(record.is_some_and(|(_, stamp)| stamp < time))
            };
            if !is_earlier(0)? {
                continue;
            }
            let (mut low, mut high) = (0, link.len);
            while high - low > MAX_RECORD as u64 {
                let middle = low.midpoint(high);
                *(if is_earlier(middle)? {
                    &mut low
                } else {
                    &mut high
                }) = middle;
            }
            // A line's earlier pieces, and a hit's context, stand before that.
            let (index, offset) = match (low.checked_sub(PIECE as u64), index.checked_sub(1)) {
                (None, Some(older)) => (older, self.links[older].len.saturating_sub(PIECE as u64)),
                (offset, _) => (index, offset.unwrap_or(0)),
            };
            let start = self.links[index].record_after(offset, &mut buffer)?;
            self.cursor = (index, start.map_or(offset, |(offset, _)| offset));
            break;
        }
        Ok(())
    }

    /// Fills `piece` with the next bytes, in whole lines if they are records. False at the end.
    pub fn read(&mut self, piece: &mut Vec<u8>) -> io::Result<bool> {
        loop {
            // A file is only left after it was read to its end with its successor already known.
            if self.read_link(piece)? {
                return Ok(true);
            }
            if self.links.len() > 1 {
                self.cursor = (1, 0);
            } else if !(self.extent == Extent::Follow
                && self.has_moved()?
                && self.add_new_files()?)
            {
                return Ok(false);
            }
        }
    }

    fn read_link(&mut self, piece: &mut Vec<u8>) -> io::Result<bool> {
        self.links.drain(..std::mem::take(&mut self.cursor.0));
        let Some(link) = self.links.front() else {
            piece.clear();
            return Ok(false);
        };
        let offset = &mut self.cursor.1;
        let mut end = link.len;
        if self.extent == Extent::Follow {
            end = link.file.metadata()?.len();
            if end < *offset {
                // Someone emptied the file.
                *offset = 0;
            }
        }
        piece.resize(end.saturating_sub(*offset).min(PIECE as u64) as usize, 0);
        let mut len = link.read_at(piece, *offset)?;
        let whole = whole_lines(&piece[..len]);
        let records = self.series.content == Content::Records;
        // A line with no end is waited for, unless it can never get one or is no record at all.
        if records && (whole > 0 || (len < PIECE && self.links.len() == 1)) {
            len = whole;
        }
        piece.truncate(len);
        *offset += len as u64;
        if records && len > 0 && whole == 0 {
            piece.push(b'\n');
        }
        Ok(len > 0)
    }

    /// Whether the current file is one that this chain does not hold yet.
    fn has_moved(&self) -> io::Result<bool> {
        Ok(match (self.series.stat(0)?, self.links.back()) {
            (Some(current), Some(held)) => !same_file(&current, &held.metadata),
            (current, _) => current.is_some(),
        })
    }

    /// Appends the files that are newer than all held so far, and tells whether there were any.
    fn add_new_files(&mut self) -> io::Result<bool> {
        let mut found = snapshot(&self.series, self.extent)?;
        let all = found.iter().map(|link| link.metadata.clone()).collect();
        let known = std::mem::replace(&mut self.known, all);
        let is_held = |link: &Link| {
            let newest = self.links.back();
            newest.is_some_and(|held| same_file(&held.metadata, &link.metadata))
        };
        // If the held file was deleted, older ones may remain. They are closed by now, so a new
        // file can have the inode number of one, but hardly its size and time as well.
        let is_known = |link: &Link| known.iter().any(|old| unchanged(old, &link.metadata));
        let last_old = (found.iter().rposition(is_held)).or(found.iter().rposition(is_known));
        let new = found.split_off(last_old.map_or(0, |index| index + 1));
        let any = !new.is_empty();
        self.links.extend(new);
        Ok(any)
    }
}

impl Link {
    /// The place and time of the file's first record for offset 0, and else of the next to start.
    fn record_after(&self, mut offset: u64, buffer: &mut [u8]) -> io::Result<Option<(u64, Stamp)>> {
        let (len, is_start) = (self.read_at(buffer, offset)?, offset == 0);
        for (index, line) in buffer[..len].split(|&byte| byte == b'\n').enumerate() {
            match Record::parse(line).filter(|_| is_start || index > 0) {
                Some(record) => return Ok(Some((offset, record.stamp()))),
                None => offset += line.len() as u64 + 1,
            }
        }
        Ok(None)
    }

    /// Reads less than asked only at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut len = 0;
        while len < buffer.len() {
            match self.file.read_at(&mut buffer[len..], offset + len as u64) {
                Ok(0) => break,
                Ok(count) => len += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(len)
    }
}

fn unchanged(a: &Metadata, b: &Metadata) -> bool {
    same_file(a, b) && a.len() == b.len() && a.modified().ok() == b.modified().ok()
}

/// Opens all files of a series as they stood at one moment, oldest first.
fn snapshot(series: &Series, extent: Extent) -> io::Result<Vec<Link>> {
    for _ in 0..SNAPSHOT_TRIES {
        if let Some(links) = try_snapshot(series, extent)? {
            return Ok(links);
        }
        thread::sleep(Duration::from_millis(1));
    }
    Err(io::Error::other(
        "the log rotates too fast to be read; raise log_max_size",
    ))
}

/// Files only ever move to higher numbers, so if a second look finds each where it was opened,
/// none has moved in between.
fn try_snapshot(series: &Series, extent: Extent) -> io::Result<Option<Vec<Link>>> {
    let list = || match extent {
        Extent::Recent => series.rotated_after(0),
        Extent::Stored | Extent::Follow => series.rotated(),
    };
    let rotated = list()?;
    let mut opened = Vec::new();
    for &number in rotated.iter().rev().chain(&[0]) {
        match series.open_to_read(number)? {
            Some(file) => {
                let metadata = file.metadata()?;
                let len = metadata.len();
                opened.push((
                    number,
                    Link {
                        file,
                        metadata,
                        len,
                    },
                ));
            }
            None if number == 0 => {}
            None => return Ok(None),
        }
    }
    if list()? != rotated {
        return Ok(None);
    }
    for (number, link) in &opened {
        let now = series.stat(*number)?;
        if !now.is_some_and(|now| same_file(&now, &link.metadata)) {
            return Ok(None);
        }
    }
    Ok(Some(opened.into_iter().map(|(_, link)| link).collect()))
}

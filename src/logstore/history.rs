//! Reads back what ports printed before they were started, while their logs go on growing.

use std::fs::Metadata;
use std::io;
use std::path::Path;

use super::chain::{Chain, Extent};
use super::files::{Content, Series};
use super::record::Record;
use crate::config::LogMode;

/// The end of a port's past output that is wanted: whichever of the two limits is reached first.
pub struct Wanted {
    pub port: String,
    pub mode: LogMode,
    pub max_bytes: usize,
    pub max_lines: usize,
}

/// A port's log up to where it ended at one moment.
pub struct History {
    series: Series,
    newest: Metadata,
    wanted: Wanted,
}

impl History {
    /// Notes where the log ends now, which takes one look at the disk. `None` if there is no log.
    pub(super) fn until_now(dir: &Path, wanted: Wanted) -> Option<Self> {
        let content = match wanted.mode {
            LogMode::Text => Content::Records,
            LogMode::Raw => Content::Raw,
            LogMode::Off => return None,
        };
        let series = Series::new(dir, &wanted.port, content);
        // A rotation that was cut short can leave no current file.
        let newest = (0..=1).find_map(|number| series.stat(number).ok()?)?;
        Some(Self {
            series,
            newest,
            wanted,
        })
    }

    pub fn read(self) -> io::Result<Vec<u8>> {
        let content = self.series.content;
        let mut chain = Chain::open(self.series, Extent::Recent)?;
        chain.end_at(&self.newest);
        let (mut reversed, mut output, mut lines) = (Vec::new(), Vec::new(), 0);
        chain.rewind(|line| {
            let bytes = match content {
                Content::Records => Record::output_of(line, &mut output),
                Content::Raw => line,
            };
            lines += usize::from(bytes.ends_with(b"\n"));
            if lines > self.wanted.max_lines {
                return true;
            }
            let room = self.wanted.max_bytes - reversed.len();
            reversed.extend(bytes.iter().rev().take(room));
            bytes.len() >= room
        })?;
        reversed.reverse();
        Ok(reversed)
    }
}

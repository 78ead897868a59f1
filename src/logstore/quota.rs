//! Keeps all logs together within `log_max_total`, by deleting the oldest rotated files.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fs::{self, DirEntry};
use std::io::Read;
use std::path::Path;

use super::backlog::Progress;
use super::files::{Content, Series, log_files};
use super::record::Record;
use crate::config::LogOptions;

const SMALLEST_FILE: u64 = 1 << 10;
const MOST_FILES: u64 = 1000;

pub struct Quota {
    limit: u64,
    /// The count of written bytes at which the folder may have grown past the limit.
    next_look: u64,
    is_over: bool,
}

impl Quota {
    pub fn new(limit: u64) -> Self {
        Self {
            limit,
            next_look: 0,
            is_over: false,
        }
    }

    /// Current files are never deleted, so together they get half of the limit. A port whose
    /// files get smaller for that keeps more of them.
    pub fn fit(&self, options: &mut LogOptions, ports: usize) {
        let share = (self.limit / 2 / ports.max(1) as u64).max(SMALLEST_FILE);
        if share < options.max_size {
            let files = options.max_size.saturating_mul(options.keep.into()) / share;
            (options.max_size, options.keep) = (share, files.min(MOST_FILES) as u32);
        }
    }

    pub fn keep(&mut self, dir: &Path, progress: &Progress) {
        if progress.written() < self.next_look {
            return;
        }
        let (mut total, mut rotated) = (0, Vec::new());
        for (entry, _, number) in own_files(dir) {
            if let Some(file) = entry.metadata().ok().filter(fs::Metadata::is_file) {
                total += file.len();
                let age = (file.modified().ok(), Reverse(number));
                rotated.extend((number > 0).then(|| (age, entry.path(), file.len())));
            }
        }
        rotated.sort_unstable();
        // With some room made, the folder is not listed again for every write.
        let aim = self.limit - self.limit / 20;
        for (_, path, size) in rotated {
            if total > aim && fs::remove_file(&path).is_ok() {
                tracing::debug!("deleted {} for log_max_total", path.display());
                total -= size;
                progress.step();
            }
        }
        self.next_look = progress.written() + self.limit.saturating_sub(total).max(self.limit / 20);
        if !std::mem::replace(&mut self.is_over, total > self.limit) && self.is_over {
            tracing::warn!(
                "the logs take {total} bytes, over log_max_total, and no rotated file can be deleted (are there logs of former ports?)"
            );
        }
    }
}

/// The folder may have other programs' logs too. A port of ours has one that begins with a record.
fn own_files(dir: &Path) -> Vec<(DirEntry, String, u32)> {
    let begins_with_a_record = |port: &str, number| {
        let (mut head, series) = ([0; 32], Series::new(dir, port, Content::Records));
        let file = series.open_to_read(number).ok().flatten();
        file.is_some_and(|mut file| file.read_exact(&mut head).is_ok())
            && Record::parse(&head).is_some_and(|record| record.time().is_some())
    };
    let (mut files, mut own) = (Vec::from_iter(log_files(dir)), HashSet::new());
    for (_, port, number) in &files {
        if !own.contains(port) && begins_with_a_record(port, *number) {
            own.insert(port.clone());
        }
    }
    files.retain(|(_, port, _)| own.contains(port));
    files
}

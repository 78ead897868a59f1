//! Keeps all logs together within `log_max_total`, by deleting the oldest rotated files.

use std::cmp::Reverse;
use std::fs;
use std::path::Path;

use super::backlog::Progress;
use super::files::log_files;

const SMALLEST_FILE: u64 = 1 << 10;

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

    /// Current files are never deleted, so together they get half of the limit.
    pub fn file_size(&self, ports: usize) -> u64 {
        (self.limit / 2 / ports.max(1) as u64).max(SMALLEST_FILE)
    }

    pub fn keep(&mut self, dir: &Path, progress: &Progress) {
        if progress.written() < self.next_look {
            return;
        }
        let (mut total, mut rotated) = (0, Vec::new());
        for (entry, _, number) in log_files(dir) {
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
            if total > aim && fs::remove_file(path).is_ok() {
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

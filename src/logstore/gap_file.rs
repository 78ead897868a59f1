//! Carries the gaps that a stop could not write to their logs over to the next start.
//!
//! The file has a line of JSON for each gap, and is otherwise blank. Its room is taken while the
//! server runs and is then written in place, because the state folder often shares the full disk
//! with the logs.

use std::collections::{BTreeMap, HashMap};
use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::gap::Gap;
use crate::sys::files;

const NAME: &str = "pending-log-gaps";
const ROOM_PER_PORT: usize = 256;
const BLOCK: usize = 4096;
const MAX_SIZE: usize = 64 << 20;

#[derive(Clone)]
pub struct GapFile(PathBuf);

impl GapFile {
    pub fn new(state_dir: &Path) -> Self {
        Self(state_dir.join(NAME))
    }

    /// The gaps that the last run left. They are wiped, so that none is recorded twice.
    pub fn take(&self) -> HashMap<String, Gap> {
        let text = files::read_regular(&self.0, MAX_SIZE).unwrap_or_default();
        let used = text.trim_ascii_end();
        if !used.is_empty() {
            // On a disk that refuses, a gap that is marked twice is better than none.
            let _ = self.write_at(&vec![b'\n'; used.len()], 0);
        }
        let lines = used.split(|&byte| byte == b'\n');
        lines
            .filter_map(|line| serde_json::from_slice(line).ok())
            .collect()
    }

    /// Takes room for a gap of each port, when one more port has made their number `ports`.
    pub fn make_room(&self, ports: usize) -> io::Result<()> {
        let room = |ports: usize| (ports * ROOM_PER_PORT).next_multiple_of(BLOCK);
        if room(ports) == room(ports.saturating_sub(1)) {
            return Ok(());
        }
        let file = self.open()?;
        let size = file.metadata()?.len();
        let missing = (room(ports) as u64).saturating_sub(size);
        file.write_all_at(&vec![b'\n'; missing as usize], size)
    }

    pub fn save(&self, gaps: &BTreeMap<String, Gap>) -> io::Result<()> {
        let mut text = Vec::new();
        for entry in gaps {
            serde_json::to_writer(&mut text, &entry)?;
            text.push(b'\n');
        }
        self.write_at(&text, 0)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.open()?.write_all_at(bytes, offset)
    }

    fn open(&self) -> io::Result<File> {
        files::create_parent(&self.0)?;
        OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOFOLLOW | libc::O_NOCTTY)
            .open(&self.0)
    }
}

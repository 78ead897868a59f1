//! Writes files that only the service may read, and reads files of a bounded size.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

pub use crate::small_file::{read_at_most, read_regular};

/// Makes the folder that `path` is to be in.
pub fn create_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o750).create(parent)
}

/// Replaces a file in one step, so that a crash or a power cut leaves the old one or the new one.
pub fn write_private(path: &Path, contents: &[u8]) -> io::Result<()> {
    create_parent(path)?;
    let temporary = path.with_added_extension("new");
    let _ = fs::remove_file(&temporary);
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&temporary)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(&temporary, path)
}

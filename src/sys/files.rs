//! Writes files that only the service may read, and reads files of a bounded size.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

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

/// Reads a whole file, but refuses a device, a pipe, and more than `limit` bytes.
pub fn read_regular(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    // Even opening a serial device moves its modem lines.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    read_at_most(fs::File::open(path)?, limit)
}

pub fn read_at_most(source: impl Read, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit {
        let limit = bytesize::ByteSize(limit as u64);
        return Err(io::Error::other(format!("it is larger than {limit}")));
    }
    Ok(bytes)
}

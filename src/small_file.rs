//! Reads a file into memory, when its path may lead to anything and its size may be any.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Reads a whole file, but refuses a device, a pipe, and more than `limit` bytes.
pub fn read_regular(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    read_at_most(open_regular(path)?, limit)
}

/// The first `count` bytes of a regular file, or all of a shorter one.
pub fn read_start(path: &Path, count: usize) -> io::Result<Vec<u8>> {
    read_at_most(open_regular(path)?.take(count as u64), count)
}

pub fn read_at_most(source: impl Read, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit {
        let limit = bytesize::ByteSize(limit as u64);
        return Err(io::Error::other(format!("it is larger than {limit}")));
    }
    Ok(bytes)
}

fn open_regular(path: &Path) -> io::Result<File> {
    // A FIFO could block us for ever, and merely opening a serial device moves its modem lines.
    // So look first. The flags cover a swap in between.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)
}

//! One file of a config, in memory.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::small_file;

/// Of all files together. Parsing can take 80 times as much memory.
pub const MAX_BYTES: usize = 2 << 20;

/// Its serialized form is part of the last good config, and so is fixed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct File {
    pub path: PathBuf,
    pub text: String,
}

impl File {
    pub fn new(path: &Path, text: &str) -> Self {
        Self {
            path: std::path::absolute(path).unwrap_or_else(|_| path.to_owned()),
            // Or else a multi-line string would differ when the file was saved on Windows.
            text: text.replace("\r\n", "\n"),
        }
    }
}

/// The content of a file, up to one byte past the limit.
pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    small_file::read_start(path, MAX_BYTES + 1)
}

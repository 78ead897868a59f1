//! `rackline import`.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use super::host::{Outcome, print, remark};
use crate::import::{self, Disk, MAX_FILE, MAX_NAMES};
use crate::sys::{self, files};

#[derive(clap::Args)]
pub struct Arguments {
    /// A ser2net.yaml, a ser2net.conf or a conserver.cf; - is standard input
    file: PathBuf,
}

struct Host;

impl Disk for Host {
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        files::read_regular(path, MAX_FILE)
    }

    fn list(&mut self, folder: &Path) -> io::Result<Vec<OsString>> {
        let entries = Path::new(".").join(folder).read_dir()?.take(MAX_NAMES + 1);
        entries.map(|entry| Ok(entry?.file_name())).collect()
    }
}

pub fn run(arguments: &Arguments) -> Outcome {
    let path = &arguments.file;
    let bytes = match path.to_str() {
        Some("-" | "/dev/stdin") => files::read_at_most(io::stdin(), MAX_FILE),
        _ => files::read_regular(path, MAX_FILE),
    };
    let bytes =
        bytes.map_err(|error| format!("cannot read {}: {}", path.display(), sys::cause(error)))?;
    let imported = import::convert(path, &bytes, &mut Host)?;
    imported.notes.iter().for_each(remark);
    print(imported.toml)
}

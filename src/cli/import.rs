//! `rackline import`.

use std::io;
use std::path::{Path, PathBuf};

use super::host::{Outcome, print, remark};
use crate::import::{self, MAX_FILE};
use crate::sys::{self, files};

#[derive(clap::Args)]
pub struct Arguments {
    /// A ser2net.yaml, a ser2net.conf or a conserver.cf; - is standard input
    file: PathBuf,
}

pub fn run(arguments: &Arguments) -> Outcome {
    let path = &arguments.file;
    let bytes = match path.to_str() {
        Some("-" | "/dev/stdin") => files::read_at_most(io::stdin(), MAX_FILE),
        _ => files::read_regular(path, MAX_FILE),
    };
    let bytes =
        bytes.map_err(|error| format!("cannot read {}: {}", path.display(), sys::cause(error)))?;
    let imported = import::convert(path, &bytes, &mut |path: &Path| {
        files::read_regular(path, MAX_FILE)
    })?;
    imported.notes.iter().for_each(remark);
    print(imported.toml)
}

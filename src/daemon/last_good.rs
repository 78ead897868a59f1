//! The last config that loaded, which `serve --fallback` starts when the file no longer does.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::config::{Loaded, Paths, Sources};
use crate::sys::{self, files};

const NAME: &str = "last-good-config.json";
/// JSON can take six bytes for one of the config's 2 MiB.
const MAX_SIZE: usize = 16 << 20;

/// Every later release must be able to read this.
#[derive(Serialize, Deserialize)]
struct Stored {
    file: PathBuf,
    sources: Sources,
}

fn absolute(file: &Path) -> PathBuf {
    std::path::absolute(file).unwrap_or_else(|_| file.to_owned())
}

pub fn save(file: &Path, state_dir: &Path, sources: Sources) -> Result<(), String> {
    let file = absolute(file);
    let json = serde_json::to_vec(&Stored { file, sources }).map_err(|error| error.to_string())?;
    // The typo may be in `state_dir` itself, so the folder that systemd gives gets a copy.
    let given = std::env::var_os("STATE_DIRECTORY").map(|_| Paths::defaults().state_dir);
    let outcomes = [Some(state_dir), given.as_deref()]
        .into_iter()
        .flatten()
        .map(|folder| {
            let path = folder.join(NAME);
            if files::read_regular(&path, MAX_SIZE).is_ok_and(|old| old == json) {
                return Ok(());
            }
            files::write_private(&path, &json)
                .map_err(|error| format!("{}: {}", path.display(), sys::cause(error)))
        });
    outcomes.fold(Ok(()), Result::and)
}

/// The last good config that was read from `file`.
pub fn load(file: &Path) -> Option<Loaded> {
    [Paths::salvage(file), Paths::defaults()]
        .iter()
        .find_map(|paths| {
            let json = files::read_regular(&paths.state_dir.join(NAME), MAX_SIZE).ok()?;
            let stored: Stored = serde_json::from_slice(&json).ok()?;
            (stored.file == absolute(file)).then(|| stored.sources.parse().ok())?
        })
}

//! The symbolic link by which tools find the PTY.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::sys;

/// Dropping it removes the link, unless something else has taken its place.
pub struct Link {
    path: PathBuf,
    target: PathBuf,
}

impl Link {
    /// Replaces nothing but a link that was left behind.
    pub fn make(path: &Path, target: PathBuf) -> Result<Self> {
        let made = symlink(&target, path).or_else(|error| {
            if error.kind() != ErrorKind::AlreadyExists {
                return Err(error);
            }
            check_stale(path, &target)?;
            fs::remove_file(path)?;
            symlink(&target, path)
        });
        let path = path.to_owned();
        match made {
            Ok(()) => Ok(Self { path, target }),
            Err(error) => Err(cannot_make(&path, error)),
        }
    }

    /// Leads to another PTY from now on, with no moment at which it is missing.
    pub fn redirect(&mut self, target: PathBuf) -> Result<()> {
        if self.is_ours() {
            let mut new = self.path.clone().into_os_string();
            new.push(format!(".{}", std::process::id()));
            symlink(&target, &new)
                .and_then(|()| fs::rename(&new, &self.path))
                .map_err(|error| cannot_make(&self.path, error))?;
        }
        self.target = target;
        Ok(())
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    fn is_ours(&self) -> bool {
        fs::read_link(&self.path).is_ok_and(|target| target == self.target)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if self.is_ours() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// A stale link leads nowhere, or to the number that our own PTY has just been given.
fn check_stale(path: &Path, ours: &Path) -> io::Result<()> {
    let Ok(target) = fs::read_link(path) else {
        return Err(io::Error::other("it exists, and is not a link"));
    };
    if target == ours || !path.try_exists()? {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "it already leads to {}; remove it if nothing uses it",
        target.display()
    )))
}

fn cannot_make(path: &Path, error: io::Error) -> Error {
    let (path, cause) = (path.display(), sys::cause(error));
    Error::failed(format_args!("cannot make the link {path}: {cause}"))
}

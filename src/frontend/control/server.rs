//! Owns the control socket's path, and accepts its clients.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use super::requests;
use crate::frontend::admission::Frontends;
use crate::sys::listening::{self, AtPath};
use crate::sys::{self, files};

const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// The right to the socket's path, which is removed when this is dropped.
pub struct Claim {
    socket: AtPath,
    _lock: File,
}

pub enum ClaimError {
    /// Another daemon has it.
    Taken,
    Failed(String),
}

impl From<io::Error> for ClaimError {
    fn from(error: io::Error) -> Self {
        Self::Failed(sys::cause(error))
    }
}

impl Claim {
    /// A lock beside the socket tells a running daemon from a stale file, with no race.
    pub fn new(path: &Path) -> Result<Self, ClaimError> {
        if std::os::unix::net::UnixStream::connect(path).is_ok() {
            return Err(ClaimError::Taken);
        }
        files::create_parent(path)?;
        let mut options = OpenOptions::new();
        options
            .write(true)
            .create(true)
            .mode(0o600)
            .custom_flags(libc::O_NOFOLLOW);
        let lock = options.open(path.with_added_extension("lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(ClaimError::Taken),
            outcome => outcome.map_err(io::Error::from)?,
        }
        // The lock makes this name ours, so whatever socket or empty file has it is stale.
        if path
            .symlink_metadata()
            .is_ok_and(|old| old.file_type().is_socket() || (old.is_file() && old.len() == 0))
        {
            std::fs::remove_file(path)?;
        }
        Ok(Self {
            socket: listening::unix(path)?,
            _lock: lock,
        })
    }

    pub async fn serve(self, frontends: Rc<Frontends>) {
        loop {
            match self.socket.listener.accept().await {
                Ok((stream, _)) => {
                    tokio::task::spawn_local(requests::serve(stream, frontends.clone()));
                }
                Err(_) => tokio::time::sleep(ACCEPT_RETRY).await,
            }
        }
    }
}

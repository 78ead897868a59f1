//! Owns the control socket's path, and accepts its clients.

use std::fs::{self, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use rustix::fs::Mode;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::UnixListener;

use super::requests;
use crate::service::Service;
use crate::sys::{self, files};

/// The owner and the group.
const MODE: u32 = 0o660;
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// The right to the socket's path, which is removed when this is dropped.
pub struct Claim {
    path: PathBuf,
    listener: UnixListener,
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
        match fs::symlink_metadata(path) {
            Ok(stale) if stale.file_type().is_socket() || (stale.is_file() && stale.len() == 0) => {
                fs::remove_file(path)?
            }
            Ok(_) => return Err(ClaimError::Failed("something else has that name".into())),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error.into()),
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        // The file takes this mode, less the umask, so it is never open to others.
        rustix::fs::fchmod(&socket, Mode::from_raw_mode(MODE)).map_err(io::Error::from)?;
        socket.bind(&SockAddr::unix(path)?)?;
        fs::set_permissions(path, Permissions::from_mode(MODE))?;
        socket.listen(128)?;
        Ok(Self {
            path: path.to_owned(),
            listener: UnixListener::from_std(socket.into())?,
            _lock: lock,
        })
    }

    pub async fn serve(self, service: Rc<Service>) {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    tokio::task::spawn_local(requests::serve(stream, service.clone()));
                }
                Err(_) => tokio::time::sleep(ACCEPT_RETRY).await,
            }
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

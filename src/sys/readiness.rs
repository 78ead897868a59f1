//! Hands a descriptor to the runtime, so that a task can wait for it.

use std::io;
use std::os::fd::OwnedFd;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub fn register(fd: OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: the registration owns the descriptor, which stays open until it ends.
    Ok(unsafe { AsyncFd::register_with_interest(fd, interest) }?)
}

/// A registration of its own for `fd`, which knows nothing of the events of any earlier one.
pub fn watch(fd: &OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    register(fd.try_clone()?, interest)
}

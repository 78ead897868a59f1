//! systemd's descriptor store, which keeps listeners and devices open while we restart.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};

use rustix::io::{FdFlags, fcntl_setfd};

use super::systemd;

const FIRST_INHERITED: i32 = 3;
/// All names come back in one variable, and execve(2) refuses one of over 128 KiB.
const MAX_NAME: usize = 48;

static INHERITED: Mutex<BTreeMap<String, OwnedFd>> = Mutex::new(BTreeMap::new());
static EXITING: AtomicBool = AtomicBool::new(false);

fn inherited() -> MutexGuard<'static, BTreeMap<String, OwnedFd>> {
    super::lock(&INHERITED)
}

/// Takes over what the last run left in the store. Call it once, before anything is opened.
pub fn inherit() {
    if !systemd::names_us("LISTEN_PID") {
        return;
    }
    let variable = |name| std::env::var(name).unwrap_or_default();
    let count = variable("LISTEN_FDS").parse().unwrap_or(0);
    let names = variable("LISTEN_FDNAMES");
    for (number, name) in (FIRST_INHERITED..)
        .zip(names.split(':').chain(std::iter::repeat("")))
        .take(count)
    {
        // SAFETY: sd_listen_fds(3) hands these descriptors to this process, which has not used them.
        let descriptor = unsafe { OwnedFd::from_raw_fd(number) };
        let _ = fcntl_setfd(&descriptor, FdFlags::CLOEXEC);
        inherited().insert(name.to_owned(), descriptor);
    }
}

/// Closes whatever was inherited and is not in `wanted`.
pub fn keep_only(wanted: &[Name]) {
    inherited().retain(|name, descriptor| {
        let keep = wanted.iter().any(|wanted| wanted.0 == *name);
        if !keep {
            disclaim(descriptor.as_fd());
            remove(name);
        }
        keep
    });
}

/// Takes each inherited descriptor of this kind out of the store.
pub fn take_all(kind: &str) -> Vec<OwnedFd> {
    let prefix = format!("{kind}-");
    let taken = Vec::from_iter(inherited().extract_if(.., |name, _| name.starts_with(&prefix)));
    taken.iter().for_each(|(name, _)| remove(name));
    Vec::from_iter(taken.into_iter().map(|(_, descriptor)| descriptor))
}

/// From here on, what is closed stays in the store for the next run.
pub fn prepare_to_exit() {
    EXITING.store(true, Ordering::Relaxed);
}

/// Whether a descriptor that we close now stays open in the store.
pub fn outlives_us() -> bool {
    EXITING.load(Ordering::Relaxed) && std::env::var_os("NOTIFY_SOCKET").is_some()
}

/// Frees a listener's address or a device's locks now: systemd closes its copy only when it gets round to it.
pub fn disclaim(descriptor: BorrowedFd<'_>) {
    let _ = rustix::net::shutdown(descriptor, rustix::net::Shutdown::Both);
    let _ = rustix::fs::flock(descriptor, rustix::fs::FlockOperation::Unlock);
    let _ = rustix::termios::ioctl_tiocnxcl(descriptor);
}

fn remove(name: &str) {
    systemd::notify(&format!("FDSTOREREMOVE=1\nFDNAME={name}"));
}

/// What a descriptor is stored under. The next release looks for the same names.
#[derive(Clone)]
pub struct Name(String);

impl Name {
    pub fn new(kind: &str, thing: impl std::fmt::Display) -> Self {
        let escaped = format!("{kind}-{thing}")
            .bytes()
            .map(|byte| match byte {
                b':' | b'%' | ..=b' ' | 0x7f.. => format!("%{byte:02x}"),
                _ => char::from(byte).to_string(),
            })
            .collect::<String>();
        if escaped.len() <= MAX_NAME {
            return Self(escaped);
        }
        // FNV-1a, since the next release must come to the same name.
        let hash = escaped
            .bytes()
            .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
                (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
            });
        Self(format!(
            "{hash:016x}{}",
            &escaped[escaped.len() - (MAX_NAME - 16)..]
        ))
    }

    /// The descriptor that the last run left under this name.
    pub fn take(&self) -> Option<(OwnedFd, Stored)> {
        let descriptor = inherited().remove(&self.0)?;
        Some((descriptor, Stored(self.clone())))
    }

    pub fn store(&self, descriptor: BorrowedFd<'_>) -> Stored {
        systemd::notify_with(&format!("FDSTORE=1\nFDNAME={}", self.0), &[descriptor]);
        Stored(self.clone())
    }
}

/// A descriptor's place in the store, which it leaves when this is dropped.
pub struct Stored(Name);

impl Drop for Stored {
    fn drop(&mut self) {
        if !EXITING.load(Ordering::Relaxed) {
            remove(&self.0.0);
        }
    }
}

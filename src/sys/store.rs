//! systemd's descriptor store, which keeps listeners and devices open while we restart.

use std::collections::BTreeMap;
use std::os::fd::{BorrowedFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::io::{FdFlags, fcntl_setfd};

use super::systemd;

const FIRST_INHERITED: i32 = 3;

static INHERITED: Mutex<BTreeMap<String, OwnedFd>> = Mutex::new(BTreeMap::new());
static EXITING: AtomicBool = AtomicBool::new(false);

fn inherited() -> MutexGuard<'static, BTreeMap<String, OwnedFd>> {
    INHERITED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes over what the last run left in the store. Call it once, before anything is opened.
pub fn inherit() {
    if !systemd::names_us("LISTEN_PID") {
        return;
    }
    let variable = |name| std::env::var(name).unwrap_or_default();
    let count = variable("LISTEN_FDS").parse().unwrap_or(0);
    let names = variable("LISTEN_FDNAMES");
    for (number, name) in (FIRST_INHERITED..).zip(names.split(':')).take(count) {
        // SAFETY: sd_listen_fds(3) hands these descriptors to this process, which has not used them.
        let descriptor = unsafe { OwnedFd::from_raw_fd(number) };
        let _ = fcntl_setfd(&descriptor, FdFlags::CLOEXEC);
        inherited().insert(name.to_owned(), descriptor);
    }
}

/// Closes whatever was inherited and is not in `wanted`.
pub fn keep_only(wanted: &[Name]) {
    inherited().retain(|name, _| {
        let keep = wanted.iter().any(|wanted| wanted.0 == *name);
        if !keep {
            remove(name);
        }
        keep
    });
}

/// From here on, what is closed stays in the store for the next run.
pub fn prepare_to_exit() {
    EXITING.store(true, Ordering::Relaxed);
}

/// Whether a descriptor that we close now stays open in the store.
pub fn outlives_us() -> bool {
    EXITING.load(Ordering::Relaxed) && std::env::var_os("NOTIFY_SOCKET").is_some()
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
        // systemd allows 255 characters, and long device paths differ at their ends.
        Self(escaped[escaped.len().saturating_sub(255)..].to_owned())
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

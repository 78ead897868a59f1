//! Keeps a device to one owner: among our ports, and toward programs such as minicom and picocom.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::{self, OpenOptions, Permissions};
use std::io::{Read, Write};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::fs::{FlockOperation, flock, major, minor};

use crate::sys::process;

const LOCK_DIR: &str = "/run/lock";

/// The port that holds each device, by its file system and device number.
static OWNERS: Mutex<BTreeMap<(u64, u64), String>> = Mutex::new(BTreeMap::new());

fn owners() -> MutexGuard<'static, BTreeMap<(u64, u64), String>> {
    OWNERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Our claim on a device. It is made before the device is opened, since opening moves DTR and RTS.
pub struct Lock {
    device: (u64, u64),
    file: Option<PathBuf>,
}

impl Lock {
    /// On failure, says who holds the device.
    pub fn take(node: &Path, device: (u64, u64), port: &str) -> Result<Self, String> {
        match owners().entry(device) {
            Entry::Occupied(owner) => return Err(format!("it is in use by port {}", owner.get())),
            Entry::Vacant(place) => place.insert(port.to_owned()),
        };
        let mut lock = Self { device, file: None };
        lock.file = create_lock_file(node)?;
        Ok(lock)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some(file) = &self.file {
            let _ = fs::remove_file(file);
        }
        owners().remove(&self.device);
    }
}

/// Makes the UUCP lock file. A folder that we cannot write to is no reason to lose a console.
fn create_lock_file(node: &Path) -> Result<Option<PathBuf>, String> {
    let name = node.strip_prefix("/dev").unwrap_or(node).to_string_lossy();
    let file = Path::new(LOCK_DIR).join(format!("LCK..{}", name.replace('/', "_")));
    if let Some(pid) = lock_file_owner(&file)
        && u32::try_from(pid) != Ok(std::process::id())
        && process::is_alive(pid)
    {
        let holder = process::describe(pid);
        return Err(format!("it is locked by {holder}, says {}", file.display()));
    }
    let _ = fs::remove_file(&file);
    let created = OpenOptions::new().write(true).create_new(true).open(&file);
    let written = created.and_then(|mut created| {
        created.set_permissions(Permissions::from_mode(0o644))?;
        writeln!(created, "{:10}", std::process::id())
    });
    Ok(written.is_ok().then_some(file))
}

fn lock_file_owner(file: &Path) -> Option<i32> {
    // Anyone may put anything in the lock folder, a FIFO too.
    let flags = libc::O_NONBLOCK | libc::O_NOFOLLOW | libc::O_NOCTTY;
    let opened = OpenOptions::new()
        .read(true)
        .custom_flags(flags)
        .open(file)
        .ok()?;
    let mut text = String::new();
    opened.take(64).read_to_string(&mut text).ok()?;
    text.split_whitespace().next()?.parse().ok()
}

/// Takes the `flock` that picocom, tio and pyserial honour.
pub fn take_flock(tty: BorrowedFd<'_>) -> Result<(), String> {
    flock(tty, FlockOperation::NonBlockingLockExclusive).map_err(|_| {
        let holder = flock_owner(tty).map_or("another program".into(), process::describe);
        format!("it is locked by {holder}")
    })
}

fn flock_owner(tty: BorrowedFd<'_>) -> Option<i32> {
    let stat = rustix::fs::fstat(tty).ok()?;
    let (major, minor) = (major(stat.st_dev), minor(stat.st_dev));
    let inode = format!("{major:02x}:{minor:02x}:{}", stat.st_ino);
    let locks = fs::read_to_string("/proc/locks").ok()?;
    locks.lines().find_map(
        |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, "FLOCK", _, _, pid, locked, ..] if locked == inode => pid.parse().ok(),
            _ => None,
        },
    )
}

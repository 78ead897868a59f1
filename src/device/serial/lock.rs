//! Keeps a device to one owner: among our ports, and toward programs such as minicom and picocom.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::{self, Metadata, OpenOptions, Permissions};
use std::io::{Read, Write};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard};

use rustix::fs::{FlockOperation, flock, major, minor};

use crate::config::{DeviceSpec, PortConfig};
use crate::sys::{self, process};

const LOCK_DIR: &str = "/run/lock";

/// The port that holds each device, by its file system and device number.
static OWNERS: Mutex<BTreeMap<(u64, u64), String>> = Mutex::new(BTreeMap::new());

fn owners() -> MutexGuard<'static, BTreeMap<(u64, u64), String>> {
    sys::lock(&OWNERS)
}

/// Our claim on a device. It is made before the device is opened, since opening moves DTR and RTS.
pub struct Lock {
    device: (u64, u64),
    files: Vec<PathBuf>,
}

impl Lock {
    /// On failure, says who holds the device.
    pub fn take(node: &Path, device: (u64, u64), port: &PortConfig) -> Result<Self, String> {
        match owners().entry(device) {
            Entry::Occupied(owner) if *owner.get() == port.name => {
                return Err("its driver has not finished closing it".into());
            }
            Entry::Occupied(owner) => return Err(format!("it is in use by port {}", owner.get())),
            Entry::Vacant(place) => place.insert(port.name.clone()),
        };
        let mut lock = Self {
            device,
            files: Vec::new(),
        };
        let own = lock_file(node);
        lock.files.extend(create_lock_file(own.clone())?);
        // minicom goes by the name that it was given, and follows no symlink.
        if let DeviceSpec::Path(configured) = &port.device {
            let alias = lock_file(configured);
            // Links in two folders can share a last word. A rackline that really
            // had this device would have held the lock of its true name too.
            let is_racklines = lock_file_owner(&alias)
                .and_then(process::name)
                .is_some_and(|name| name.starts_with("rackline"));
            if alias != own && !is_racklines {
                lock.files.extend(create_lock_file(alias)?);
            }
        }
        Ok(lock)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        for file in &self.files {
            let _ = fs::remove_file(file);
        }
        owners().remove(&self.device);
    }
}

fn lock_file(device: &Path) -> PathBuf {
    let name = device
        .strip_prefix("/dev")
        .map(Path::as_os_str)
        .ok()
        .or(device.file_name());
    let name = name.unwrap_or_default().to_string_lossy().replace('/', "_");
    Path::new(LOCK_DIR).join(format!("LCK..{name}"))
}

/// Makes a UUCP lock file. A folder that we cannot write to is no reason to lose a console.
fn create_lock_file(file: PathBuf) -> Result<Option<PathBuf>, String> {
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

/// Looks for another program's `flock` without opening the device, which would raise its DTR and RTS.
pub fn check_flock(node: &Metadata) -> Result<(), String> {
    match flock_owner(node) {
        Some(pid) => Err(format!("it is locked by {}", process::describe(pid))),
        None => Ok(()),
    }
}

/// Takes the `flock` that picocom, tio and pyserial honour.
pub fn take_flock(tty: BorrowedFd<'_>) -> Result<(), String> {
    flock(tty, FlockOperation::NonBlockingLockExclusive)
        .map_err(|_| "it is locked by another program".into())
}

fn flock_owner(node: &Metadata) -> Option<i32> {
    let (major, minor) = (major(node.dev()), minor(node.dev()));
    let inode = format!("{major:02x}:{minor:02x}:{}", node.ino());
    let locks = fs::read_to_string("/proc/locks").ok()?;
    locks.lines().find_map(
        |line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, "FLOCK", _, _, pid, locked, ..] if locked == inode => pid.parse().ok(),
            _ => None,
        },
    )
}

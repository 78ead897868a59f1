//! Opens a device node and claims it. None of this runs on the runtime's thread.

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use rustix::fs::{Mode, OFlags, major, minor};

use super::chip::Chip;
use super::lock::{self, Lock};
use crate::config::PortConfig;
use crate::device::opening::{Failure, Obstacle};
use crate::device::sysfs;
use crate::sys;

const PTY_MAJORS: std::ops::RangeInclusive<u32> = 136..=143;

/// A new node is root's alone until udev has given it to its group.
const UDEV_PATIENCE: Duration = Duration::from_secs(3);

pub struct Node {
    pub descriptor: OwnedFd,
    pub lock: Lock,
    pub path: PathBuf,
    pub number: u64,
    pub chip: Chip,
}

impl Node {
    /// serialport's own `open` would set the line twice, and when it finds the device
    /// locked it clears the holder's `TIOCEXCL`. So it gets a descriptor that is already ours.
    pub fn open(path: &Path, port: &PortConfig) -> Result<Self, Failure> {
        let path = fs::canonicalize(path).map_err(explain)?;
        let metadata = fs::metadata(&path).map_err(explain)?;
        if !metadata.file_type().is_char_device() {
            return Err(Obstacle::Refused.with("it is not a serial device"));
        }
        let (number, busy) = (metadata.rdev(), |cause| Obstacle::Busy.with(cause));
        // A fresh tty echoes until it is made raw, so nothing slow is left for after the open.
        let chip = chip_behind(number);
        let lock = Lock::take(&path, (metadata.dev(), number), port).map_err(busy)?;
        lock::check_flock(&metadata).map_err(busy)?;
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let descriptor = rustix::fs::open(&path, flags, Mode::empty()).map_err(|error| {
            match explain(error.into()) {
                denied if denied.obstacle == Obstacle::Refused && is_new(&metadata) => {
                    Obstacle::Settling.with(denied.message)
                }
                failure => failure,
            }
        })?;
        rustix::termios::tcgetattr(&descriptor).map_err(|error| {
            Obstacle::Refused.with(format!("it is not a serial device ({})", sys::cause(error)))
        })?;
        lock::take_flock(descriptor.as_fd()).map_err(busy)?;
        Ok(Self {
            descriptor,
            lock,
            path,
            number,
            chip,
        })
    }

    /// `None` if the device went away while we were not running.
    pub fn inherit(descriptor: OwnedFd, port: &PortConfig) -> Option<Self> {
        rustix::termios::tcgetattr(&descriptor).ok()?;
        let stat = rustix::fs::fstat(&descriptor).ok()?;
        let (number, chip) = (stat.st_rdev, chip_behind(stat.st_rdev));
        // /proc/self/fd would name it by the last run's mount namespace, which is gone.
        let path = match chip {
            Chip::Pty => {
                let index = (major(number) - PTY_MAJORS.start()) * 256 + minor(number);
                format!("/dev/pts/{index}").into()
            }
            _ => sysfs::by_number(Path::new(sysfs::ROOT), number)?.device(),
        };
        Some(Self {
            lock: Lock::take(&path, (stat.st_dev, number), port).ok()?,
            descriptor,
            path,
            number,
            chip,
        })
    }
}

fn chip_behind(number: u64) -> Chip {
    if PTY_MAJORS.contains(&major(number)) {
        return Chip::Pty;
    }
    let root = Path::new(sysfs::ROOT);
    let is_usb = sysfs::by_number(root, number).is_some_and(|adapter| adapter.usb.is_some());
    Chip::of(&sysfs::driver(root, number).unwrap_or_default(), is_usb)
}

fn is_new(node: &Metadata) -> bool {
    let changed = UNIX_EPOCH + Duration::from_secs(node.ctime().unsigned_abs());
    changed.elapsed().is_ok_and(|age| age < UDEV_PATIENCE)
}

fn explain(error: io::Error) -> Failure {
    let (obstacle, hint) = match error.kind() {
        ErrorKind::PermissionDenied => (Obstacle::Refused, " (is this user in the dialout group?)"),
        ErrorKind::NotFound => (Obstacle::Absent, " (is the adapter plugged in?)"),
        ErrorKind::ResourceBusy => (Obstacle::Busy, " (another program holds it)"),
        _ => (Obstacle::Unready, ""),
    };
    obstacle.with(format!("{}{hint}", sys::cause(error)))
}

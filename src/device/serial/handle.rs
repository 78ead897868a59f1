//! An open, locked tty, and the calls on it that can block. None of this runs on the runtime's thread.

use std::fs;
use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::OptionalActions;
use serialport::{ClearBuffer, SerialPort, TTYPort};

use super::locate::{self, Locator};
use super::lock::{self, Lock};
use super::{store_name, sysfs, termios};
use crate::config::PortConfig;
use crate::line::{Flow, Settings};
use crate::sys::store::{self, Stored};
use crate::sys::{self, tty};

const PTY_MAJORS: std::ops::RangeInclusive<u32> = 136..=143;

const UDEV_PATIENCE: Duration = Duration::from_secs(3);

pub struct Handle {
    // Fields drop in this order: the device is closed before others may take it.
    pub port: TTYPort,
    stored: Option<Stored>,
    _lock: Lock,
    pub node: PathBuf,
    pub is_pty: bool,
    /// If RS-485 mode is ours to end: the level of RTS that keeps the transceiver off the bus.
    rs485_idle: Option<bool>,
    /// What the line should be doing, which a call that was stuck in the driver checks afterwards.
    pub break_wanted: AtomicBool,
    /// Keeps a change that we stopped waiting for from overtaking the next one.
    changing: Mutex<()>,
}

pub struct Opening {
    pub handle: Handle,
    pub inherited: bool,
    pub replaced: bool,
}

pub fn open(
    locator: &mut Locator,
    port: &PortConfig,
    settings: Settings,
) -> Result<Opening, String> {
    let name = store_name(&port.device);
    let inherited = name.take().and_then(|(descriptor, stored)| {
        let mut handle = Handle::inherit(descriptor, port)?;
        handle.stored = Some(stored);
        Some(handle)
    });
    let mut expected = None;
    let mut handle = match inherited {
        Some(handle) => handle,
        None => {
            let found = locator.locate(&port.device)?;
            expected = Some(found.usb);
            Handle::open(&found.path, port)
                .map_err(|cause| format!("cannot open {}: {cause}", found.path.display()))?
        }
    };
    let failed = |handle: &Handle, cause| format!("{}: {cause}", handle.node.display());
    let stat = rustix::fs::fstat(handle.fd()).map_err(|e| failed(&handle, sys::cause(e)))?;
    let usb = locate::usb_behind(stat.st_rdev);
    if expected.as_ref().is_some_and(|expected| *expected != usb) {
        return Err(failed(
            &handle,
            "the adapter changed while it was being opened".into(),
        ));
    }
    handle
        .prepare(port, settings)
        .map_err(|cause| failed(&handle, cause))?;
    if handle.stored.is_none() {
        handle.stored = Some(name.store(handle.fd()));
    }
    Ok(Opening {
        handle,
        inherited: expected.is_none(),
        replaced: locator.opened(&port.name, usb.as_ref()),
    })
}

fn explain(error: impl Into<std::io::Error>) -> String {
    let error = error.into();
    let hint = match error.kind() {
        ErrorKind::PermissionDenied => " (is this user in the dialout group?)",
        ErrorKind::NotFound => " (is the adapter plugged in?)",
        ErrorKind::ResourceBusy => " (another program holds it)",
        _ => "",
    };
    format!("{}{hint}", sys::cause(error))
}

impl Handle {
    /// serialport's own `open` would set the line twice, and when it finds the device
    /// locked it clears the holder's `TIOCEXCL`. So it gets a descriptor that is already ours.
    fn open(path: &Path, port: &PortConfig) -> Result<Self, String> {
        let node = fs::canonicalize(path).map_err(explain)?;
        let metadata = fs::metadata(&node).map_err(explain)?;
        if !metadata.file_type().is_char_device() {
            return Err("it is not a serial device".into());
        }
        let lock = Lock::take(&node, (metadata.dev(), metadata.rdev()), port)?;
        lock::check_flock(&metadata)?;
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let open = || rustix::fs::open(&node, flags, Mode::empty());
        let mut opened = open();
        // A new node is root's alone until udev has given it to its group.
        let is_new = || {
            (UNIX_EPOCH + Duration::from_secs(metadata.ctime().unsigned_abs()))
                .elapsed()
                .is_ok_and(|age| age < UDEV_PATIENCE)
        };
        while opened.as_ref().err() == Some(&Errno::ACCESS) && is_new() {
            std::thread::sleep(Duration::from_millis(50));
            opened = open();
        }
        let descriptor = opened.map_err(explain)?;
        rustix::termios::tcgetattr(&descriptor)
            .map_err(|error| format!("it is not a serial device ({})", sys::cause(error)))?;
        lock::take_flock(descriptor.as_fd())?;
        Ok(Self::new(descriptor, node, metadata.rdev(), lock))
    }

    /// `None` if the device went away while we were not running.
    fn inherit(descriptor: OwnedFd, port: &PortConfig) -> Option<Self> {
        rustix::termios::tcgetattr(&descriptor).ok()?;
        let stat = rustix::fs::fstat(&descriptor).ok()?;
        // /proc/self/fd would name it by the last run's mount namespace, which is gone.
        let node = match (
            rustix::fs::major(stat.st_rdev),
            rustix::fs::minor(stat.st_rdev),
        ) {
            (major, minor) if PTY_MAJORS.contains(&major) => {
                format!("/dev/pts/{}", (major - PTY_MAJORS.start()) * 256 + minor).into()
            }
            _ => sysfs::by_number(Path::new(sysfs::ROOT), stat.st_rdev)?.device(),
        };
        let lock = Lock::take(&node, (stat.st_dev, stat.st_rdev), port).ok()?;
        Some(Self::new(descriptor, node, stat.st_rdev, lock))
    }

    fn new(descriptor: OwnedFd, node: PathBuf, number: u64, lock: Lock) -> Self {
        Self {
            // SAFETY: the descriptor is an open tty, and this is its only owner from here on.
            port: unsafe { TTYPort::from_raw_fd(descriptor.into_raw_fd()) },
            stored: None,
            _lock: lock,
            node,
            is_pty: PTY_MAJORS.contains(&rustix::fs::major(number)),
            rs485_idle: None,
            break_wanted: AtomicBool::new(false),
            changing: Mutex::new(()),
        }
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `port` owns the descriptor, and outlives the borrow.
        unsafe { BorrowedFd::borrow_raw(self.port.as_raw_fd()) }
    }

    fn prepare(&mut self, port: &PortConfig, settings: Settings) -> Result<(), String> {
        termios::configure(self.fd(), settings, self.is_pty, OptionalActions::Now)?;
        // A run that crashed may have left a BREAK on.
        let _ = self.port.clear_break();
        let _ = tty::ask_for_low_latency(self.fd());
        if let Some(rs485) = port.rs485 {
            self.rs485_idle = (!tty::is_rs485(self.fd())).then_some(rs485.rts_after_send);
            tty::set_rs485(self.fd(), port.rs485).map_err(|error| {
                let cause = match error.raw_os_error() {
                    Some(libc::ENOTTY) => {
                        "it has no such mode (an adapter that switches by itself needs none)".into()
                    }
                    _ => sys::cause(error),
                };
                format!("the driver refused rs485: {cause}")
            })?;
        }
        // Under RTS/CTS or RS-485, RTS is the driver's to move.
        let rts = (port.rs485.is_none() && settings.flow != Flow::RtsCts).then_some(settings.rts);
        match self.set_lines(Some(settings.dtr), rts) {
            // A driver with no modem lines has nothing to refuse until a level is asked for.
            Err(_) if settings.dtr && settings.rts => Ok(()),
            outcome => outcome,
        }
    }

    fn set_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> Result<(), String> {
        if self.is_pty || (dtr, rts) == (None, None) {
            return Ok(());
        }
        tty::set_lines(self.fd(), dtr, rts)
            .map_err(|error| format!("the driver refused dtr and rts: {}", sys::cause(error)))
    }

    pub fn apply(&self, old: Settings, new: Settings) -> Result<(), String> {
        let _turn = self.changing.lock().unwrap_or_else(PoisonError::into_inner);
        let change = old.change_to(new);
        // Draining lets the UART's FIFO empty, but has no end on a line that flow control has stopped.
        let when = match old.flow == Flow::None && self.unsent() == 0 {
            true => OptionalActions::Drain,
            false => OptionalActions::Now,
        };
        let configure = |settings| match change.alters_framing() {
            true => termios::configure(self.fd(), settings, self.is_pty, when),
            false => Ok(()),
        };
        let outcome = configure(new).and_then(|()| self.set_lines(change.dtr, change.rts));
        if outcome.is_err() {
            let _ = configure(old);
        }
        outcome
    }

    /// Brings the line to `break_wanted`.
    pub fn update_break(&self) -> Result<(), String> {
        let wanted = || self.break_wanted.load(Ordering::SeqCst);
        let refused = |error| format!("the driver refused: {error}");
        if wanted() {
            self.port.set_break().map_err(refused)?;
        }
        // TIOCSBRK waits for the output to drain, perhaps for longer than its caller did.
        if !wanted() {
            self.port.clear_break().map_err(refused)?;
        }
        Ok(())
    }

    pub fn unsent(&self) -> usize {
        self.port.bytes_to_write().map_or(0, |count| count as usize)
    }

    pub fn discard_unsent(&self) {
        // On a PTY, flushing would take bytes that have already reached the other side.
        if self.unsent() > 0 {
            let _ = self.port.clear(ClearBuffer::Output);
        }
    }

    /// Leaves the line at rest.
    pub fn finish(&self) {
        if self.break_wanted.swap(false, Ordering::SeqCst) {
            let _ = self.port.clear_break();
        }
        if !store::outlives_us() {
            // Closing would wait 30 s for output that cannot go out.
            self.discard_unsent();
            if let Some(idle) = self.rs485_idle
                && tty::is_rs485(self.fd())
            {
                let _ = tty::set_rs485(self.fd(), None);
                let _ = self.set_lines(None, Some(idle));
            }
            store::disclaim(self.fd());
        }
    }
}

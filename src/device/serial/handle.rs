//! An open, locked tty, and the calls on it that can block. None of those runs on the runtime's thread.

use std::mem::ManuallyDrop;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, IntoRawFd};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use serialport::{ClearBuffer, SerialPort, TTYPort};

use super::chip::Chip;
use super::lock::Lock;
use super::node::Node;
use super::termios;
use crate::config::PortConfig;
use crate::device::interface::Caveats;
use crate::error::{Error, Result};
use crate::line::{Flow, Settings};
use crate::sys::store::{self, Stored};
use crate::sys::{self, interrupted_after, tty};

/// `TIOCSBRK` waits for the chip's FIFO without limit, and would set the BREAK whenever that empties.
const BREAK_START_LIMIT: Duration = Duration::from_secs(3);
/// A call this slow has met USB's timeout, which most drivers keep to themselves.
const WEDGED_AFTER: Duration = Duration::from_millis(4500);
/// The kernel would wait 30 s for output that cannot leave.
const CLOSING_WAIT: Duration = Duration::from_millis(250);

/// Dropping this closes the device, which can block.
pub struct Handle {
    port: ManuallyDrop<TTYPort>,
    stored: Option<Stored>,
    _lock: Lock,
    pub path: PathBuf,
    pub chip: Chip,
    /// If RS-485 mode is ours to end: the level of RTS that keeps the transceiver off the bus.
    rs485_idle: Option<bool>,
    may_be_in_break: AtomicBool,
}

impl Handle {
    pub fn new(node: Node, stored: Option<Stored>) -> Self {
        // SAFETY: the descriptor is an open tty, and this is its only owner from here on.
        let port = unsafe { TTYPort::from_raw_fd(node.descriptor.into_raw_fd()) };
        Self {
            port: ManuallyDrop::new(port),
            stored,
            _lock: node.lock,
            path: node.path,
            chip: node.chip,
            rs485_idle: None,
            may_be_in_break: AtomicBool::new(false),
        }
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: `port` owns the descriptor, and outlives the borrow.
        unsafe { BorrowedFd::borrow_raw(self.port.as_raw_fd()) }
    }

    /// Another descriptor of the same open tty.
    pub fn duplicate(&self) -> Result<TTYPort> {
        self.port.try_clone_native().map_err(Error::failed)
    }

    pub fn keep_across_restarts(&mut self, name: &store::Name) {
        if self.stored.is_none() {
            self.stored = Some(name.store(self.fd()));
        }
    }

    pub fn prepare(&mut self, port: &PortConfig, settings: Settings) -> Result<Caveats> {
        let caveats = termios::configure(self.fd(), settings, self.chip)?;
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
                Error::invalid(format_args!("the driver refused rs485: {cause}"))
            })?;
        }
        // Under RTS/CTS or RS-485, RTS is the driver's to move.
        let rts = (port.rs485.is_none() && settings.flow != Flow::RtsCts).then_some(settings.rts);
        match self.set_lines(Some(settings.dtr), rts) {
            // A driver with no modem lines has nothing to refuse until a level is asked for.
            Err(error) if !(settings.dtr && settings.rts) => Err(error),
            _ => Ok(caveats),
        }
    }

    fn set_lines(&self, dtr: Option<bool>, rts: Option<bool>) -> Result<()> {
        if self.chip == Chip::Pty || (dtr, rts) == (None, None) {
            return Ok(());
        }
        tty::set_lines(self.fd(), dtr, rts)
            .map_err(|error| Error::invalid(sys::cause(error)))
            .map_err(|error| error.context("the driver refused dtr and rts"))
    }

    /// Returns new caveats if the framing has changed. A change that comes too late is undone.
    pub fn apply(
        &self,
        old: Settings,
        new: Settings,
        is_awaited: impl Fn() -> bool,
    ) -> Result<Option<Caveats>> {
        let go = |from: Settings, to: Settings| {
            let (change, start) = (from.change_to(to), Instant::now());
            let configure = || termios::configure(self.fd(), to, self.chip);
            let caveats = change.alters_framing().then(configure).transpose()?;
            self.set_lines(change.dtr, change.rts)?;
            Ok((caveats, start))
        };
        let outcome = go(old, new).and_then(|(caveats, start)| {
            check_in_time(start, is_awaited())?;
            Ok(caveats)
        });
        if outcome.is_err() {
            let _: Result<_> = go(new, old);
        }
        outcome
    }

    /// Waits for the chip's FIFO, if its driver can. `false` if it is not empty after `limit`.
    pub fn drain(&self, limit: Duration) -> bool {
        let start = Instant::now();
        if interrupted_after(limit, || rustix::termios::tcdrain(self.fd())) == Err(Errno::INTR) {
            return false;
        }
        while self.chip == Chip::Uart && !tty::is_transmitter_empty(self.fd()).unwrap_or(true) {
            if start.elapsed() >= limit {
                return false;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        true
    }

    /// A BREAK that comes too late is ended at once.
    pub fn begin_break(&self, is_awaited: impl Fn() -> bool) -> Result<()> {
        let start = Instant::now();
        self.may_be_in_break.store(true, SeqCst);
        let outcome = match self.chip {
            Chip::Pty => self.port.set_break(),
            _ => interrupted_after(BREAK_START_LIMIT, || self.port.set_break()),
        };
        let outcome = outcome.map_err(|error| match start.elapsed() >= BREAK_START_LIMIT {
            true => Error::timed_out("the adapter does not answer, or cannot send what it holds"),
            false => Error::invalid(format_args!("the driver refused: {error}")),
        });
        let outcome = outcome.and_then(|()| check_in_time(start, is_awaited()));
        if outcome.is_err() {
            let _ = self.end_break();
        }
        outcome
    }

    pub fn end_break(&self) -> Result<()> {
        let start = Instant::now();
        let refused = |error| Error::failed(format_args!("the driver refused: {error}"));
        self.port.clear_break().map_err(refused)?;
        check_in_time(start, true)?;
        self.may_be_in_break.store(false, SeqCst);
        Ok(())
    }

    /// What `TIOCOUTQ` says, unless the device has gone. This never blocks.
    pub fn queued(&self) -> Option<usize> {
        self.port.bytes_to_write().ok().map(|count| count as usize)
    }

    /// This never blocks, and on USB it does nothing.
    pub fn flush(&self) {
        // On a PTY, flushing would take bytes that have already reached the other side.
        if self.queued() > Some(0) {
            let _ = self.port.clear(ClearBuffer::Output);
        }
    }

    fn leave_at_rest(&mut self) {
        self.flush();
        let is_stuck = self.chip != Chip::Pty && !self.drain(CLOSING_WAIT);
        if let Some(idle) = self.rs485_idle
            && tty::is_rs485(self.fd())
        {
            let _ = tty::set_rs485(self.fd(), None);
            let _ = self.set_lines(None, Some(idle));
        }
        store::disclaim(self.fd());
        if is_stuck && self.stored.take().is_some() {
            // Only our own close can be broken off, so it must come after systemd's.
            std::thread::sleep(CLOSING_WAIT);
        }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.may_be_in_break.load(SeqCst) {
            let _ = self.port.clear_break();
        }
        if !store::outlives_us() {
            self.leave_at_rest();
        }
        // SAFETY: the port is not used again. Its lock is dropped after it, as others rely on.
        let port = unsafe { ManuallyDrop::take(&mut self.port) };
        interrupted_after(CLOSING_WAIT, || drop(port));
        tracing::debug!("driver: closed {}", self.path.display());
    }
}

fn check_in_time(start: Instant, is_awaited: bool) -> Result<()> {
    match is_awaited && start.elapsed() < WEDGED_AFTER {
        true => Ok(()),
        false => Err(Error::timed_out("the adapter does not answer")),
    }
}

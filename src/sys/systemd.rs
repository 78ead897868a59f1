//! Tells the service manager how we are doing (sd_notify(3)). Without one, this does nothing.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketAddrUnix};

/// The manager's queue is short, and it may be busy; but it must not hold the consoles up for long.
const PATIENCE: Duration = Duration::from_millis(250);

/// Without this one, the manager would kill us.
const READY_PATIENCE: Duration = Duration::from_secs(10);

/// No console waits any more, and each descriptor that does not arrive is a lost client.
const HANDOVER_PATIENCE: Duration = Duration::from_secs(3);

/// Sends lines such as `READY=1`.
pub fn notify(state: &str) {
    notify_with(state, &[]);
}

pub(super) fn notify_with(state: &str, descriptors: &[BorrowedFd<'_>]) {
    static IS_FAILING: AtomicBool = AtomicBool::new(false);
    static IS_STOPPING: AtomicBool = AtomicBool::new(false);
    IS_STOPPING.fetch_or(state == "STOPPING=1", Ordering::Relaxed);
    let patience = match IS_FAILING.load(Ordering::Relaxed) {
        _ if state.starts_with("READY=1") => READY_PATIENCE,
        true => Duration::from_millis(1),
        false if IS_STOPPING.load(Ordering::Relaxed) && !descriptors.is_empty() => {
            HANDOVER_PATIENCE
        }
        false => PATIENCE,
    };
    let outcome = send(state, descriptors, patience);
    if let (false, Err(error)) = (
        IS_FAILING.swap(outcome.is_err(), Ordering::Relaxed),
        outcome,
    ) {
        tracing::warn!(
            "cannot tell the service manager {state}: {}",
            super::cause(error)
        );
    }
}

// The sd-notify crate cannot reach an abstract socket, and waits without limit on a full one.
fn send(state: &str, descriptors: &[BorrowedFd<'_>], patience: Duration) -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else {
        return Ok(());
    };
    let address = match name.as_bytes() {
        [b'@', abstract_name @ ..] => SocketAddrUnix::new_abstract_name(abstract_name)?,
        _ => SocketAddrUnix::new(&*name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(patience))?;
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !descriptors.is_empty() {
        control.push(SendAncillaryMessage::ScmRights(descriptors));
    }
    let text = [IoSlice::new(state.as_bytes())];
    rustix::net::sendmsg_addr(&socket, &address, &text, &mut control, SendFlags::NOSIGNAL)?;
    Ok(())
}

/// How often to send `WATCHDOG=1`.
pub fn watchdog_interval() -> Option<Duration> {
    let micros: u64 = std::env::var("WATCHDOG_USEC").ok()?.parse().ok()?;
    let is_ours = std::env::var_os("WATCHDOG_PID").is_none() || names_us("WATCHDOG_PID");
    (is_ours && micros > 0).then(|| Duration::from_micros(micros) / 3)
}

pub(super) fn names_us(variable: &str) -> bool {
    std::env::var(variable).is_ok_and(|pid| pid.parse() == Ok(std::process::id()))
}

/// Whether stderr is the journal, rather than something that was put in its place.
pub fn stderr_is_journal() -> bool {
    let (Ok(stream), Ok(stat)) = (
        std::env::var("JOURNAL_STREAM"),
        rustix::fs::fstat(io::stderr()),
    ) else {
        return false;
    };
    stream == format!("{}:{}", stat.st_dev, stat.st_ino)
}

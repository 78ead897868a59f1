//! The runtime's descriptor of a tty, which carries the data.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use serialport::TTYPort;
use tokio::sync::oneshot;
use tokio_serial::SerialStream;

pub enum Stream {
    Active(SerialStream),
    /// A termios call is in flight. It holds a lock that reading, writing and even epoll wait for,
    /// so the descriptor is out of the runtime until the call drops its end of the channel.
    Parked(TTYPort, oneshot::Receiver<()>),
    Closed,
}

impl Stream {
    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        let fd = match self {
            Self::Active(stream) => stream.as_raw_fd(),
            Self::Parked(port, _) => port.as_raw_fd(),
            Self::Closed => return None,
        };
        // SAFETY: the descriptor is ours, and outlives the borrow.
        Some(unsafe { BorrowedFd::borrow_raw(fd) })
    }

    /// Stops all I/O until what this returns is dropped. `spare` is another descriptor of the tty.
    pub fn park(&mut self, spare: TTYPort) -> oneshot::Sender<()> {
        let (sender, receiver) = oneshot::channel();
        *self = Self::Parked(spare, receiver);
        // serialport gives up the claim of all descriptors as it closes one.
        self.fd().map(rustix::termios::ioctl_tiocexcl);
        sender
    }

    pub fn poll_active(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<&mut SerialStream>> {
        if let Self::Parked(_, call) = self {
            let _ = ready!(Pin::new(call).poll(cx));
            if let Self::Parked(port, _) = std::mem::replace(self, Self::Closed) {
                *self = Self::Active(SerialStream::try_from(port)?);
            }
        }
        Poll::Ready(match self {
            Self::Active(stream) => Ok(stream),
            _ => Err(io::Error::other("the device is closed")),
        })
    }
}

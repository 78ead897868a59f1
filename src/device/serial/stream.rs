//! The runtime's descriptor of a tty, which carries the data.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use serialport::TTYPort;
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, Interest, ReadBuf};
use tokio::sync::oneshot;
use tokio_serial::SerialStream;

/// After a larger read, more is likely on its way from the driver already.
const SHORT_READ: usize = 2048;

/// Some kernels end a read after the first piece of this size, whatever else is there.
const ONE_PIECE: usize = 64;

pub enum Stream {
    Active(SerialStream),
    /// Nothing has been written for a while. tokio-serial learns that a tty is empty only from one more
    /// read, which would be a third of the system calls of a port that only prints.
    /// With whether the last read has left it dry and watched.
    Listening(AsyncFd<TTYPort>, bool),
    /// A termios call is in flight. It holds a lock that reading, writing and even epoll wait for,
    /// so the descriptor is out of the runtime until the call drops its end of the channel.
    Parked(TTYPort, oneshot::Receiver<()>),
    Closed,
}

impl Stream {
    pub fn fd(&self) -> Option<BorrowedFd<'_>> {
        let fd = match self {
            Self::Active(stream) => stream.as_raw_fd(),
            Self::Listening(port, _) => port.as_raw_fd(),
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
        self.claim_again();
        sender
    }

    pub fn is_dry(&self) -> bool {
        matches!(self, Self::Listening(_, true))
    }

    pub fn is_active(&self) -> bool {
        matches!(self, Self::Active(_))
    }

    /// Until the next write. `spare` is another descriptor of the tty.
    pub fn listen(&mut self, spare: TTYPort) {
        // SAFETY: the port owns its descriptor, and nothing replaces it while it is registered.
        if let Ok(port) = unsafe { AsyncFd::register_with_interest(spare, Interest::READABLE) } {
            *self = Self::Listening(port, false);
        }
        self.claim_again();
    }

    /// serialport gives up the claim of all descriptors as it closes one.
    fn claim_again(&self) {
        self.fd().map(rustix::termios::ioctl_tiocexcl);
    }

    pub fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        while let Self::Listening(port, is_dry) = self {
            *is_dry = false;
            let mut guard = ready!(port.poll_read_ready(cx))?;
            // SAFETY: the descriptor is the port's, which outlives the borrow.
            let fd = unsafe { BorrowedFd::borrow_raw(port.as_raw_fd()) };
            if let Ok(count) = guard.try_io(|_| Ok(rustix::io::read(fd, &mut *buffer)?)) {
                // A read takes all that the line discipline holds, and what comes later is a new event.
                if count
                    .as_ref()
                    .is_ok_and(|&count| count < SHORT_READ && count != ONE_PIECE)
                {
                    guard.clear_ready();
                    *is_dry = port.poll_read_ready(cx).is_pending();
                }
                return Poll::Ready(count);
            }
        }
        let mut buffer = ReadBuf::new(buffer);
        ready!(Pin::new(ready!(self.poll_active(cx))?).poll_read(cx, &mut buffer))?;
        Poll::Ready(Ok(buffer.filled().len()))
    }

    pub fn poll_active(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<&mut SerialStream>> {
        if let Self::Parked(_, call) = self {
            let _ = ready!(Pin::new(call).poll(cx));
            if let Self::Parked(port, _) = std::mem::replace(self, Self::Closed) {
                *self = Self::Active(SerialStream::try_from(port)?);
            }
        }
        if matches!(self, Self::Listening(..))
            && let Self::Listening(port, _) = std::mem::replace(self, Self::Closed)
        {
            *self = Self::Active(SerialStream::try_from(port.into_inner())?);
            // Whoever waited to read did so on the registration that is gone.
            cx.waker().wake_by_ref();
        }
        Poll::Ready(match self {
            Self::Active(stream) => Ok(stream),
            _ => Err(io::Error::other("the device is closed")),
        })
    }
}

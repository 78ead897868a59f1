//! Connections, tuned for consoles.

use std::io::{self, Read};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;

use super::peer::{self, Vigil};

/// What the kernel may hold unsent. With little there, a slow reader's progress shows promptly.
const UNSENT_LIMIT: u32 = 32 << 10;

/// What can be learnt of a peer without reading from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signs {
    /// It will send no more, though it may still read.
    pub closed: bool,
    /// It is gone altogether.
    pub reset: bool,
    pub urgent: bool,
}

pub fn signs(socket: BorrowedFd<'_>) -> Signs {
    let mut polled = [PollFd::new(&socket, PollFlags::RDHUP | PollFlags::PRI)];
    let _ = rustix::event::poll(&mut polled, Some(&Timespec::default()));
    let seen = polled[0].revents();
    Signs {
        closed: seen.intersects(PollFlags::RDHUP | PollFlags::HUP | PollFlags::ERR),
        reset: seen.intersects(PollFlags::HUP | PollFlags::ERR),
        urgent: seen.contains(PollFlags::PRI),
    }
}

/// A connection that knows of TCP urgent data, which telnet's Synch is made of.
///
/// tokio's own stream takes a short read to mean that nothing is left. But a read also stops
/// short at the urgent mark, and what follows would wait there until the peer sent more.
#[derive(Clone)]
pub struct Socket(Arc<Connection>);

struct Connection {
    socket: AsyncFd<socket2::Socket>,
    /// A task watches the peer while output is on its way. TCP's keepalive does so otherwise.
    is_watched: AtomicBool,
    is_unreachable: AtomicBool,
    is_tcp: bool,
}

impl Socket {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        let socket = SockRef::from(&stream);
        socket.set_tcp_nodelay(true)?;
        socket.set_out_of_band_inline(true)?;
        socket.set_tcp_notsent_lowat(UNSENT_LIMIT)?;
        let keepalive = TcpKeepalive::new()
            .with_time(Duration::from_secs(30))
            .with_interval(Duration::from_secs(10))
            .with_retries(3);
        socket.set_tcp_keepalive(&keepalive)?;
        peer::probe_often(stream.as_fd());
        Self::register(stream.into_std()?.into(), true)
    }

    /// The socket must not block.
    pub fn unix(socket: impl Into<socket2::Socket>) -> io::Result<Self> {
        Self::register(socket.into(), false)
    }

    /// One that an earlier run has set up.
    pub fn inherit(descriptor: OwnedFd) -> io::Result<Self> {
        let socket = socket2::Socket::from(descriptor);
        socket.set_nonblocking(true)?;
        let is_tcp = !socket.local_addr()?.is_unix();
        Self::register(socket, is_tcp)
    }

    fn register(socket: socket2::Socket, is_tcp: bool) -> io::Result<Self> {
        let interest = Interest::READABLE | Interest::WRITABLE | Interest::PRIORITY;
        Ok(Self(Arc::new(Connection {
            // SAFETY: the socket owns its descriptor, and nothing replaces it while it is registered.
            socket: unsafe { AsyncFd::register_with_interest(socket, interest) }?,
            is_tcp,
            is_watched: AtomicBool::new(false),
            is_unreachable: AtomicBool::new(false),
        })))
    }

    /// `None` for a Unix socket.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.0.socket.get_ref().peer_addr().ok()?.as_socket()
    }

    /// Whether urgent data waits to be read. It costs a system call only after some has come.
    pub fn has_urgent_data(&self) -> bool {
        let check = |socket: &socket2::Socket| match signs(socket.as_fd()).urgent {
            true => Ok(()),
            false => Err(io::ErrorKind::WouldBlock.into()),
        };
        self.0.socket.try_io(Interest::PRIORITY, check).is_ok()
    }

    /// How many written bytes wait for room at the peer.
    pub fn unsent(&self) -> usize {
        peer::unsent(self.as_fd())
    }

    /// How many written bytes the peer is not known to have.
    pub fn unacknowledged(&self) -> usize {
        match self.0.is_tcp {
            true => peer::unacknowledged(self.as_fd()),
            false => 0,
        }
    }

    /// Resets the connection at once, so that the peer cannot take what it got for the whole.
    /// This wakes whoever reads or writes.
    pub fn abandon(&self) {
        match self.0.is_tcp {
            true => _ = rustix::net::connect_unspec(self),
            false => drop(self.0.socket.get_ref().shutdown(Shutdown::Both)),
        }
    }

    /// The error to give in place of a plain end, if we gave the peer up.
    fn check_reachable(&self) -> io::Result<()> {
        match self.0.is_unreachable.load(Relaxed) {
            true => Err(io::Error::from_raw_os_error(libc::ETIMEDOUT)),
            false => Ok(()),
        }
    }
}

async fn watch_peer(connection: Weak<Connection>) {
    let mut vigil = Vigil::default();
    loop {
        tokio::time::sleep(peer::LOOK_EVERY).await;
        let Some(socket) = connection.upgrade().map(Socket) else {
            return;
        };
        if socket.unacknowledged() == 0 {
            return socket.0.is_watched.store(false, Relaxed);
        }
        if vigil.is_unreachable(peer::silence(socket.as_fd())) {
            socket.0.is_unreachable.store(true, Relaxed);
            return socket.abandon();
        }
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.socket.get_ref().as_fd()
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let mut guard = ready!(self.0.socket.poll_read_ready(cx))?;
            let urgent = self.has_urgent_data();
            let space = buffer.initialize_unfilled();
            if let Ok(result) = guard.try_io(|socket| socket.get_ref().read(space)) {
                let count = result.or_else(|error| self.check_reachable().and(Err(error)))?;
                if count == 0 {
                    self.check_reachable()?;
                } else if count < space.len() && !urgent {
                    guard.clear_ready();
                }
                buffer.advance(count);
                return Poll::Ready(Ok(()));
            }
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.check_reachable()?;
        if self.0.is_tcp && !self.0.is_watched.load(Relaxed) {
            self.0.is_watched.store(true, Relaxed);
            tokio::spawn(watch_peer(Arc::downgrade(&self.0)));
        }
        loop {
            let mut guard = ready!(self.0.socket.poll_write_ready(cx))?;
            let sent = guard.try_io(|s| s.get_ref().send_with_flags(bytes, libc::MSG_NOSIGNAL));
            if let Ok(result) = sent {
                return Poll::Ready(self.check_reachable().and(result));
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.socket.get_ref().shutdown(Shutdown::Write))
    }
}

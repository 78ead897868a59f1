//! The sockets that clients come to: TCP, UDP and Unix.

use std::collections::HashSet;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::Mode;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::{TcpListener, UdpSocket, UnixListener};

use super::store::{self, Name, Stored};
use super::{datagram, files};
use crate::config::Endpoint;

/// The owner and the group.
const UNIX_MODE: u32 = 0o660;

/// A Unix socket is made anew by each run, since its file may not outlast a restart.
pub fn store_name(endpoint: &Endpoint) -> Option<Name> {
    match endpoint {
        Endpoint::Tcp(address) => Some(Name::new("tcp", address)),
        Endpoint::Udp(address) => Some(Name::new("udp", address)),
        Endpoint::Unix(_) | Endpoint::Outbound(_) => None,
    }
}

/// A socket that stays open across a restart.
pub struct Bound<T: AsFd> {
    pub socket: T,
    _stored: Option<Stored>,
}

impl<T: AsFd> Drop for Bound<T> {
    fn drop(&mut self) {
        if !store::outlives_us() {
            store::disclaim(self.socket.as_fd());
        }
    }
}

pub fn tcp(address: SocketAddr) -> io::Result<Bound<TcpListener>> {
    let (socket, _stored) = inherit_or(&Endpoint::Tcp(address), || {
        let (socket, address) = new_socket(address, Type::STREAM)?;
        socket.set_reuse_address(true)?;
        // Accepted sockets inherit this, and a Synch may come before we accept.
        socket.set_out_of_band_inline(true)?;
        socket.bind(&address.into())?;
        socket.listen(1024)?;
        Ok(socket)
    })?;
    let socket = TcpListener::from_std(socket.into())?;
    Ok(Bound { socket, _stored })
}

pub fn udp(address: SocketAddr) -> io::Result<Bound<UdpSocket>> {
    let (socket, _stored) = inherit_or(&Endpoint::Udp(address), || {
        let (socket, address) = new_socket(address, Type::DGRAM)?;
        datagram::note_destinations(&socket, address.is_ipv6())?;
        socket.bind(&address.into())?;
        Ok(socket)
    })?;
    let socket = UdpSocket::from_std(socket.into())?;
    Ok(Bound { socket, _stored })
}

fn inherit_or(
    endpoint: &Endpoint,
    make: impl FnOnce() -> io::Result<Socket>,
) -> io::Result<(Socket, Option<Stored>)> {
    let name = store_name(endpoint);
    let (socket, stored) = match name.as_ref().and_then(Name::take) {
        Some((descriptor, stored)) => (Socket::from(descriptor), Some(stored)),
        None => {
            let socket = make()?;
            let stored = name.map(|name| name.store(socket.as_fd()));
            (socket, stored)
        }
    };
    socket.set_nonblocking(true)?;
    Ok((socket, stored))
}

/// `[::]` means every address, also on a kernel that has no IPv6.
fn new_socket(address: SocketAddr, kind: Type) -> io::Result<(Socket, SocketAddr)> {
    match Socket::new(Domain::for_address(address), kind, None) {
        Err(error)
            if error.raw_os_error() == Some(libc::EAFNOSUPPORT)
                && address.ip() == Ipv6Addr::UNSPECIFIED =>
        {
            new_socket((Ipv4Addr::UNSPECIFIED, address.port()).into(), kind)
        }
        Ok(socket) if address.is_ipv6() => socket.set_only_v6(false).and(Ok((socket, address))),
        socket => Ok((socket?, address)),
    }
}

/// A Unix socket, whose file is removed when this is dropped.
pub struct AtPath {
    pub listener: UnixListener,
    path: PathBuf,
}

impl Drop for AtPath {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Connects without waiting, even if the listener's backlog is full.
pub fn connect_unix(path: &Path) -> io::Result<Socket> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.connect(&SockAddr::unix(path)?)?;
    Ok(socket)
}

/// Takes the place of a stale socket, but never of one that is in use or of another file.
pub fn unix(path: &Path) -> io::Result<AtPath> {
    files::create_parent(path)?;
    match fs::symlink_metadata(path) {
        Ok(old) if old.file_type().is_socket() => match connect_unix(path) {
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            _ => return Err(io::Error::from_raw_os_error(libc::EADDRINUSE)),
        },
        Ok(_) => return Err(io::Error::other("something else has that name")),
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    // The file takes this mode, less the umask, so it is never open to others.
    rustix::fs::fchmod(&socket, Mode::from_raw_mode(UNIX_MODE))?;
    socket.bind(&SockAddr::unix(path)?)?;
    fs::set_permissions(path, Permissions::from_mode(UNIX_MODE))?;
    socket.listen(128)?;
    Ok(AtPath {
        listener: UnixListener::from_std(socket.into())?,
        path: path.to_owned(),
    })
}

/// The TCP ports that something on this host listens on, by the kernel's tables (proc_net(5)).
pub fn listening_ports() -> HashSet<u16> {
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"]
        .map(|table| std::fs::read_to_string(table).unwrap_or_default());
    let port = |row: &str| match row.split_whitespace().collect::<Vec<_>>()[..] {
        [_, local, _, "0A", ..] => u16::from_str_radix(local.rsplit(':').next()?, 16).ok(),
        _ => None,
    };
    tables
        .iter()
        .flat_map(|table| table.lines())
        .filter_map(port)
        .collect()
}

pub fn has_spare_descriptor() -> bool {
    Socket::new(Domain::UNIX, Type::DGRAM, None).is_ok()
}

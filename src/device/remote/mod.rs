//! A port of another console server, reached over telnet, RFC 2217 or plain TCP; or a Unix socket.

mod connection;
mod inherited;
mod opener;
mod socket;
mod uplink;

pub use opener::RemoteOpener;
pub use socket::SocketOpener;

//! A port of another console server, reached over telnet, RFC 2217 or plain TCP.

mod connection;
mod opener;
mod uplink;

pub use opener::RemoteOpener;

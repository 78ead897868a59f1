//! A port of another console server, reached over telnet, RFC 2217 or plain TCP.

mod connection;
mod dialer;
mod uplink;

pub use dialer::Dialer;

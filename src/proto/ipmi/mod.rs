//! The client's side of IPMI 2.0 over a network: RMCP+ logins, commands and serial-over-LAN (SOL).
//!
//! A `Login` gives a `Session`. Each is an `Exchange`, which its caller feeds with datagrams and the time.

pub mod command;
pub mod crypto;
pub mod exchange;
pub mod login;
pub mod packet;
pub mod session;
pub mod sol;
#[cfg(test)]
mod tests;

//! The admin socket: its server in the daemon, and the client that the commands use.

pub mod client;
mod commands;
mod connection;
mod server;
pub mod status;

pub use commands::ReloadRequest;
pub use server::{Claim, ClaimError};

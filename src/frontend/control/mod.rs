//! The admin socket, through which the host's commands reach the daemon.

mod connection;
mod requests;
mod server;

pub(super) use requests::{encode_failure, resume};
pub use server::{Claim, ClaimError};

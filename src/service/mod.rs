//! Every command, once. The host's socket, SSH and the command key all go through [`Service::call`].
//!
//! A command is a variant in `request`, a row in `policy`, its work, and its text in `render`.

mod caller;
mod clients;
mod computing;
mod door;
mod line;
mod logs;
mod policy;
mod power;
mod probe;
mod render;
mod reply;
mod request;
mod send;
mod status;
mod tail;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod together;
mod words;

pub use caller::Caller;
pub use computing::{compute, parse_off_thread, render_off_thread};
pub use door::{ReloadRequest, Service};
pub use logs::Reading;
pub use policy::{permits, permits_now};
pub use render::{port_lines, render};
pub use reply::{AffectedClient, Changed, Reloaded, Reply};
pub use request::{Connect, Power, Request, Set};
pub use tail::LogTail;
#[cfg(test)]
use words::parse;
pub use words::{Invocation, Parsed, command_names};

//! What all frontends share between a client and a port: rights, notices, the menu, conversion.
//!
//! A frontend makes a [`Session`], and runs it over its own [`Wire`]. `parts` has its state,
//! and `pump` drives it.

mod answers;
mod attaching;
mod delivery;
mod framing;
mod handover;
mod hooks;
mod kept;
mod kind;
mod mail;
mod menu;
mod output;
mod parts;
mod pump;
mod screen;
#[cfg(test)]
mod tests;
mod typing;
mod voice;
mod wire;

pub use attaching::{note_refusal, span};
pub use kept::KeptSession;
pub use kind::{AttachOptions, Kind};
pub use parts::{Ending, Session};
pub use voice::notice_line;
pub use wire::Wire;

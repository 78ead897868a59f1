//! A validated config. Defaults are already applied, and every name refers to something that exists.

mod automation;
mod device;
mod document;
mod listener;
mod people;
mod port;
mod server;

pub use automation::*;
pub use device::*;
pub use document::*;
pub use listener::*;
pub use people::*;
pub use port::*;
pub use server::*;

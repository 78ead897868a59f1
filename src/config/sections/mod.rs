//! Reads each section of a config into the model, and checks what ties the sections together.

mod access;
mod address;
mod automation;
mod bmc;
mod clashes;
mod device;
mod document;
mod line;
mod listener;
mod paths;
mod port;
mod port_names;
mod program;
mod server;
mod text;
mod user;

pub use document::read;

//! Reads each section of a config into the model, and checks what ties the sections together.

mod access;
mod address;
mod automation;
mod bmc;
mod clashes;
mod device;
mod document;
mod key_files;
mod line;
mod listener;
mod named;
mod paths;
mod people_checks;
mod port;
mod port_names;
mod program;
mod ranges;
mod server;
mod text;
mod user;
mod web;

pub use document::read;
pub use key_files::Origin;

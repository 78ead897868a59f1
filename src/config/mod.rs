//! Turns TOML files into a validated [`Config`], or into a report of what is wrong with them.

mod access;
mod automation;
mod clashes;
mod device;
mod diagnostic;
mod display;
mod document;
mod findings;
mod keys;
mod listener;
mod model;
mod paths;
mod port;
mod schema;
mod server;
mod sources;
mod table;
#[cfg(test)]
mod tests;
mod user;
mod value;
mod words;

use std::path::Path;

pub use diagnostic::{Diagnostic, Report};
pub use model::*;
pub use schema::schema;
pub use sources::Sources;

/// A config that passed every check, with the files that it came from.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub config: Config,
    pub warnings: Vec<Diagnostic>,
    pub sources: Sources,
}

/// Reads and validates a config file and all that it includes.
pub fn load(path: &Path) -> Result<Loaded, Report> {
    Sources::read(path)?.parse()
}

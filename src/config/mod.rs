//! Turns TOML files into a validated [`Config`], or into a report of what is wrong with them.
//!
//! It has two halves. `kit` reads files, tables and values, and collects what is wrong with them;
//! it knows no section. `sections` uses it to build the `model` from the `keys` of each section.

mod display;
mod keys;
mod kit;
mod log_filter;
mod model;
mod schema;
mod sections;
mod sources;
#[cfg(test)]
mod tests;
mod words;

pub use kit::Report;
pub use log_filter::LogFilter;
pub use model::*;
pub use schema::schema;
pub use sources::{Loaded, Sources, load};

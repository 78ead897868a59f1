//! Watches a port's output for patterns, and acts on them.

mod plan;
mod watch;

pub use plan::Plan;
pub use watch::{Watch, update};

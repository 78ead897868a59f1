//! Lets clients outlast a restart: the `state` that one run leaves, and the next one's `inheritance`.

mod inheritance;
mod leaving;
mod state;

pub use inheritance::Inheritance;
pub use leaving::leave;

//! A port across a restart: what is `kept` of it, `leaving` that behind, and `resuming` from it.

mod kept;
mod leaving;
mod resuming;

pub use kept::KeptPort;
pub use resuming::Returned;

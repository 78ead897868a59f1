//! Who a client is, what it may do, and the guards around logging in.

pub mod audit;
mod gate;
pub mod password;
mod principal;
mod rights;

pub use gate::{Gate, Ticket};
pub use principal::{Principal, Proof, Via};
pub use rights::{Right, access, admits, admits_anywhere, permits, permits_admin};

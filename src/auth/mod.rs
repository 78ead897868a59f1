//! Who a client is, what it may do, and the guards around logging in.

pub mod audit;
mod gate;
pub mod password;
mod rights;
mod who;

pub use gate::{Gate, Ticket};
pub use rights::{Right, access, admits, permits};
pub use who::{Proof, Via, Who};

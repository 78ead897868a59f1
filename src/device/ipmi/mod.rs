//! A server's console and power, reached through its BMC with IPMI.

mod account;
mod console;
mod link;
mod opener;
mod power;

pub use opener::BmcOpener;

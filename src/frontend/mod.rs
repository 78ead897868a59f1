//! The ways in. Each protocol adapts a connection to a session or a request, and decides nothing.

mod admission;
mod arrival;
mod calling;
pub mod control;
mod guard;
mod hints;
pub mod http;
mod kept;
mod link;
pub mod listener;
mod login;
mod raw;
mod resuming;
mod rfc2217;
pub mod ssh;
mod telnet;
mod telnet_wire;
pub mod tls;
mod udp;

pub use admission::Frontends;
pub use kept::KeptConnection;
pub use resuming::resume;

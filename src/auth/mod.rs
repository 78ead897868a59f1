//! Who a client is, what it may do, and the guards around logging in.

pub mod audit;
pub mod certificate;
mod directory;
mod explain;
mod gate;
mod kept;
mod login;
pub mod password;
mod principal;
mod rights;
mod saslauthd;
pub mod token;

pub use directory::with_groups;
pub use explain::explain;
pub use gate::{Gate, Ticket};
pub use kept::KeptPrincipal;
pub use login::{Refusal, holder_of, vouched};
pub use principal::{Principal, Proof, Via};
pub use rights::{Right, access, admits, admits_anywhere, allows, holds, permits, permits_admin};

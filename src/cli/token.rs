//! `rackline token`.

use super::host::{Outcome, print};
use crate::auth::token;

pub fn run() -> Outcome {
    let (token, hash) = token::generate()?;
    print(format!(
        "{token}\n\n# The token above is shown only this once. Add this to its user's table, and reload:\n\
         token_hashes = [\"{hash}\"]\n"
    ))
}

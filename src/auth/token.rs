//! API tokens. One has 256 random bits, so a plain hash of it is all that needs keeping.

use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};

use crate::error::Result;

/// Text that nobody can guess.
pub fn secret() -> Result<String> {
    let mut bytes = [0; 32];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| "the system gives no random numbers")?;
    Ok(BASE64URL_NOPAD.encode(&bytes))
}

/// A new token, and its hash as a config has it.
pub fn generate() -> Result<(String, String)> {
    let token = format!("rl_{}", secret()?);
    let hash = format!("sha256:{}", HEXLOWER.encode(&hash(&token)));
    Ok((token, hash))
}

pub fn hash(token: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest(&SHA256, token.as_bytes()).as_ref());
    hash
}

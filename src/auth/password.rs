//! Password hashes. Both calls take tens of milliseconds, and belong off the runtime's thread.

use argon2::{Argon2, PasswordHash, PasswordHasher, PasswordVerifier};

pub fn hash(password: &str) -> Result<String, String> {
    let hash = Argon2::default().hash_password(password.as_bytes());
    hash.map(|hash| hash.to_string())
        .map_err(|error| format!("cannot hash the password: {error}"))
}

pub(super) fn matches(hash: &str, password: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|hash| {
        let outcome = Argon2::default().verify_password(password.as_bytes(), &hash);
        outcome.is_ok()
    })
}

//! What the SSH server offers its clients.

use russh::keys::Algorithm;
use russh::{MethodKind, MethodSet, kex};

/// How many of our messages wait for russh.
pub const EVENT_BUFFER: usize = 4;

/// Elliptic curves only: a client could make a large finite-field group hold up every console.
pub const KEY_EXCHANGES: &[kex::Name] = &[
    kex::MLKEM768X25519_SHA256,
    kex::CURVE25519,
    kex::CURVE25519_PRE_RFC_8731,
    kex::ECDH_SHA2_NISTP256,
    kex::EXTENSION_SUPPORT_AS_SERVER,
    kex::EXTENSION_OPENSSH_STRICT_KEX_AS_SERVER,
];

/// `ssh-rsa` signs with SHA-1. The same keys work with `rsa-sha2-256` and `rsa-sha2-512`.
pub fn is_strong(signature: &Algorithm) -> bool {
    *signature != Algorithm::Rsa { hash: None }
}

pub fn methods() -> MethodSet {
    MethodSet::from(&[MethodKind::PublicKey, MethodKind::Password][..])
}

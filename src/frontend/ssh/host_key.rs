//! The SSH host keys, which are made when they are first needed and kept in the state folder.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use russh::keys::ssh_key::LineEnding;
use russh::keys::ssh_key::private::RsaKeypair;
use russh::keys::{Algorithm, EcdsaCurve, HashAlg, PrivateKey};

use crate::config::HostKey;
use crate::sys::{self, files};

const RSA_BITS: usize = 3072;

/// If the file cannot be used, a key for this run alone is better than no way in.
pub fn load(state_dir: &Path, kind: HostKey) -> Result<PrivateKey, String> {
    let path = state_dir.join(format!("ssh_host_{kind}_key"));
    let stored = match files::read_regular(&path, 64 << 10) {
        Ok(text) => match PrivateKey::from_openssh(text) {
            Ok(key) if key.is_encrypted() => Err("it has a passphrase".to_owned()),
            key => key.map_err(|error| format!("it is not an OpenSSH private key ({error})")),
        },
        Err(error) if error.kind() == ErrorKind::NotFound => create(&path, kind),
        Err(error) => Err(sys::cause(error)),
    };
    if path.metadata().is_ok_and(|file| file.mode() & 0o007 != 0) {
        tracing::warn!(
            "ssh: other users can read {}; chmod it to 600",
            path.display()
        );
    }
    let key = stored.or_else(|cause| {
        let path = path.display();
        tracing::error!("ssh: cannot use {path}: {cause}; clients will see a temporary host key");
        generate(kind)
    })?;
    tracing::info!(
        "ssh: host key {} {}",
        key.algorithm(),
        key.fingerprint(HashAlg::Sha256)
    );
    Ok(key)
}

fn create(path: &Path, kind: HostKey) -> Result<PrivateKey, String> {
    let key = generate(kind)?;
    let text = key
        .to_openssh(LineEnding::LF)
        .map_err(|error| error.to_string())?;
    files::write_private(path, text.as_bytes()).map_err(sys::cause)?;
    Ok(key)
}

fn generate(kind: HostKey) -> Result<PrivateKey, String> {
    let (random, curve) = (&mut rand::rng(), EcdsaCurve::NistP256);
    let key = match kind {
        HostKey::Ed25519 => PrivateKey::random(random, Algorithm::Ed25519),
        HostKey::Ecdsa => PrivateKey::random(random, Algorithm::Ecdsa { curve }),
        HostKey::Rsa => RsaKeypair::random(random, RSA_BITS).map(PrivateKey::from),
    };
    key.map_err(|error| format!("cannot make a host key: {error}"))
}

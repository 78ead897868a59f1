//! The SSH host key, which is made on the first start and kept in the state folder.

use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use russh::keys::ssh_key::LineEnding;
use russh::keys::ssh_key::private::Ed25519Keypair;
use russh::keys::{HashAlg, PrivateKey};
use rustix::rand::{GetRandomFlags, getrandom};

use crate::sys::{self, files};

const FILE: &str = "ssh_host_ed25519_key";

/// If the file cannot be used, a key for this run alone is better than no way in.
pub fn load(state_dir: &Path) -> Result<PrivateKey, String> {
    let path = state_dir.join(FILE);
    let stored = match files::read_regular(&path, 64 << 10) {
        Ok(text) => match PrivateKey::from_openssh(text) {
            Ok(key) if key.is_encrypted() => Err("it has a passphrase".to_owned()),
            key => key.map_err(|error| format!("it is not an OpenSSH private key ({error})")),
        },
        Err(error) if error.kind() == ErrorKind::NotFound => create(&path),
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
        generate()
    })?;
    tracing::info!(
        "ssh: host key {} {}",
        key.algorithm(),
        key.fingerprint(HashAlg::Sha256)
    );
    Ok(key)
}

fn create(path: &Path) -> Result<PrivateKey, String> {
    let key = generate()?;
    let text = key
        .to_openssh(LineEnding::LF)
        .map_err(|error| error.to_string())?;
    files::write_private(path, text.as_bytes()).map_err(sys::cause)?;
    Ok(key)
}

fn generate() -> Result<PrivateKey, String> {
    let mut seed = [0; 32];
    // getrandom(2) gives up to 256 bytes whole or not at all.
    getrandom(&mut seed, GetRandomFlags::empty())
        .map_err(|error| format!("cannot make a host key: {}", sys::cause(error)))?;
    Ok(Ed25519Keypair::from_seed(&seed).into())
}

//! Reads the files of SSH public keys that a config names.

use russh::keys::PublicKey;

use crate::config::kit::{Problem, Value};
use crate::proto::authorized_keys::{self, SshKey};
use crate::small_file;
use crate::text::{cause, decode_file};

const MAX_FILE: usize = 1 << 20;

/// Where a config's text came from, which says how far the files around it can be relied on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    Disk,
    /// The last good config, which must stay good whatever has become of other files.
    #[default]
    Stored,
    /// It was never a file, and no key file is read for it.
    Text,
}

/// A user whose file is gone has no keys, since removing it is a way to lock them out.
pub fn user_keys(value: Value<'_>, origin: Origin) -> Result<Vec<SshKey>, Problem> {
    value.path()?;
    let keys = read(value, origin, &[]);
    Ok(keys
        .map_err(|problem| value.findings.warn(problem))
        .unwrap_or_default())
}

pub fn authorities(value: Value<'_>, origin: Origin) -> Result<Vec<PublicKey>, Problem> {
    let keys = match read(value, origin, &["cert-authority"]) {
        Err(problem) if origin == Origin::Stored => {
            value.findings.warn(problem);
            Vec::new()
        }
        keys => keys?,
    };
    if keys
        .iter()
        .any(|key| key.from.is_some() || key.expires.is_some())
    {
        return Err(value
            .problem("a CA's key cannot have `from` or `expiry-time`")
            .hint("put them into its certificates"));
    }
    if keys.is_empty() && origin == Origin::Disk {
        let problem = value.problem("this file has no key, so no certificate is accepted");
        value
            .findings
            .warn(problem.hint("it takes the CA's .pub file"));
    }
    Ok(keys.into_iter().map(|key| key.key).collect())
}

fn read(value: Value<'_>, origin: Origin, options: &[&str]) -> Result<Vec<SshKey>, Problem> {
    let path = value.path()?;
    if origin == Origin::Text {
        return Ok(Vec::new());
    }
    let (file, bytes) = (path.display(), small_file::read_regular(&path, MAX_FILE));
    let text = bytes.map_err(cause).map(|bytes| {
        // A comment in another character set must not cost anyone their key.
        decode_file(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into())
    });
    let text = text.map_err(|why| value.problem(format!("cannot read {file}: {why}")))?;
    let usable = |(line, key): (usize, Result<SshKey, String>)| {
        let refuse = |why| {
            value
                .findings
                .warn(value.problem(format!("the key at {file}:{line} is refused: {why}")))
        };
        key.map_err(refuse).ok()
    };
    Ok(authorized_keys::parse(&text, options)
        .into_iter()
        .filter_map(usable)
        .collect())
}

//! Reads each `[users.NAME]`.

use argon2::{Algorithm, Params, PasswordHash, Version};
use russh::keys::PublicKey;

use super::port_names::PortNames;
use crate::config::kit::{Problem, Table, Value};
use crate::config::model::User;

/// Each attempt to log in allocates this much, so a larger cost could end the daemon.
const MAX_HASH_KIB: u32 = 1 << 20;

pub fn read(table: &Table<'_>, ports: &PortNames<'_>) -> User {
    let right = |key| table.get(key).map(|v| ports.globs(v)).unwrap_or_default();
    let password_hash = table.read("password_hash", |value| value.or_off(password_hash));
    let ssh_keys = table.get("ssh_keys").map(|keys| keys.list(ssh_key));
    User {
        password_hash: password_hash.flatten(),
        ssh_keys: ssh_keys.unwrap_or_default(),
        read: right("read"),
        write: right("write"),
        send_break: right("break"),
        control: right("control"),
        manage: right("manage"),
        power: right("power"),
        admin: table.read("admin", Value::boolean).unwrap_or_default(),
    }
}

fn password_hash(value: Value<'_>) -> Result<String, Problem> {
    let text = value.raw.as_str().unwrap_or_default().trim();
    let expected = match hash_params(text) {
        Some(params) if params.m_cost() <= MAX_HASH_KIB => return Ok(text.to_owned()),
        Some(_) => "a hash that takes at most 1 GiB of memory to check",
        None => "a whole argon2 hash",
    };
    Err(value.must_be(expected).hint("`rackline passwd` prints one"))
}

fn hash_params(text: &str) -> Option<Params> {
    let hash = PasswordHash::new(text).ok()?;
    Algorithm::try_from(hash.algorithm.as_str()).ok()?;
    hash.version.map(Version::try_from).transpose().ok()?;
    let params = Params::try_from(&hash).ok()?;
    (hash.salt.is_some() && hash.hash.is_some()).then_some(params)
}

fn ssh_key(item: Value<'_>) -> Result<PublicKey, Problem> {
    let text = item.text()?.trim();
    let words: Vec<_> = text.split_whitespace().collect();
    let key_in = |words: &[&str]| PublicKey::from_openssh(&words.join(" ")).ok();
    let (message, hint) = if text.contains('\n') {
        (
            "an SSH public key has one line",
            "give each key its own string, with the content of its .pub file",
        )
    } else if let Some(key) = key_in(&words) {
        return Ok(key);
    } else if words.windows(2).skip(1).any(|pair| key_in(pair).is_some()) {
        (
            "authorized_keys options are not supported",
            "remove what stands before the key's type; use `allow` and the user's rights instead",
        )
    } else {
        (
            "this is not an SSH public key",
            "paste the whole line of a .pub file, such as \"ssh-ed25519 AAAA...\"",
        )
    };
    Err(item.problem(message).hint(hint))
}

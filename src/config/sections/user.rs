//! Reads each `[users.NAME]` and `[groups.NAME]`, and the lists that name them.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use argon2::{Algorithm, Params, PasswordHash, Version};
use data_encoding::HEXLOWER_PERMISSIVE;
use russh::keys::PublicKey;
use toml::value::{Datetime, Offset};

use super::key_files::{self, Origin};
use super::named::check_name;
use super::port_names::PortNames;
use crate::config::kit::{Problem, Table, Value, did_you_mean};
use crate::config::model::{Grant, Group, Rights, Runners, User};

/// Each attempt to log in allocates this much, so a larger cost could end the daemon.
const MAX_HASH_KIB: u32 = 1 << 20;

pub fn read(table: &Table<'_>, ports: &PortNames<'_>, origin: Origin) -> User {
    let mut ssh_keys = table.list("ssh_keys", |item| ssh_key(item).map(Into::into));
    let in_file = table.read("ssh_keys_file", |value| {
        value.or_off(|value| key_files::user_keys(value, origin))
    });
    ssh_keys.extend(in_file.flatten().unwrap_or_default());
    User {
        password_hash: table
            .read("password_hash", |value| value.or_off(password_hash))
            .flatten(),
        central_password: table
            .read("central_password", Value::boolean)
            .unwrap_or_default(),
        ssh_keys,
        token_hashes: table.list("token_hashes", token_hash),
        expires: table
            .read("expires", |value| value.or_off(moment))
            .flatten(),
        rights: rights(table, ports),
    }
}

pub fn group(table: &Table<'_>, ports: &PortNames<'_>, is_user: &impl Fn(&str) -> bool) -> Group {
    Group {
        members: table.list("members", |item| user_name(item, is_user)),
        system_group: table
            .read("system_group", |value| value.or_off(Value::string))
            .flatten(),
        principals: table.list("principals", Value::string),
        rights: rights(table, ports),
    }
}

/// Who alone may run the sequence of this table.
pub fn runners(
    table: &Table<'_>,
    is_user: &impl Fn(&str) -> bool,
    groups: &BTreeMap<String, Group>,
) -> Option<Runners> {
    let group = |item: Value<'_>| match item.text()? {
        name if groups.contains_key(name) => Ok(name.to_owned()),
        name => {
            let hint = did_you_mean(name, groups.keys().map(String::as_str));
            let problem = item.problem(format!("unknown group `{name}`"));
            Err(problem.hint(hint.unwrap_or_else(|| format!("define it as [groups.{name}]"))))
        }
    };
    table.get("users").or(table.get("groups")).map(|_| Runners {
        users: table.list("users", |item| user_name(item, is_user)),
        groups: table.list("groups", group),
    })
}

fn user_name(item: Value<'_>, is_user: &impl Fn(&str) -> bool) -> Result<String, Problem> {
    let name = item.text()?;
    check_name(name, item.place, "user")?;
    if !is_user(name) {
        let problem = item.problem(format!("`{name}` is no user"));
        item.findings
            .warn(problem.hint(format!("add [users.{name}], or take the name out")));
    }
    Ok(name.to_owned())
}

fn rights(table: &Table<'_>, ports: &PortNames<'_>) -> Rights {
    let list = |grant: Grant| table.get(grant.key()).map(|value| ports.globs(value));
    Rights {
        lists: Grant::ALL.map(|grant| list(grant).unwrap_or_default()),
        admin: table.read("admin", Value::boolean).unwrap_or_default(),
    }
}

fn token_hash(item: Value<'_>) -> Result<[u8; 32], Problem> {
    let digits = item
        .raw
        .as_str()
        .and_then(|text| text.trim().strip_prefix("sha256:"));
    let hash = digits.and_then(|digits| {
        HEXLOWER_PERMISSIVE
            .decode(digits.as_bytes())
            .ok()?
            .try_into()
            .ok()
    });
    hash.ok_or_else(|| {
        item.must_be("hashes that start with sha256:")
            .hint("`rackline token` prints one; the token itself does not go here")
    })
}

/// A date is its first moment. Without an offset, the time is UTC.
fn moment(value: Value<'_>) -> Result<SystemTime, Problem> {
    let written = value
        .raw
        .as_datetime()
        .copied()
        .or_else(|| value.raw.as_str()?.trim().parse().ok());
    let convert = |Datetime { date, time, offset }| {
        let start = humantime::parse_rfc3339(&format!("{}T00:00:00Z", date?)).ok()?;
        let clock = time.map_or(0, |t| {
            (i64::from(t.hour) * 60 + i64::from(t.minute)) * 60 + i64::from(t.second.unwrap_or(0))
        });
        let ahead = match offset {
            Some(Offset::Custom { minutes }) => i64::from(minutes) * 60,
            _ => 0,
        };
        let shift = Duration::from_secs((clock - ahead).unsigned_abs());
        Some(if clock >= ahead {
            start + shift
        } else {
            start - shift
        })
    };
    written.and_then(convert).ok_or_else(|| {
        value.must_be("a date such as 2027-03-31, or a time such as 2027-03-31T18:00:00Z")
    })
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
            "authorized_keys options are not supported here",
            "remove what stands before the key's type, or put the line into an `ssh_keys_file`",
        )
    } else {
        (
            "this is not an SSH public key",
            "paste the whole line of a .pub file, such as \"ssh-ed25519 AAAA...\"",
        )
    };
    Err(item.problem(message).hint(hint))
}

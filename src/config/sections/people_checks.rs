//! Warns of users, keys and rights that are valid, and likely not what was meant.

use std::collections::HashMap;
use std::time::SystemTime;

use russh::keys::HashAlg;

use super::named::Named;
use super::port_names::PortNames;
use crate::config::kit::Table;
use crate::config::model::{Config, Grant, PortConfig, Rights, User};

const LEAST_RSA_BITS: u32 = 2048;

/// A table that gives rights, with its name in messages.
type Holder<'a, 'b> = (String, &'a Rights, &'a Table<'b>);

pub fn check<'b>(config: &Config, users: &Named<'b>, groups: &Named<'b>, ports: &PortNames<'_>) {
    let groups = groups.iter().filter_map(|(name, table)| {
        let group = config.groups.get(*name)?;
        Some((
            &group.members,
            (format!("group `{name}`"), &group.rights, table),
        ))
    });
    let groups = Vec::from_iter(groups);
    for (_, group) in &groups {
        check_exclusions(group, group, ports);
    }
    let mut key_owners = HashMap::new();
    for (name, table) in users {
        let Some(user) = config.users.get(*name) else {
            continue;
        };
        check_can_log_in(config, name, user, table);
        check_keys(name, user, table, &mut key_owners);
        let own = (format!("user `{name}`"), &user.rights, table);
        check_exclusions(&own, &own, ports);
        let theirs = groups
            .iter()
            .filter(|(members, _)| members.iter().any(|member| member == name));
        let all = Vec::from_iter(theirs.map(|(_, group)| group).chain([&own]));
        for (excluding, granting) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
            if excluding.0 != granting.0 {
                check_exclusions(excluding, granting, ports);
            }
        }
    }
}

fn check_exclusions(
    (name, rights, table): &Holder<'_, '_>,
    (other, granted, _): &Holder<'_, '_>,
    ports: &PortNames<'_>,
) {
    for excluding in Grant::ALL
        .into_iter()
        .filter(|&grant| !rights.list(grant).excluded.is_empty())
    {
        // Letting someone watch what they may not touch is what exclusions are for.
        let is_at_odds = |&grant: &Grant| grant != Grant::Read || excluding == Grant::Read;
        let clash = Grant::ALL.into_iter().filter(is_at_odds).find_map(|grant| {
            let port = ports.find(|port| {
                rights.list(excluding).excludes(port) && granted.list(grant).matches(port)
            })?;
            Some((grant.key(), port))
        });
        if let (Some((grant, port)), Some(value)) = (clash, table.get(excluding.key())) {
            let message = format!(
                "`{}` of {name} excludes port `{port}`, but `{grant}` of {other} grants it",
                value.key
            );
            let hint = "an exclusion holds only within its own list; if this is meant, name the ports instead of excluding";
            table.findings.advise(value.problem(message).hint(hint));
        }
    }
}

fn check_can_log_in(config: &Config, name: &str, user: &User, table: &Table<'_>) {
    let server = &config.server;
    let has_secret =
        user.password_hash.is_some() || !user.ssh_keys.is_empty() || !user.token_hashes.is_empty();
    let is_vouched_for = server.wants_client_certificates()
        || !server.ssh_user_cas.is_empty()
        || server.user_header().is_some();
    let (fault, hint) = if user.expires.is_some_and(|end| end <= SystemTime::now()) {
        let hint = match server.knows_others() {
            true => {
                "move `expires` to let them in; with no entry, they could log in by the site's word again"
            }
            false => "move `expires`, or remove the user",
        };
        ("has expired, and cannot log in", hint)
    } else if user.central_password && server.saslauthd.is_none() {
        (
            "cannot log in with a `central_password`",
            "set `saslauthd` in [server]",
        )
    } else if !(has_secret || is_vouched_for || user.central_password) {
        (
            "cannot log in",
            "give them `ssh_keys`, `ssh_keys_file`, a `password_hash` or `central_password`",
        )
    } else {
        return;
    };
    table.findings.advise(
        table
            .place
            .problem(format!("user `{name}` {fault}"))
            .hint(hint),
    );
}

fn check_keys<'a>(
    name: &'a str,
    user: &User,
    table: &Table<'_>,
    owners: &mut HashMap<String, &'a str>,
) {
    for key in user.ssh_keys.iter().map(|entry| &entry.key) {
        let print = key.fingerprint(HashAlg::Sha256).to_string();
        let warn = |message: String, hint| {
            table
                .findings
                .advise(table.place.problem(message).hint(hint))
        };
        if let Some(bits) = key
            .key_data()
            .rsa()
            .map(|rsa| rsa.key_size())
            .filter(|&bits| bits < LEAST_RSA_BITS)
        {
            warn(
                format!("user `{name}` has a short RSA key of {bits} bits ({print})"),
                "replace it: ssh-keygen -t ed25519",
            );
        }
        if let Some(other) = owners
            .insert(print.clone(), name)
            .filter(|&other| other != name)
        {
            warn(
                format!("users `{other}` and `{name}` have the same key ({print})"),
                "whoever holds it can log in as either",
            );
        }
    }
}

pub fn check_login(config: &Config, port: &PortConfig, table: &Table<'_>) {
    let name = &port.name;
    let mut listeners = port.listeners.iter();
    let needs_user = port.access.login || listeners.any(|l| l.access.login);
    let of_groups = config.groups.values().map(|group| &group.rights);
    let mut all = config
        .users
        .values()
        .map(|user| &user.rights)
        .chain(of_groups);
    if port.enabled && needs_user && !all.any(|rights| rights.give(Grant::Read, name)) {
        let message = format!("port `{name}` has `login`, but no user may read it");
        let hint = format!("add read = [\"{name}\"] to a [users.NAME]");
        table.findings.warn(table.place.problem(message).hint(hint));
    }
}

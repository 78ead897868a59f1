//! Says what a user may do on each port, and why.

use std::fmt::Write;
use std::time::SystemTime;

use super::directory::system_groups;
use super::principal::{Principal, Proof, Via, Vouching, is_users_name};
use super::rights::is_runner;
use crate::config::{Config, Grant, PortConfig};
use crate::sys::accounts;

/// `None` if nobody can have this name. This asks for the host's groups, and so can block.
pub fn explain(config: &Config, name: &str) -> Option<String> {
    let (user, server) = (config.users.get(name), &config.server);
    (user.is_some() || (server.knows_others() && is_users_name(config, name))).then_some(())?;
    let mut who = Principal::local(Via::Ssh).claiming(name);
    who.groups = accounts::groups_among(name, system_groups(config));
    who.proof = server.ssh_user_cas.first().map(|ca| {
        let (authority, principals) = (ca.key_data().clone(), vec![name.to_owned()]);
        Proof::SshCertificate(Box::new(Vouching {
            authority,
            principals,
        }))
    });

    let mut text = format!(
        "user {name}\n  logs in by: {}\n",
        or_none(ways_in(config, name))
    );
    if let Some(end) = user.and_then(|user| user.expires) {
        let verb = if end <= SystemTime::now() {
            "has expired, and may do nothing since"
        } else {
            "expires"
        };
        let _ = writeln!(
            text,
            "  {verb}: {}",
            humantime::format_rfc3339_seconds(end.max(SystemTime::UNIX_EPOCH))
        );
    }
    for (group_name, group) in &config.groups {
        let why = match &group.system_group {
            _ if group.members.iter().any(|member| member == name) => "as a member".into(),
            Some(own) if who.groups.contains(own) => format!("by the host's group {own}"),
            _ if who.is_in(group) => "when logged in with a certificate".into(),
            _ if !group.principals.is_empty() => {
                format!(
                    "only with a certificate for {}, which is not counted below",
                    group.principals.join(" or ")
                )
            }
            _ => continue,
        };
        let _ = writeln!(text, "  in group {group_name}: {why}");
    }
    let admins = who.rights(config).filter(|(_, rights)| rights.admin);
    if let Some(sources) = sources(admins.map(|(group, _)| group)) {
        let _ = writeln!(text, "  admin, may reload ({sources})");
    }
    for port in &config.ports {
        let _ = writeln!(text, "{}: {}", port.name, on_port(config, &who, port));
    }
    Some(text)
}

fn or_none(parts: Vec<String>) -> String {
    if parts.is_empty() {
        "nothing".into()
    } else {
        parts.join(", ")
    }
}

fn ways_in(config: &Config, name: &str) -> Vec<String> {
    let (entry, server) = (config.users.get(name), &config.server);
    let user = entry.cloned().unwrap_or_default();
    let ways = [
        (user.password_hash.is_some(), "password"),
        (
            server.saslauthd.is_some() && (entry.is_none() || user.central_password),
            "the site's password",
        ),
        (!user.ssh_keys.is_empty(), "SSH key"),
        (!server.ssh_user_cas.is_empty(), "SSH certificate"),
        (
            entry.is_some() && server.wants_client_certificates(),
            "TLS certificate",
        ),
        (!user.token_hashes.is_empty(), "API token"),
        (server.user_header().is_some(), "the proxy's word"),
    ];
    Vec::from_iter(
        ways.into_iter()
            .filter(|(has, _)| *has)
            .map(|(_, way)| way.into()),
    )
}

fn sources<'a>(groups: impl Iterator<Item = Option<&'a str>>) -> Option<String> {
    let names =
        groups.map(|group| group.map_or("own entry".into(), |name| format!("group {name}")));
    Some(Vec::from_iter(names).join(" and ")).filter(|text| !text.is_empty())
}

fn on_port(config: &Config, who: &Principal, port: &PortConfig) -> String {
    let (mut has, mut parts) = (Vec::new(), Vec::<(String, Vec<&str>)>::new());
    let mut lacks = Vec::new();
    for grant in Grant::ALL {
        let giving = who
            .rights(config)
            .filter(|(_, rights)| rights.give(grant, &port.name));
        let excluding = who
            .rights(config)
            .filter(|(_, rights)| rights.list(grant).excludes(&port.name));
        let key = grant.key();
        match (
            sources(giving.map(|(group, _)| group)),
            sources(excluding.map(|(group, _)| group)),
        ) {
            (Some(_), _) if grant != Grant::Read && port.access.read_only => {
                lacks.push(format!("no {key} (the port is read_only)"))
            }
            (Some(_), _) if grant == Grant::Break && !port.allow_break => {
                lacks.push(format!("no {key} (allow_break = false)"))
            }
            (Some(why), _) => {
                has.push(grant);
                match parts.iter_mut().find(|(same, _)| *same == why) {
                    Some((_, keys)) => keys.push(key),
                    None => parts.push((why, vec![key])),
                }
            }
            (None, Some(why)) => lacks.push(format!("no {key} (excluded by {why})")),
            (None, None) => {}
        }
    }
    let mut said = Vec::from_iter(
        parts
            .into_iter()
            .map(|(why, keys)| format!("{} ({why})", keys.join(", "))),
    );
    if said.is_empty() {
        said.push("nothing".into());
    }
    said.append(&mut lacks);
    let runnable = config.sequences.values().filter(|sequence| {
        has.contains(&Grant::Control)
            && sequence.ports.matches(&port.name)
            && is_runner(config, who, sequence)
            && (port.allow_break || !sequence.sends_break())
            && (has.contains(&Grant::Power) || !sequence.switches_power())
    });
    let runnable = Vec::from_iter(runnable.map(|sequence| sequence.name.as_str()));
    said.extend((!runnable.is_empty()).then(|| format!("may run {}", runnable.join(", "))));
    said.extend((!port.enabled).then(|| "the port is disabled".into()));
    said.join("; ")
}

//! The one place that decides what a client may do.

use ipnet::IpNet;

use super::{Principal, Via};
use crate::config::{Access, Config, Grant, PortConfig, Sequence};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub enum Right<'a> {
    Read,
    Write,
    Break,
    SetLine,
    Run(&'a Sequence),
    /// Acting on other clients, and on whether the device is open.
    Manage,
    Power,
}

/// The keys that govern this way into the port, or `None` if that way no longer exists.
pub fn access<'a>(port: &'a PortConfig, who: &Principal) -> Option<&'a Access> {
    let Via::Listener {
        protocol,
        address,
        tls,
    } = &who.via
    else {
        return Some(&port.access);
    };
    let mut listeners = port.listeners.iter();
    let listener =
        listeners.find(|l| (&l.protocol, &l.address, &l.tls) == (protocol, address, tls));
    listener.map(|listener| &listener.access)
}

/// Whether `allow` lets the client's address in. This much is known before a login.
pub fn admits(access: &Access, who: &Principal) -> Result<()> {
    allows(access.allow.as_deref(), who)
}

pub fn allows(allow: Option<&[IpNet]>, who: &Principal) -> Result<()> {
    match (allow, who.peer) {
        (Some(allow), Some(peer)) if !allow.iter().any(|net| net.contains(&peer.ip())) => Err(
            Error::denied(format!("the address {} is not allowed", peer.ip())),
        ),
        _ => Ok(()),
    }
}

/// Decides every action of every frontend. An error is the reason to give the client.
pub fn permits(
    config: &Config,
    port: &PortConfig,
    who: &Principal,
    right: Right<'_>,
) -> Result<()> {
    if !who.is_local() {
        permits_remote(config, port, who, right)?;
    }
    let sends_break = match right {
        Right::Break => true,
        Right::Run(sequence) if !sequence.ports.matches(&port.name) => {
            return Err(Error::denied(format!(
                "{} may not run on {}",
                sequence.name, port.name
            )));
        }
        Right::Run(sequence) => sequence.sends_break(),
        _ => false,
    };
    if sends_break && !port.allow_break {
        return Err(Error::denied(format!(
            "{} has allow_break = false",
            port.name
        )));
    }
    Ok(())
}

/// Fails if the config has ports, and none of them would let this address in.
pub fn admits_anywhere(config: &Config, who: &Principal) -> Result<()> {
    let ways = config.ports.iter().filter_map(|port| access(port, who));
    let verdicts = ways.map(|access| admits(access, who));
    let mut refusal = Ok(());
    for verdict in verdicts {
        if verdict.is_ok() {
            return verdict;
        }
        refusal = verdict;
    }
    refusal
}

/// Decides the actions that concern the whole server.
pub fn permits_admin(config: &Config, who: &Principal) -> Result<()> {
    if who.is_local() {
        return Ok(());
    }
    // A connection can outlive the config that let it log in.
    admits_anywhere(config, who)?;
    check_proof(config, who)?;
    match who.rights(config).any(|(_, rights)| rights.admin) {
        true => Ok(()),
        false => Err(Error::denied("this user lacks the admin right")),
    }
}

fn permits_remote(
    config: &Config,
    port: &PortConfig,
    who: &Principal,
    right: Right<'_>,
) -> Result<()> {
    check_way_in(config, who)?;
    let access = access(port, who).ok_or_else(removed)?;
    admits(access, who)?;
    let switches_power = matches!(right, Right::Run(sequence) if sequence.switches_power());
    if who.name.is_some() {
        check_proof(config, who)?;
        permits_user(config, who, &port.name, right)?;
        if switches_power {
            permits_user(config, who, &port.name, Right::Power)?;
        }
    } else {
        let needs_login = match who.via {
            Via::Listener { tls, .. } => {
                access.login || (tls && config.server.wants_client_certificates())
            }
            _ => true,
        };
        if needs_login {
            return Err(Error::denied("this port needs a login"));
        }
        if matches!(right, Right::Run(sequence) if sequence.starts_a_program()) {
            return Err(Error::denied(
                "a sequence that starts a program needs a login",
            ));
        }
        if matches!(right, Right::Run(sequence) if sequence.runners.is_some()) {
            return Err(Error::denied(
                "a sequence that names who may run it needs a login",
            ));
        }
        if switches_power || matches!(right, Right::Power) {
            return Err(Error::denied("the power right needs a login"));
        }
        if matches!(right, Right::Manage) {
            return Err(Error::denied("the manage right needs a login"));
        }
    }
    if access.read_only && !matches!(right, Right::Read) {
        return Err(Error::denied("this connection is read-only"));
    }
    Ok(())
}

fn removed() -> Error {
    Error::denied("this listener was removed")
}

/// For the ways in that belong to the whole server.
fn check_way_in(config: &Config, who: &Principal) -> Result<()> {
    match (&who.via, &config.server.web) {
        (Via::Ssh, _) if config.server.ssh.is_none() => Err(removed()),
        (Via::Web, None) => Err(removed()),
        _ => Ok(()),
    }
}

fn check_proof(config: &Config, who: &Principal) -> Result<()> {
    match who.is_valid(config) {
        true => Ok(()),
        false if who.end(config).is_some() => Err(Error::denied("this login has expired")),
        false => Err(Error::denied("this login is no longer valid")),
    }
}

/// Whether a login that is not bound to one port still holds, with the listener that it came by.
pub fn holds(config: &Config, who: &Principal) -> Result<()> {
    check_way_in(config, who)?;
    if matches!(who.via, Via::Listener { .. })
        && config.ports.iter().all(|port| access(port, who).is_none())
    {
        return Err(removed());
    }
    check_proof(config, who)?;
    admits_anywhere(config, who).map_err(|_| Error::denied("no port allows this address"))
}

fn permits_user(config: &Config, who: &Principal, port: &str, right: Right<'_>) -> Result<()> {
    let grant = match right {
        Right::Read => Grant::Read,
        Right::Write => Grant::Write,
        Right::Break => Grant::Break,
        Right::SetLine | Right::Run(_) => Grant::Control,
        Right::Manage => Grant::Manage,
        Right::Power => Grant::Power,
    };
    if !who
        .rights(config)
        .any(|(_, rights)| rights.give(grant, port))
    {
        return Err(Error::denied(format!(
            "this user lacks the {} right on this port",
            grant.key()
        )));
    }
    match right {
        Right::Run(sequence) if !is_runner(config, who, sequence) => Err(Error::denied(format!(
            "this user is not among those who may run {}",
            sequence.name
        ))),
        _ => Ok(()),
    }
}

/// Whether the sequence names this user, one of their groups, or nobody.
pub fn is_runner(config: &Config, who: &Principal, sequence: &Sequence) -> bool {
    sequence.runners.as_ref().is_none_or(|runners| {
        let mut groups = runners
            .groups
            .iter()
            .filter_map(|name| config.groups.get(name));
        who.name
            .as_ref()
            .is_some_and(|name| runners.users.contains(name))
            || groups.any(|group| who.is_in(group))
    })
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::auth::Proof;
    use crate::config::Sources;

    const KEY: &str =
        "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB";

    fn config(port_keys: &str) -> Config {
        let users = ["read", "write", "break", "control"]
            .map(|right| format!("[users.{right}]\nssh_keys = [{KEY:?}]\n{right} = ['p']\n"));
        let text = format!(
            "[server]\nssh = 22\n{}[users.nothing]\nssh_keys = [{KEY:?}]\n\
             [sequences.plain]\nsteps = [{{ send = 'x' }}]\n\
             [sequences.exec]\nsteps = [{{ exec = ['true'] }}]\n\
             [ports.p]\ndevice = 'tcp://far:1'\ntelnet = 1\nraw = 2\nrfc2217 = 3\n{port_keys}",
            users.concat(),
        );
        let sources = Sources::from_text(Path::new("/rackline.toml"), &text);
        sources.parse().unwrap().config
    }

    /// A client on each listener, and one on SSH.
    fn ways_in(config: &Config) -> Vec<Principal> {
        let listeners = config.ports[0].listeners.iter().map(Via::from);
        let peer = "[::ffff:10.0.0.7]:5000".parse().unwrap();
        let ways = listeners.chain([Via::Ssh]);
        ways.map(|via| Principal::remote(via, peer)).collect()
    }

    fn as_user(who: &Principal, name: &str) -> Principal {
        let key = Box::new(KEY.parse().unwrap());
        who.claiming(name).proven(Proof::Key(key))
    }

    /// Read, write, BREAK, set the line, a plain sequence, and one that starts a program.
    fn granted(config: &Config, who: &Principal) -> String {
        let rights = [
            ('r', Right::Read),
            ('w', Right::Write),
            ('b', Right::Break),
            ('l', Right::SetLine),
            ('s', Right::Run(&config.sequences["plain"])),
            ('x', Right::Run(&config.sequences["exec"])),
        ];
        let held = |right| permits(config, &config.ports[0], who, right).is_ok();
        let letters = rights.iter().filter(|(_, right)| held(*right));
        letters.map(|(letter, _)| letter).collect()
    }

    #[test]
    fn each_right_gives_the_same_actions_on_every_frontend() {
        let table = [
            ("", ["", "r", "rw", "rb", "rlsx"], "rwbls", "rwblsx"),
            ("read_only = true", ["", "r", "r", "r", "r"], "r", "rwblsx"),
            (
                "allow_break = false",
                ["", "r", "rw", "r", "rlsx"],
                "rwls",
                "rwlsx",
            ),
            (
                "allow = ['10.0.0.0/8']",
                ["", "r", "rw", "rb", "rlsx"],
                "rwbls",
                "rwblsx",
            ),
            ("allow = ['10.1.0.0/16']", [""; 5], "", "rwblsx"),
        ];
        for (keys, of_users, anonymous, local) in table {
            let config = config(keys);
            for who in ways_in(&config) {
                let users = ["nothing", "read", "write", "break", "control"];
                let found = users.map(|name| granted(&config, &as_user(&who, name)));
                assert_eq!(found, of_users, "{keys} {who}");
                let expected = if who.via == Via::Ssh { "" } else { anonymous };
                assert_eq!(granted(&config, &who), expected, "{keys} {who}");
            }
            for via in [Via::Admin(0), Via::Trigger("t".into())] {
                assert_eq!(granted(&config, &Principal::local(via)), local, "{keys}");
            }
        }
    }

    #[test]
    fn a_name_with_no_proof_or_a_revoked_one_gives_nothing() {
        let mut config = config("");
        let way = &ways_in(&config)[0];
        assert_eq!(granted(&config, &way.claiming("write")), "");
        let who = as_user(way, "write");
        assert_eq!(granted(&config, &who), "rw");
        config.users.get_mut("write").unwrap().ssh_keys.clear();
        assert_eq!(granted(&config, &who), "");
    }

    #[test]
    fn a_proof_gives_nothing_once_it_has_expired() {
        let config = config("");
        let mut who = as_user(&ways_in(&config)[0], "write");
        who.expires = Some(SystemTime::now() + Duration::from_secs(3600));
        assert_eq!(granted(&config, &who), "rw");
        who.expires = Some(SystemTime::now());
        assert_eq!(granted(&config, &who), "");
    }
}

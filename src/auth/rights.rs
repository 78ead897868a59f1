//! The one place that decides what a client may do.

use super::{Principal, Via};
use crate::config::{Access, Config, PortConfig, Sequence, Step, User};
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
    match (&access.allow, who.peer) {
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
        Right::Run(sequence) => sequence.steps.iter().any(|s| matches!(s, Step::Break(_))),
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
    let verdicts = config.ports.iter().map(|port| admits(&port.access, who));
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
    match account(config, who)?.admin {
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
    let access = access(port, who)
        .filter(|_| who.via != Via::Ssh || config.server.ssh.is_some())
        .ok_or_else(|| Error::denied("this listener was removed"))?;
    admits(access, who)?;
    let switches_power = matches!(right, Right::Run(sequence) if sequence.switches_power());
    if who.name.is_some() {
        permits_user(account(config, who)?, &port.name, right)?;
        if switches_power {
            permits_user(account(config, who)?, &port.name, Right::Power)?;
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

fn account<'a>(config: &'a Config, who: &Principal) -> Result<&'a User> {
    who.account(config)
        .ok_or_else(|| Error::denied("this login is no longer valid"))
}

fn permits_user(user: &User, port: &str, right: Right<'_>) -> Result<()> {
    let (name, globs): (_, &[_]) = match right {
        Right::Read => (
            "read",
            &[
                &user.read,
                &user.write,
                &user.send_break,
                &user.control,
                &user.manage,
                &user.power,
            ],
        ),
        Right::Write => ("write", &[&user.write]),
        Right::Break => ("break", &[&user.send_break]),
        Right::SetLine | Right::Run(_) => ("control", &[&user.control]),
        Right::Power => ("power", &[&user.power]),
        Right::Manage => ("manage", &[&user.manage]),
    };
    match globs.iter().any(|globs| globs.matches(port)) {
        true => Ok(()),
        false => Err(Error::denied(format!(
            "this user lacks the {name} right on this port"
        ))),
    }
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
        let listeners = config.ports[0].listeners.iter().map(|l| Via::Listener {
            protocol: l.protocol,
            address: l.address.clone(),
            tls: l.tls,
        });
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

//! The one place that decides what a client may do.

use super::{Via, Who};
use crate::config::{Access, Config, PortConfig, Sequence, Step, User};

#[derive(Clone, Copy, Debug)]
pub enum Right<'a> {
    Read,
    Write,
    Break,
    SetLine,
    Run(&'a Sequence),
}

/// The keys that govern this way into the port, or `None` if that way no longer exists.
pub fn access<'a>(port: &'a PortConfig, who: &Who) -> Option<&'a Access> {
    let Via::Listener {
        protocol,
        address,
        tls,
    } = who.via
    else {
        return Some(&port.access);
    };
    let mut listeners = port.listeners.iter();
    let listener = listeners.find(|l| (l.protocol, l.address, l.tls) == (protocol, address, tls));
    listener.map(|listener| &listener.access)
}

/// Whether `allow` lets the client's address in. This much is known before a login.
pub fn admits(access: &Access, who: &Who) -> Result<(), String> {
    match (&access.allow, who.peer) {
        (Some(allow), Some(peer)) if !allow.iter().any(|net| net.contains(&peer.ip())) => {
            Err(format!("the address {} is not allowed", peer.ip()))
        }
        _ => Ok(()),
    }
}

/// Decides every action of every frontend. An error is the reason to give the client.
pub fn permits(
    config: &Config,
    port: &PortConfig,
    who: &Who,
    right: Right<'_>,
) -> Result<(), String> {
    if !matches!(who.via, Via::Admin(_) | Via::Trigger(_)) {
        permits_remote(config, port, who, right)?;
    }
    let sends_break = match right {
        Right::Break => true,
        Right::Run(sequence) if !sequence.ports.matches(&port.name) => {
            return Err(format!("{} may not run on {}", sequence.name, port.name));
        }
        Right::Run(sequence) => sequence.steps.iter().any(|s| matches!(s, Step::Break(_))),
        _ => false,
    };
    if sends_break && !port.allow_break {
        return Err(format!("{} has allow_break = false", port.name));
    }
    Ok(())
}

fn permits_remote(
    config: &Config,
    port: &PortConfig,
    who: &Who,
    right: Right<'_>,
) -> Result<(), String> {
    let access = access(port, who)
        .filter(|_| who.via != Via::Ssh || config.server.ssh.is_some())
        .ok_or("this listener was removed")?;
    admits(access, who)?;
    if who.user.is_some() {
        let user = who.account(config).ok_or("this login is no longer valid")?;
        permits_user(user, &port.name, right)?;
    } else {
        let needs_login = match who.via {
            Via::Listener { tls, .. } => {
                access.login || (tls && config.server.wants_client_certificates())
            }
            _ => true,
        };
        if needs_login {
            return Err("this port needs a login".into());
        }
        if matches!(right, Right::Run(sequence) if sequence.starts_a_program()) {
            return Err("a sequence that starts a program needs a login".into());
        }
    }
    if access.read_only && !matches!(right, Right::Read) {
        return Err("this connection is read-only".into());
    }
    Ok(())
}

fn permits_user(user: &User, port: &str, right: Right<'_>) -> Result<(), String> {
    let (name, globs): (_, &[_]) = match right {
        Right::Read => (
            "read",
            &[&user.read, &user.write, &user.send_break, &user.control],
        ),
        Right::Write => ("write", &[&user.write]),
        Right::Break => ("break", &[&user.send_break]),
        Right::SetLine | Right::Run(_) => ("control", &[&user.control]),
    };
    match globs.iter().any(|globs| globs.matches(port)) {
        true => Ok(()),
        false => Err(format!("this user lacks the {name} right on this port")),
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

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
    fn ways_in(config: &Config) -> Vec<Who> {
        let listeners = config.ports[0].listeners.iter().map(|l| Via::Listener {
            protocol: l.protocol,
            address: l.address,
            tls: l.tls,
        });
        let peer = "[::ffff:10.0.0.7]:5000".parse().unwrap();
        let ways = listeners.chain([Via::Ssh]);
        ways.map(|via| Who::remote(via, peer)).collect()
    }

    fn as_user(who: &Who, name: &str) -> Who {
        let key = Box::new(KEY.parse().unwrap());
        who.claiming(name).proven(Proof::Key(key))
    }

    /// Read, write, BREAK, set the line, a plain sequence, and one that starts a program.
    fn granted(config: &Config, who: &Who) -> String {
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
                assert_eq!(granted(&config, &Who::local(via)), local, "{keys}");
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
}

//! The party behind a connection or an action.

use std::fmt;
use std::net::SocketAddr;
use std::time::SystemTime;

use russh::keys::PublicKey;
use russh::keys::ssh_key::public::KeyData;

use crate::config::{Config, Endpoint, Group, Listener, Protocol, Rights};
use crate::proto::authorized_keys::Sources;
use crate::text::{is_name, printable};

/// The way in.
#[derive(Clone, Debug, PartialEq)]
pub enum Via {
    Listener {
        protocol: Protocol,
        address: Endpoint,
        tls: bool,
    },
    Ssh,
    Web,
    /// The control socket, with the caller's user id.
    Admin(u32),
    Trigger(String),
    Reload,
    /// The port itself, doing what a key asks for.
    Config,
}

impl From<&Listener> for Via {
    fn from(listener: &Listener) -> Self {
        Self::Listener {
            protocol: listener.protocol,
            address: listener.address.clone(),
            tls: listener.tls,
        }
    }
}

/// What a user logged in with. It is kept so that a reload can revoke it.
#[derive(Clone, Debug, PartialEq)]
pub enum Proof {
    /// The hash that the password matched.
    Password(String),
    Key(Box<PublicKey>),
    /// The chain, in DER.
    Certificate(Vec<Vec<u8>>),
    SshCertificate(Box<Vouching>),
    /// saslauthd took the password.
    Central,
    /// The token's hash.
    Token([u8; 32]),
    /// A trusted proxy named the user.
    Proxy,
}

/// What is kept of an SSH certificate.
#[derive(Clone, Debug, PartialEq)]
pub struct Vouching {
    pub authority: KeyData,
    pub principals: Vec<String>,
}

/// Whoever acts: a user, a client with no login, a caller on the host, or a trigger.
/// Only the first can have an entry in `[users]`, and need not.
#[derive(Clone, Debug, PartialEq)]
pub struct Principal {
    pub via: Via,
    pub peer: Option<SocketAddr>,
    /// Tells apart two callers on this host.
    pub pid: Option<i32>,
    /// Only a claim, until there is a `proof`.
    pub name: Option<String>,
    /// Those of the config's `system_group`s that the user was in at the login.
    pub groups: Vec<String>,
    pub proof: Option<Proof>,
    /// When the proof stops counting. With none, it holds until a reload revokes it.
    pub expires: Option<SystemTime>,
}

/// A directory takes `Kim`, `kim ` and `kim@realm` for `kim`, which must not get round what `[users.kim]` says.
pub(super) fn is_users_name(config: &Config, name: &str) -> bool {
    let is_form_of = |long: &str, short: &str| {
        let account = long.split_once('@').map_or(long, |(account, _)| account);
        long.eq_ignore_ascii_case(short) || account.eq_ignore_ascii_case(short)
    };
    let is_twin = |known: &String| is_form_of(name, known) || is_form_of(known, name);
    config.users.contains_key(name) || (is_name(name, "._-@") && !config.users.keys().any(is_twin))
}

impl Principal {
    pub fn remote(via: Via, peer: SocketAddr) -> Self {
        Self {
            peer: Some(SocketAddr::new(peer.ip().to_canonical(), peer.port())),
            ..Self::local(via)
        }
    }

    pub fn local(via: Via) -> Self {
        Self {
            via,
            peer: None,
            pid: None,
            name: None,
            groups: Vec::new(),
            proof: None,
            expires: None,
        }
    }

    /// The same party, saying that it is `name`. No user's name is as long as what this keeps.
    pub fn claiming(&self, name: &str) -> Self {
        Self {
            name: Some(name.chars().take(80).collect()),
            groups: Vec::new(),
            proof: None,
            expires: None,
            ..self.clone()
        }
    }

    pub fn proven(self, proof: Proof) -> Self {
        Self {
            proof: Some(proof),
            ..self
        }
    }

    /// `None` if the config does not accept what it logged in with. Else when it stops doing so, if ever.
    fn accepted_until(&self, config: &Config) -> Option<Option<SystemTime>> {
        let name = self
            .name
            .as_ref()
            .filter(|name| is_users_name(config, name))?;
        let (user, server) = (config.users.get(name), &config.server);
        let mut key_end = None;
        let holds = match self.proof.as_ref()? {
            Proof::Password(hash) => user?.password_hash.as_ref() == Some(hash),
            Proof::Token(hash) => user?.token_hashes.contains(hash),
            Proof::Key(key) => {
                let is_admitted =
                    |from: &Sources| self.peer.is_some_and(|peer| from.admit(peer.ip()));
                let entries = user?.ssh_keys.iter().filter(|entry| {
                    entry.key.key_data() == key.key_data()
                        && entry.from.as_ref().is_none_or(is_admitted)
                });
                key_end = entries
                    .map(|entry| entry.expires)
                    .max_by_key(|end| (end.is_none(), *end))?;
                true
            }
            Proof::Certificate(_) => user.is_some() && server.wants_client_certificates(),
            Proof::SshCertificate(own) => server
                .ssh_user_cas
                .iter()
                .any(|ca| *ca.key_data() == own.authority),
            Proof::Central => {
                server.saslauthd.is_some() && user.is_none_or(|user| user.central_password)
            }
            Proof::Proxy => server.user_header().is_some(),
        };
        let ends = [self.expires, key_end, user.and_then(|user| user.expires)];
        holds.then(|| ends.into_iter().flatten().min())
    }

    /// Whether it has logged in, and the config still accepts that.
    pub fn is_valid(&self, config: &Config) -> bool {
        let end = self.accepted_until(config);
        end.is_some_and(|end| end.is_none_or(|end| SystemTime::now() < end))
    }

    /// When the login runs out by itself, under this config.
    pub fn end(&self, config: &Config) -> Option<SystemTime> {
        self.accepted_until(config)?
    }

    pub fn is_in(&self, group: &Group) -> bool {
        let principals = match &self.proof {
            Some(Proof::SshCertificate(own)) => &own.principals[..],
            _ => &[],
        };
        self.name
            .as_ref()
            .is_some_and(|name| group.members.contains(name))
            || group
                .system_group
                .as_ref()
                .is_some_and(|name| self.groups.contains(name))
            || group
                .principals
                .iter()
                .any(|name| principals.contains(name))
    }

    /// The user's own rights and those of their groups, each with the group's name. It checks no proof.
    pub fn rights<'a>(
        &self,
        config: &'a Config,
    ) -> impl Iterator<Item = (Option<&'a str>, &'a Rights)> {
        let own = self.name.as_ref().and_then(|name| config.users.get(name));
        let groups = config.groups.iter().filter(|(_, group)| self.is_in(group));
        let groups = groups.map(|(name, group)| (Some(name.as_str()), &group.rights));
        own.map(|user| (None, &user.rights))
            .into_iter()
            .chain(groups)
    }

    /// Whether it acts from the host itself, where users' rights and `sharing` do not apply.
    pub fn is_local(&self) -> bool {
        matches!(
            self.via,
            Via::Admin(_) | Via::Trigger(_) | Via::Reload | Via::Config
        )
    }

    /// Whether both are one user's logins from one host. A team may share an account.
    pub fn is_same_person(&self, other: &Self) -> bool {
        let host = |who: &Self| who.peer.map(|peer| peer.ip());
        self.name.is_some() && self.name == other.name && host(self) == host(other)
    }

    /// Its name in what others are told of its commands.
    pub fn as_actor(&self) -> String {
        match self.via {
            Via::Admin(_) => "the admin".into(),
            _ => self.to_string(),
        }
    }

    pub fn protocol(&self) -> String {
        match &self.via {
            Via::Listener { protocol, .. } => protocol.to_string(),
            Via::Ssh => "ssh".into(),
            Via::Web => "web".into(),
            Via::Admin(_) => "admin".into(),
            Via::Trigger(_) => "trigger".into(),
            Via::Reload => "reload".into(),
            Via::Config => "the config".into(),
        }
    }
}

/// `telnet 10.0.0.7:51344`, `ssh oncall@10.0.0.7:51344`, `admin uid 1000` or `trigger panic`.
impl fmt::Display for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.protocol())?;
        match (&self.via, &self.name, self.peer) {
            (Via::Admin(uid), ..) => match self.pid {
                Some(pid) => write!(f, " uid {uid} pid {pid}"),
                None => write!(f, " uid {uid}"),
            },
            (Via::Trigger(name), ..) => write!(f, " {name}"),
            (_, Some(user), Some(peer)) => write!(f, " {}@{peer}", printable(user)),
            (_, None, Some(peer)) => write!(f, " {peer}"),
            (_, user, None) => {
                user.iter()
                    .try_for_each(|user| write!(f, " {}", printable(user)))?;
                self.pid.map_or(Ok(()), |pid| write!(f, " pid {pid}"))
            }
        }
    }
}

//! The party behind a connection or an action.

use std::fmt;
use std::net::SocketAddr;
use std::time::SystemTime;

use russh::keys::PublicKey;

use crate::config::{Config, Endpoint, Protocol, User};
use crate::text::printable;

/// The way in.
#[derive(Clone, Debug, PartialEq)]
pub enum Via {
    Listener {
        protocol: Protocol,
        address: Endpoint,
        tls: bool,
    },
    Ssh,
    /// The control socket, with the caller's user id.
    Admin(u32),
    Trigger(String),
    Reload,
    /// The port itself, doing what a key asks for.
    Config,
}

/// What a user logged in with. It is kept so that a reload can revoke it.
#[derive(Clone, Debug, PartialEq)]
pub enum Proof {
    /// The hash that the password matched.
    Password(String),
    Key(Box<PublicKey>),
    /// The chain, in DER.
    Certificate(Vec<Vec<u8>>),
}

/// Whoever acts: a user, a client with no login, a caller on the host, or a trigger.
/// Only the first has an entry in `[users]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Principal {
    pub via: Via,
    pub peer: Option<SocketAddr>,
    /// Tells apart two callers on this host.
    pub pid: Option<i32>,
    /// Only a claim, until there is a `proof`.
    pub name: Option<String>,
    /// The groups that the proof vouches for. A password, a key or a TLS certificate names none.
    pub groups: Vec<String>,
    pub proof: Option<Proof>,
    /// When the proof stops counting. With none, it holds until a reload revokes it.
    pub expires: Option<SystemTime>,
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

    /// The user's entry, as long as the config accepts what they logged in with.
    pub fn account<'a>(&self, config: &'a Config) -> Option<&'a User> {
        let user = config.users.get(self.name.as_ref()?)?;
        let holds = match self.proof.as_ref()? {
            Proof::Password(hash) => user.password_hash.as_ref() == Some(hash),
            Proof::Key(key) => user.ssh_keys.iter().any(|k| k.key_data() == key.key_data()),
            Proof::Certificate(_) => config.server.wants_client_certificates(),
        };
        let has_expired = self.expires.is_some_and(|end| end <= SystemTime::now());
        (holds && !has_expired).then_some(user)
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

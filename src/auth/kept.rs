//! A principal on its way from one run to the next.

use std::net::SocketAddr;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::principal::{Principal, Proof, Via};
use crate::config::{PortConfig, Protocol};

#[derive(Serialize, Deserialize)]
pub struct KeptPrincipal {
    via: KeptVia,
    peer: Option<SocketAddr>,
    pid: Option<i32>,
    name: Option<String>,
    groups: Vec<String>,
    proof: Option<KeptProof>,
    expires: Option<SystemTime>,
}

#[derive(Serialize, Deserialize)]
enum KeptVia {
    Listener { protocol: String, address: String },
    Admin(u32),
    Web,
}

#[derive(Serialize, Deserialize)]
enum KeptProof {
    Password(String),
    Central,
    Token([u8; 32]),
    Proxy,
}

impl Principal {
    /// `None` for a party that ends with this run, as SSH and TLS do.
    pub fn keep(&self) -> Option<KeptPrincipal> {
        let via = match &self.via {
            Via::Listener {
                protocol: protocol @ (Protocol::Telnet | Protocol::Raw | Protocol::Rfc2217),
                address,
                tls: false,
            } => KeptVia::Listener {
                protocol: protocol.to_string(),
                address: address.to_string(),
            },
            Via::Admin(uid) => KeptVia::Admin(*uid),
            Via::Web => KeptVia::Web,
            _ => return None,
        };
        let proof = match &self.proof {
            None => None,
            Some(Proof::Password(hash)) => Some(KeptProof::Password(hash.clone())),
            Some(Proof::Central) => Some(KeptProof::Central),
            Some(Proof::Token(hash)) => Some(KeptProof::Token(*hash)),
            Some(Proof::Proxy) => Some(KeptProof::Proxy),
            Some(_) => return None,
        };
        Some(KeptPrincipal {
            via,
            peer: self.peer,
            pid: self.pid,
            name: self.name.clone(),
            groups: self.groups.clone(),
            proof,
            expires: self.expires,
        })
    }
}

impl KeptPrincipal {
    /// `None` if it came through a listener that `port` does not have. It checks no right.
    pub fn revive(self, port: Option<&PortConfig>) -> Option<Principal> {
        let via = match self.via {
            KeptVia::Listener { protocol, address } => {
                let mut plain = port?.listeners.iter().filter(|listener| !listener.tls);
                Via::from(plain.find(|listener| {
                    listener.protocol.to_string() == protocol
                        && listener.address.to_string() == address
                })?)
            }
            KeptVia::Admin(uid) => Via::Admin(uid),
            KeptVia::Web => Via::Web,
        };
        Some(Principal {
            via,
            peer: self.peer,
            pid: self.pid,
            name: self.name,
            groups: self.groups,
            proof: self.proof.map(|proof| match proof {
                KeptProof::Password(hash) => Proof::Password(hash),
                KeptProof::Central => Proof::Central,
                KeptProof::Token(hash) => Proof::Token(hash),
                KeptProof::Proxy => Proof::Proxy,
            }),
            expires: self.expires,
        })
    }
}

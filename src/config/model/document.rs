//! A whole config.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::automation::{Sequence, Trigger};
use super::listener::Protocol;
use super::people::{Group, User};
use super::port::PortConfig;
use super::server::Server;

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub server: Server,
    /// In the order of the files.
    pub ports: Vec<Arc<PortConfig>>,
    pub users: BTreeMap<String, User>,
    pub groups: BTreeMap<String, Group>,
    pub sequences: BTreeMap<String, Arc<Sequence>>,
    pub triggers: Vec<Arc<Trigger>>,
}

impl Config {
    pub fn has_ssh(&self) -> bool {
        let mut own = self.ports.iter().flat_map(|port| &port.listeners);
        self.server.ssh.is_some() || own.any(|listener| listener.protocol == Protocol::Ssh)
    }
}

//! The settings of the whole daemon.

use std::net::SocketAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use russh::keys::PublicKey;

use crate::config::log_filter::LogFilter;

#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    pub paths: Paths,
    pub ssh: Option<SocketAddr>,
    pub ssh_user_cas: Vec<PublicKey>,
    pub ssh_host_keys: Vec<HostKey>,
    pub saslauthd: Option<PathBuf>,
    pub metrics: Option<SocketAddr>,
    pub metrics_allow: Option<Vec<IpNet>>,
    pub web: Option<Web>,
    pub tls: Option<TlsFiles>,
    pub log_level: Option<LogFilter>,
    pub log_max_total: Option<u64>,
}

impl Server {
    /// The listeners of the whole server, by their keys.
    pub fn listeners(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        let web = self.web.as_ref().map(|web| web.address);
        let all = [("ssh", self.ssh), ("metrics", self.metrics), ("web", web)];
        all.into_iter()
            .filter_map(|(key, address)| Some((key, address?)))
    }

    /// Whether a name needs no `[users]` entry to log in.
    pub fn knows_others(&self) -> bool {
        self.saslauthd.is_some() || !self.ssh_user_cas.is_empty() || self.user_header().is_some()
    }

    /// Whether the listener of this key has TLS.
    pub fn has_tls(&self, key: &str) -> bool {
        key == "web" && self.web.as_ref().is_some_and(|web| web.tls)
    }

    pub fn user_header(&self) -> Option<&str> {
        self.web.as_ref()?.user_header.as_deref()
    }

    pub fn wants_client_certificates(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.client_ca.is_some())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostKey {
    Ed25519,
    Ecdsa,
    Rsa,
}

/// The listener of the page and the API.
#[derive(Clone, Debug, PartialEq)]
pub struct Web {
    pub address: SocketAddr,
    pub tls: bool,
    pub allow: Option<Vec<IpNet>>,
    /// The names that it is reached by, in lower case.
    pub hosts: Vec<String>,
    /// The header in which a trusted proxy names the user, in lower case.
    pub user_header: Option<String>,
    pub trusted_proxies: Vec<IpNet>,
}

/// Where the daemon keeps things. All are absolute.
#[derive(Clone, Debug, PartialEq)]
pub struct Paths {
    pub state_dir: PathBuf,
    pub log_dir: PathBuf,
    pub control_socket: PathBuf,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
}

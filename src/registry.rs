//! What every frontend shares: the config in force, and the ports by name.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::Notify;
use tokio::time::timeout;

use crate::auth::{self, Principal, Refusal, Right};
use crate::config::{Config, Endpoint};
use crate::error::Error;
use crate::port::Port;
use crate::text::{closest, printable};

const MAX_GLOB: usize = 256;

pub struct Registry {
    pub started: SystemTime,
    /// Where logs are written. A reload does not move it.
    pub log_dir: PathBuf,
    /// Notified when a port, a listener or the config changes its state.
    pub changes: Rc<Notify>,
    /// Why each listener that does not listen cannot.
    pub listener_faults: RefCell<HashMap<Endpoint, String>>,
    /// What is wrong with the config file, while an earlier config is served in its place.
    pub config_fault: RefCell<Option<String>>,
    /// Why listeners with TLS cannot take clients.
    pub tls_fault: RefCell<Option<String>>,
    pub failed_logins: Cell<u64>,
    config: RefCell<Arc<Config>>,
    ports: RefCell<HashMap<String, Rc<Port>>>,
}

impl Registry {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            started: SystemTime::now(),
            log_dir: config.server.paths.log_dir.clone(),
            changes: Rc::default(),
            listener_faults: RefCell::default(),
            config_fault: RefCell::default(),
            tls_fault: RefCell::default(),
            failed_logins: Cell::new(0),
            config: RefCell::new(config),
            ports: RefCell::default(),
        }
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    pub fn replace(&self, config: Arc<Config>, ports: impl Iterator<Item = Rc<Port>>) {
        self.config.replace(config);
        let mut by_name = HashMap::new();
        for port in ports {
            by_name.extend(
                port.config()
                    .aliases
                    .iter()
                    .map(|alias| (alias.clone(), port.clone())),
            );
            by_name.insert(port.name.clone(), port);
        }
        self.ports.replace(by_name);
        self.changes.notify_waiters();
    }

    /// By its name or an alias.
    pub fn port(&self, name: &str) -> Option<Rc<Port>> {
        self.ports.borrow().get(name).cloned()
    }

    /// In the order of the config.
    pub fn ports(&self) -> Vec<Rc<Port>> {
        let config = self.config();
        config
            .ports
            .iter()
            .filter_map(|port| self.port(&port.name))
            .collect()
    }

    pub fn listener_fault(&self, address: &Endpoint, tls: bool) -> Option<String> {
        let own = self.listener_faults.borrow().get(address).cloned();
        own.or_else(|| self.tls_fault.borrow().clone().filter(|_| tls))
    }

    /// How many listeners cannot take clients.
    pub fn listeners_down(&self) -> usize {
        let config = self.config();
        let enabled = config.ports.iter().filter(|port| port.enabled);
        let of_ports = enabled
            .flat_map(|port| &port.listeners)
            .map(|l| (l.address.clone(), l.tls));
        let own = config
            .server
            .listeners()
            .map(|(key, address)| (Endpoint::Tcp(address), config.server.has_tls(key)));
        of_ports
            .chain(own)
            .filter(|(address, tls)| self.listener_fault(address, *tls).is_some())
            .count()
    }

    pub fn permits(&self, port: &Port, who: &Principal, right: Right<'_>) -> Result<(), Error> {
        auth::permits(&self.config.borrow(), &port.config(), who, right)
    }

    pub fn readable_by(&self, who: &Principal) -> Vec<Rc<Port>> {
        let mut ports = self.ports();
        ports.retain(|port| self.permits(port, who, Right::Read).is_ok());
        ports
    }

    /// A port that may not be read gives the same error as one that does not exist.
    pub fn find(&self, name: &str, who: &Principal) -> Result<Rc<Port>, Error> {
        let may_read = |port: &Rc<Port>| self.permits(port, who, Right::Read).is_ok();
        self.port(name).filter(may_read).ok_or_else(|| {
            let readable = self.readable_by(who);
            no_such("port", name, readable.iter().map(|port| port.name.as_str()))
        })
    }

    /// As `find`. The audit line of a failure has the true reason, which the caller is not told.
    pub fn find_or_audit(&self, name: &str, who: &Principal) -> Result<Rc<Port>, Error> {
        self.find(name, who).inspect_err(|_| {
            let denial = self
                .port(name)
                .and_then(|port| self.permits(&port, who, Right::Read).err());
            let reason = denial
                .as_ref()
                .map_or("there is no such port", Error::message);
            if !who.is_local() {
                auth::audit::refusal(who, Some(name), reason);
            }
        })
    }

    /// The wanted ports that `who` may read and that match. It is an error if there is none.
    pub fn matching(
        &self,
        glob: &str,
        who: &Principal,
        is_wanted: impl Fn(&Port) -> bool,
    ) -> Result<Vec<Rc<Port>>, Error> {
        let names = parse_glob(glob)?;
        let mut ports = self.readable_by(who);
        ports.retain(|port| names.matches(&port.name) && is_wanted(port));
        match ports.is_empty() {
            true => Err(Error::not_found(format!(
                "no port matches \"{}\"",
                printable(glob)
            ))),
            false => Ok(ports),
        }
    }

    /// Waits until a reload or the clock has taken a login away, and returns the reason to give the client.
    pub async fn revocation(&self, who: &Principal) -> Error {
        let mut checked = std::sync::Weak::new();
        loop {
            let config = self.config();
            let left = who.end(&config).map(time_until);
            // Most changes are those of a port's state.
            if left == Some(Duration::ZERO) {
                return Error::denied("this login has expired");
            } else if !checked.ptr_eq(&Arc::downgrade(&config))
                && let Err(reason) = auth::holds(&config, who)
            {
                return Error::denied(format!("after a reload, {reason}"));
            }
            checked = Arc::downgrade(&config);
            drop(config);
            match left {
                Some(left) => drop(timeout(left, self.changes.notified()).await),
                None => self.changes.notified().await,
            }
        }
    }

    /// Counts and logs a password or a token that was not taken. `name` is what the client claimed.
    pub fn note_refused_login(
        &self,
        stranger: &Principal,
        name: &str,
        port: Option<&str>,
        refusal: &Refusal,
    ) {
        self.note_failed_login(&stranger.claiming(name), port, &refusal.to_string());
    }

    /// Counts and logs a login that failed.
    pub fn note_failed_login(&self, who: &Principal, port: Option<&str>, reason: &str) {
        self.failed_logins.update(|count| count + 1);
        auth::audit::refusal(who, port, format_args!("login: {reason}"));
    }
}

/// How long to sleep for a time on the wall clock, which may be set meanwhile. Zero once it has come.
pub fn time_until(end: SystemTime) -> Duration {
    let left = end.duration_since(SystemTime::now()).unwrap_or_default();
    left.min(Duration::from_secs(600))
}

/// No port's name has any of these characters.
pub fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

pub fn parse_glob(glob: &str) -> Result<glob::Pattern, Error> {
    // Matching takes time in proportion to the stars.
    if glob.len() > MAX_GLOB {
        return Err(Error::invalid(format!(
            "a glob has at most {MAX_GLOB} characters"
        )));
    }
    glob::Pattern::new(glob).map_err(|error| {
        Error::invalid(format!(
            "\"{}\" is not a glob: {}",
            printable(glob),
            error.msg
        ))
    })
}

/// What is said wherever the config file is not the one in force.
pub fn stale_config_notice(fault: &str) -> String {
    format!("SERVING THE LAST GOOD CONFIG, because of {fault}")
}

/// Says that a name is unknown, and which one may have been meant.
pub fn no_such<'a>(thing: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let name: String = name.chars().take(80).collect();
    let hint = closest(&name, known).map(|meant| format!("; did you mean {meant}?"));
    Error::not_found(format!(
        "there is no {thing} \"{}\"{}",
        printable(&name),
        hint.unwrap_or_default()
    ))
}

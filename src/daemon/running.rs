//! A running daemon: its start, the change to a config, and its stop.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::Signal;
use tokio::sync::{OwnedMutexGuard, mpsc};
use tokio::time::{sleep, timeout};

use super::handover::{self, Inheritance};
use super::listeners::{self, Listeners};
use super::notify;
use super::ports::{Changes, Ports};
use crate::config::{Config, Loaded, LogFilter, Open, Paths};
use crate::device;
use crate::frontend::Frontends;
use crate::frontend::tls::{self, Tls};
use crate::logstore::LogStore;
use crate::port::{Port, State};
use crate::registry::Registry;
use crate::service::{ReloadRequest, Service};
use crate::sys::{self, journal, listening, process, store, systemd};

pub const DISK_LIMIT: Duration = Duration::from_secs(20);
/// A start or a reload waits this long at most for the first try to open each device.
const OPENING_LIMIT: Duration = Duration::from_secs(1);
/// And this long for the replays to be read from the logs, while the ports are already served.
const RECALL_LIMIT: Duration = Duration::from_secs(20);
// With a disk that works, these let the daemon stop within 2 s.
const CLOSING_LIMIT: Duration = Duration::from_millis(900);
/// For the ports to let go of their devices before a handover.
const LEAVING_LIMIT: Duration = Duration::from_secs(3);
const FAREWELL: Duration = Duration::from_millis(20);
/// A stop gives up on a log disk that has done nothing for this long. The unit allows 10 s.
const LOG_PATIENCE: Duration = Duration::from_secs(5);

/// What a daemon is started with.
pub struct Start {
    pub loaded: Loaded,
    /// The file to reload. The demo has none.
    pub file: Option<PathBuf>,
    /// What is wrong with that file, if `loaded` is the last good config instead.
    pub fault: Option<String>,
    /// In place of the config's control socket.
    pub socket: Option<PathBuf>,
    /// In place of the config's, until that is edited.
    pub log_level: Option<LogFilter>,
}

pub struct Daemon {
    pub file: Option<PathBuf>,
    /// Those of the start, which a reload does not move.
    pub paths: Paths,
    pub registry: Rc<Registry>,
    pub frontends: Rc<Frontends>,
    /// What holds when the config has no `log_level`.
    pub log_level: LogFilter,
    logs: LogStore,
    ports: Ports,
    listeners: Listeners,
}

pub async fn load_tls(config: &Config) -> Result<Option<Tls>, String> {
    match config.server.tls.clone() {
        Some(files) => sys::off_thread(sys::Work::Disk, DISK_LIMIT, move || tls::load(&files))
            .await
            .map_err(String::from)
            .flatten()
            .map(Some),
        None => Ok(None),
    }
}

/// Closes the inherited devices and listeners that `config` has no use for.
fn keep_stored(config: &Config, is_in_demand: impl Fn(&str) -> bool) {
    let enabled = config.ports.iter().filter(|port| port.enabled);
    let open = enabled.filter(|port| port.open == Open::Always || is_in_demand(&port.name));
    let devices = open.map(|port| device::store_name(&port.device));
    let addresses = listeners::routes(config)
        .into_keys()
        .filter_map(|address| listening::store_name(&address));
    store::keep_only(&devices.chain(addresses).collect::<Vec<_>>());
}

impl Daemon {
    pub fn new(
        config: &Arc<Config>,
        file: Option<PathBuf>,
        reloads: mpsc::Sender<ReloadRequest>,
    ) -> Result<Self, String> {
        let paths = config.server.paths.clone();
        let registry = Rc::new(Registry::new(config.clone()));
        let frontends = Rc::new(Frontends::new(Rc::new(Service::new(
            registry.clone(),
            reloads,
        ))));
        let logs = LogStore::start(&paths, process::run_as_batch_work)
            .map_err(|error| format!("cannot start the log thread: {}", sys::cause(error)))?;
        Ok(Self {
            file,
            listeners: Listeners::new(frontends.clone(), paths.state_dir.clone()),
            ports: Ports::default(),
            paths,
            registry,
            frontends,
            log_level: LogFilter::default(),
            logs,
        })
    }

    pub async fn start(
        &mut self,
        start: Start,
        config: Arc<Config>,
        unpacking: OwnedMutexGuard<()>,
    ) {
        match (start.log_level, &config.server.log_level) {
            (Some(given), _) => self.log_level = given,
            (None, Some(configured)) => journal::set_filter(configured),
            (None, None) => {}
        }
        let mut inheritance =
            Inheritance::receive(&self.frontends, self.listeners.cookies(), unpacking);
        keep_stored(&config, |port| inheritance.has_clients_on(port));

        for warning in &start.loaded.warnings {
            tracing::warn!("{}", warning.summary());
        }
        match load_tls(&config).await {
            Ok(tls) => drop(self.frontends.set_tls(tls)),
            Err(fault) => {
                tracing::error!("{fault}; listeners with TLS are down until a reload");
                self.registry.tls_fault.replace(Some(fault));
            }
        }
        self.registry.config_fault.replace(start.fault.clone());
        self.apply(config.clone(), |port| inheritance.give_to(port))
            .await;
        inheritance.close_the_rest();
        let is_idle = |port: &str| {
            self.registry
                .port(port)
                .is_none_or(|port| port.state() == State::Idle)
        };
        keep_stored(&config, |port| !is_idle(port));
        if start.fault.is_none() {
            self.remember(start.loaded.sources).await;
        }
        process::release_memory();
        let status = notify::status_line(&self.registry);
        tracing::info!("rackline {} is ready: {status}", env!("CARGO_PKG_VERSION"));
        systemd::notify(&format!("READY=1\nSTATUS={status}"));
    }

    /// Brings ports and listeners to `config`, and touches only what differs.
    pub async fn apply(&mut self, config: Arc<Config>, on_start: impl FnMut(&Rc<Port>)) -> Changes {
        self.logs.limit(config.server.log_max_total);
        let reroute = || self.listeners.reroute(&config);
        let mut changes = self
            .ports
            .apply(&config, &self.registry, &self.logs, reroute, on_start)
            .await;
        self.listeners.rebind(&config).await;
        let opening = async {
            for port in changes
                .started
                .iter()
                .filter_map(|name| self.registry.port(name))
            {
                port.settled().await;
            }
        };
        let _ = timeout(OPENING_LIMIT, opening).await;
        changes.recall.wait(RECALL_LIMIT).await;
        changes
    }

    pub async fn answer_reloads(
        &mut self,
        mut hangup: Signal,
        mut requests: mpsc::Receiver<ReloadRequest>,
    ) {
        loop {
            let request = tokio::select! {
                // With no file to reload, as in the demo, it means that the terminal has gone.
                _ = hangup.recv() => if self.file.is_some() { None } else { return },
                Some(request) = requests.recv() => Some(request),
            };
            let outcome = self.reload().await;
            if let Some(request) = request {
                let _ = request.send(outcome);
            }
        }
    }

    pub async fn stop(mut self) {
        tracing::info!("stopping");
        systemd::notify("STOPPING=1");
        store::prepare_to_exit();
        self.listeners.close();
        // A signal does not say whether a restart follows. If none does, systemd closes what it was given.
        let ports = match store::outlives_us() {
            true => Some(self.ports.hand_over(LEAVING_LIMIT).await),
            false => None,
        };
        self.ports
            .stop("the server is stopping", CLOSING_LIMIT)
            .await;
        // The clients' tasks get to say why they close.
        sleep(FAREWELL).await;
        if let Some(ports) = ports {
            handover::leave(ports, &self.frontends, self.listeners.cookies()).await;
        }
        let more_time = format!("EXTEND_TIMEOUT_USEC={}", 2 * LOG_PATIENCE.as_micros());
        self.logs
            .finish(LOG_PATIENCE, || systemd::notify(&more_time));
    }
}

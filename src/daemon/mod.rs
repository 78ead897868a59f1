//! Puts the parts together: start, reload and stop.

pub mod last_good;
mod listeners;
mod ports;
mod reload;
mod service;

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::config::{Config, Loaded, Open, Paths};
use crate::control::{Claim, ClaimError, ReloadRequest};
use crate::device;
use crate::frontend::Frontends;
use crate::logstore::LogStore;
use crate::registry::Registry;
use crate::sys::{self, Task, process, socket, store, systemd};
use listeners::Listeners;
use ports::Ports;

/// A start or a reload waits this long at most for the first try to open each device.
const OPENING_LIMIT: Duration = Duration::from_secs(1);
/// And this long for the replays to be read from the logs, while the ports are already served.
const RECALL_LIMIT: Duration = Duration::from_secs(20);
// With a disk that works, these let the daemon stop within 2 s.
const CLOSING_LIMIT: Duration = Duration::from_millis(900);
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
}

struct Daemon {
    file: Option<PathBuf>,
    /// Those of the start, which a reload does not move.
    paths: Paths,
    registry: Rc<Registry>,
    frontends: Rc<Frontends>,
    logs: LogStore,
    ports: Ports,
    listeners: Listeners,
}

/// Serves until SIGTERM or SIGINT.
pub fn run(start: Start, on_ready: impl FnOnce()) -> Result<(), String> {
    store::inherit();
    process::tune_allocator();
    process::raise_descriptor_limit();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .max_blocking_threads(sys::MAX_THREADS)
        .thread_keep_alive(Duration::from_secs(2))
        .enable_all()
        .thread_keep_alive(Duration::from_secs(2))
        .build_local(Default::default())
        .map_err(|error| format!("cannot start: {}", sys::cause(error)))?;
    let outcome = runtime.block_on(serve(start, on_ready));
    // A thread may be stuck in a driver.
    runtime.shutdown_background();
    outcome
}

fn listen_for(number: i32) -> Result<Signal, String> {
    signal(SignalKind::from_raw(number))
        .map_err(|error| format!("cannot start: {}", sys::cause(error)))
}

async fn serve(start: Start, on_ready: impl FnOnce()) -> Result<(), String> {
    let (mut terminate, mut interrupt) = (listen_for(libc::SIGTERM)?, listen_for(libc::SIGINT)?);
    let hangup = listen_for(libc::SIGHUP)?;
    // A limit on file size is then an error of the log's, rather than our end.
    let _too_large = listen_for(libc::SIGXFSZ)?;

    let config = Arc::new(start.loaded.config.clone());
    let socket = start
        .socket
        .as_ref()
        .unwrap_or(&config.server.paths.control_socket);
    let mut daemon = Daemon::new(&config, start.file.clone())?;
    let (reload, reloads) = mpsc::channel(16);
    let control = match Claim::new(socket) {
        Ok(claim) => Some(Task::spawn(claim.serve(daemon.registry.clone(), reload))),
        Err(ClaimError::Taken) => {
            return Err(format!(
                "another rackline is already running on {}",
                socket.display()
            ));
        }
        Err(ClaimError::Failed(cause)) => {
            let socket = socket.display();
            tracing::error!(
                "cannot make the control socket {socket}: {cause}; admin commands will not work"
            );
            None
        }
    };
    let _watchdog = service::watchdog();
    let running = async {
        daemon.start(start, config).await;
        on_ready();
        let _status = service::report_status(daemon.registry.clone());
        daemon.answer_reloads(hangup, reloads).await;
    };
    tokio::select! {
        () = running => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    daemon.stop().await;
    if let Some(control) = control {
        control.stop().await;
    }
    Ok(())
}

impl Daemon {
    fn new(config: &Arc<Config>, file: Option<PathBuf>) -> Result<Self, String> {
        let paths = config.server.paths.clone();
        let registry = Rc::new(Registry::new(config.clone()));
        let frontends = Rc::new(Frontends::new(registry.clone()));
        let logs = LogStore::start(&paths, process::run_as_batch_work)
            .map_err(|error| format!("cannot start the log thread: {}", sys::cause(error)))?;
        Ok(Self {
            file,
            listeners: Listeners::new(frontends.clone(), paths.state_dir.clone()),
            ports: Ports::default(),
            paths,
            registry,
            frontends,
            logs,
        })
    }

    async fn start(&mut self, start: Start, config: Arc<Config>) {
        let enabled = config
            .ports
            .iter()
            .filter(|port| port.enabled && port.open == Open::Always);
        let devices = enabled.map(|port| device::store_name(&port.device));
        let addresses = listeners::routes(&config)
            .into_keys()
            .map(socket::store_name);
        store::keep_only(&devices.chain(addresses).collect::<Vec<_>>());

        for warning in &start.loaded.warnings {
            tracing::warn!("{}", warning.summary());
        }
        match reload::load_tls(&config).await {
            Ok(tls) => self.frontends.set_tls(tls),
            Err(fault) => {
                tracing::error!("{fault}; listeners with TLS are down until a reload");
                self.registry.tls_fault.replace(Some(fault));
            }
        }
        self.registry.config_fault.replace(start.fault.clone());
        self.apply(config).await;
        if start.fault.is_none() {
            self.remember(start.loaded.sources).await;
        }
        process::release_memory();
        let status = service::status_line(&self.registry);
        tracing::info!("rackline {} is ready: {status}", env!("CARGO_PKG_VERSION"));
        systemd::notify(&format!("READY=1\nSTATUS={status}"));
    }

    /// Brings ports and listeners to `config`, and touches only what differs.
    async fn apply(&mut self, config: Arc<Config>) -> ports::Changes {
        let reroute = || self.listeners.reroute(&config);
        let mut changes = self
            .ports
            .apply(&config, &self.registry, &self.logs, reroute)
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

    async fn answer_reloads(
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
            request.map(|request| request.send(outcome));
        }
    }

    async fn stop(self) {
        tracing::info!("stopping");
        systemd::notify("STOPPING=1");
        store::prepare_to_exit();
        drop(self.listeners);
        self.ports
            .stop("the server is stopping", CLOSING_LIMIT)
            .await;
        // The clients' tasks get to say why they close.
        sleep(FAREWELL).await;
        let more_time = format!("EXTEND_TIMEOUT_USEC={}", 2 * LOG_PATIENCE.as_micros());
        self.logs
            .finish(LOG_PATIENCE, || systemd::notify(&more_time));
    }
}

//! The running ports, and how they follow a change of the config.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};

use crate::auth::{Principal, Via};
use crate::config::{Config, PortConfig};
use crate::device;
use crate::logstore::LogStore;
use crate::port::{Action, Layer, Port, Reply, State};
use crate::record::{self, Recall, Recorder};
use crate::registry::Registry;
use crate::service::Changed;
use crate::trigger::{self, Watch};

/// How long a reload waits for a device to close, or to take new settings.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Ports(HashMap<String, Running>);

/// A disabled port has none of the parts.
struct Running {
    port: Rc<Port>,
    task: Option<JoinHandle<()>>,
    recorder: Option<Recorder>,
    triggers: Option<Watch>,
}

/// What a new config did to the ports.
#[derive(Default)]
pub struct Changes {
    pub ports: Changed,
    /// Those whose device is being opened.
    pub started: Vec<String>,
    pub warnings: Vec<String>,
    pub recall: Recall,
}

/// Whether the clients that came for `old` may stay on `new`.
fn is_same_line(old: &PortConfig, new: &PortConfig) -> bool {
    (old.enabled, &old.device, old.rs485) == (new.enabled, &new.device, new.rs485)
}

impl Ports {
    /// `on_switch` is called in the same step in which the registry gets the new config.
    pub async fn apply(
        &mut self,
        config: &Arc<Config>,
        registry: &Rc<Registry>,
        logs: &LogStore,
        on_switch: impl FnOnce(),
    ) -> Changes {
        let mut changes = Changes::default();
        let wanted: HashMap<_, _> = config.ports.iter().map(|port| (&port.name, port)).collect();
        for (name, running) in &self.0 {
            match wanted.get(name) {
                None => changes.ports.removed.push(name.clone()),
                Some(&new) if *new != running.port.config() => {
                    changes.ports.changed.push(name.clone())
                }
                Some(_) => {}
            }
        }
        changes.ports.changed.sort();
        changes.ports.removed.sort();
        let added = config
            .ports
            .iter()
            .filter(|port| !self.0.contains_key(&port.name));
        changes.ports.added = added.map(|port| port.name.clone()).collect();

        // First, since another port may be about to take over one of their devices.
        let outdated = self.0.extract_if(|name, running| {
            let reason = match wanted.get(name) {
                None => "a reload removed this port",
                Some(new) if is_same_line(&running.port.config(), new) => return false,
                Some(new) if !new.enabled => "a reload disabled this port",
                Some(_) => "a reload changed this port's device",
            };
            running.port.stop(reason);
            true
        });
        Self(outdated.collect()).wait_for_closing(PATIENCE).await;

        let missing = config
            .ports
            .iter()
            .filter(|port| !self.0.contains_key(&port.name));
        let fresh: Vec<_> = missing
            .map(|port| Port::new(port.clone(), registry.changes.clone()))
            .collect();
        for port in &fresh {
            registry
                .port(&port.name)
                .inspect(|earlier| port.succeed(earlier));
        }
        changes.started = fresh.iter().map(|port| port.name.clone()).collect();
        changes.recall = record::recall(&fresh, logs);
        // So that a client that is already waiting to connect gets its replay.
        changes.recall.wait(PATIENCE).await;

        let mut replies = Vec::new();
        for (name, running) in &self.0 {
            running
                .recorder
                .as_ref()
                .inspect(|recorder| recorder.flush());
            replies.extend(
                reconfigure(&running.port, wanted[name]).map(|reply| (name.clone(), reply)),
            );
        }
        self.0.extend(
            fresh
                .iter()
                .map(|port| (port.name.clone(), Running::start(port, logs))),
        );
        registry.replace(
            config.clone(),
            self.0.values().map(|running| running.port.clone()),
        );
        on_switch();
        let mut compiled = Vec::new();
        for running in self.0.values_mut().filter(|running| running.task.is_some()) {
            if let Err(cause) = trigger::update(
                &mut running.triggers,
                registry,
                &running.port,
                &mut compiled,
            ) {
                tracing::error!("{}: its triggers cannot run: {cause}", running.port.name);
                changes.warnings.push(format!(
                    "{}: its triggers cannot run: {cause}",
                    running.port.name
                ));
            }
        }

        let deadline = Instant::now() + PATIENCE;
        for (name, reply) in replies {
            if let Ok(Err(cause)) = timeout_at(deadline, reply).await {
                tracing::error!("{name} keeps its old line settings: {cause}");
                changes
                    .warnings
                    .push(format!("{name} keeps its old line settings: {cause}"));
            }
        }
        changes
    }

    pub async fn stop(self, reason: &str, limit: Duration) {
        self.0
            .values()
            .for_each(|running| running.port.stop(reason));
        self.wait_for_closing(limit).await;
    }

    /// Does not wait past `limit` for a device that is stuck.
    async fn wait_for_closing(mut self, limit: Duration) {
        let deadline = Instant::now() + limit;
        for running in self.0.values_mut() {
            if let Some(task) = &mut running.task {
                let _ = timeout_at(deadline, task).await;
            }
            running.recorder = None;
        }
    }
}

/// Returns the outcome of new line settings, if an open device is to take any.
fn reconfigure(port: &Rc<Port>, new: &Arc<PortConfig>) -> Option<Reply> {
    let is_changed = port.config().settings != new.settings;
    port.reconfigure(new.clone());
    (is_changed && port.state() == State::Up).then(|| {
        let sender = port.sender(Principal::local(Via::Reload));
        sender.request_urgently(Action::Line(new.settings.into(), Layer::Config))
    })
}

impl Running {
    fn start(port: &Rc<Port>, logs: &LogStore) -> Self {
        let is_enabled = port.config().enabled;
        let run = || port.clone().run(device::opener(&port.config().device));
        Self {
            recorder: is_enabled.then(|| Recorder::start(port, logs)),
            task: is_enabled.then(|| tokio::task::spawn_local(run())),
            triggers: None,
            port: port.clone(),
        }
    }
}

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
use crate::port::{Action, KeptPort, Layer, Port, Reply, State};
use crate::record::{self, Recall, Recorder};
use crate::registry::Registry;
use crate::service::Changed;
use crate::sys::Slices;
use crate::trigger::{self, Plan, Watch};

/// How long a reload waits for a device to close, or to take new settings.
const PATIENCE: Duration = Duration::from_secs(2);

/// How much unread output all ports together hand over in full.
const KEPT_OUTPUT: u64 = 64 << 20;

/// How many ports are told of a reload before the consoles get their turn.
const WOKEN_AT_ONCE: usize = 8;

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

impl Changes {
    fn complain(&mut self, warning: String) {
        tracing::error!("{warning}");
        self.warnings.push(warning);
    }
}

/// Whether the clients that came for `old` may stay on `new`.
fn is_same_line(old: &PortConfig, new: &PortConfig) -> bool {
    (old.enabled, &old.device, old.rs485) == (new.enabled, &new.device, new.rs485)
}

impl Ports {
    /// `on_switch` is called in the same step in which the registry gets the new config,
    /// and `on_start` for each new port before its task first runs.
    pub async fn apply(
        &mut self,
        config: &Arc<Config>,
        registry: &Rc<Registry>,
        logs: &LogStore,
        on_switch: impl FnOnce(),
        mut on_start: impl FnMut(&Rc<Port>),
    ) -> Changes {
        let (mut changes, mut slices) = (Changes::default(), Slices::new());
        let plan = Plan::new(config).await.unwrap_or_else(|cause| {
            changes.complain(format!("the triggers cannot run: {cause}"));
            Plan::default()
        });
        let wanted: HashMap<_, _> = config.ports.iter().map(|port| (&port.name, port)).collect();
        for (name, running) in &self.0 {
            match wanted.get(name) {
                None => changes.ports.removed.push(name.clone()),
                Some(&new) if *new != running.port.config() => {
                    changes.ports.changed.push(name.clone())
                }
                Some(_) => {}
            }
            slices.pause().await;
        }
        changes.ports.changed.sort();
        changes.ports.removed.sort();
        let added = config
            .ports
            .iter()
            .filter(|port| !self.0.contains_key(&port.name));
        changes.ports.added = added.map(|port| port.name.clone()).collect();

        // First, since another port may be about to take over one of their devices.
        let why_outdated = |running: &Running| match wanted.get(&running.port.name) {
            None => Some("a reload removed this port"),
            Some(new) if is_same_line(&running.port.config(), new) => None,
            Some(new) if !new.enabled => Some("a reload disabled this port"),
            Some(_) => Some("a reload changed this port's device"),
        };
        let outdated = Self(
            self.0
                .extract_if(|_, running| why_outdated(running).is_some())
                .collect(),
        );
        for running in outdated.0.values() {
            why_outdated(running).inspect(|reason| running.port.stop(reason));
            slices.pause().await;
        }
        outdated.wait_for_closing(PATIENCE).await;

        let mut fresh = Vec::new();
        for new in config
            .ports
            .iter()
            .filter(|port| !self.0.contains_key(&port.name))
        {
            let port = Port::new(new.clone(), registry.changes.clone());
            registry
                .port(&port.name)
                .inspect(|earlier| port.succeed(earlier));
            fresh.push(port);
            slices.pause().await;
        }
        changes.started = fresh.iter().map(|port| port.name.clone()).collect();
        changes.recall = record::recall(&fresh, logs);
        // So that a client that is already waiting to connect gets its replay.
        changes.recall.wait(PATIENCE).await;

        // New rights hold from this one step on. The clients are told port by port afterwards.
        let (mut replies, kept) = (
            Vec::new(),
            Vec::from_iter(self.0.values().map(|running| running.port.clone())),
        );
        for name in &changes.ports.changed {
            if let Some(running) = self.0.get(name) {
                running
                    .recorder
                    .as_ref()
                    .inspect(|recorder| recorder.flush());
                replies.extend(
                    reconfigure(&running.port, wanted[name]).map(|reply| (name.clone(), reply)),
                );
            }
        }
        registry.replace(config.clone(), kept.iter().chain(&fresh).cloned());
        on_switch();
        for port in &fresh {
            self.0.insert(port.name.clone(), Running::start(port, logs));
            on_start(port);
            self.follow_triggers(port, registry, &plan, &mut changes);
            slices.pause().await;
        }
        for (at, port) in kept.iter().enumerate() {
            port.announce_reload();
            self.follow_triggers(port, registry, &plan, &mut changes);
            if at % WOKEN_AT_ONCE == 0 {
                tokio::task::yield_now().await;
            }
        }

        let deadline = Instant::now() + PATIENCE;
        for (name, reply) in replies {
            if let Ok(Err(cause)) = timeout_at(deadline, reply).await {
                changes.complain(format!("{name} keeps its old line settings: {cause}"));
            }
        }
        changes
    }

    fn follow_triggers(
        &mut self,
        port: &Rc<Port>,
        registry: &Rc<Registry>,
        plan: &Plan,
        changes: &mut Changes,
    ) {
        if let Some(running) = self.0.get_mut(&port.name)
            && let Err(cause) =
                trigger::update(&mut running.triggers, registry, port, plan.of(&port.name))
        {
            changes.complain(format!("{}: its triggers cannot run: {cause}", port.name));
        }
    }

    /// Takes what the next run can go on with. `stop` must follow before anything else runs.
    pub async fn hand_over(&mut self, limit: Duration) -> Vec<KeptPort> {
        let ports = Vec::from_iter(self.0.values().map(|running| running.port.clone()));
        ports.iter().for_each(|port| port.prepare_handover());
        self.wait_for_tasks(limit).await;
        let mut room = KEPT_OUTPUT;
        Vec::from_iter(ports.iter().filter_map(|port| port.hand_over(&mut room)))
    }

    pub async fn stop(self, reason: &str, limit: Duration) {
        self.0
            .values()
            .for_each(|running| running.port.stop(reason));
        self.wait_for_closing(limit).await;
    }

    async fn wait_for_closing(mut self, limit: Duration) {
        self.wait_for_tasks(limit).await;
        let mut slices = Slices::new();
        for running in self.0.values_mut() {
            running.recorder = None;
            slices.pause().await;
        }
    }

    /// Does not wait past `limit` for a device that is stuck.
    async fn wait_for_tasks(&mut self, limit: Duration) {
        let deadline = Instant::now() + limit;
        for task in self
            .0
            .values_mut()
            .filter_map(|running| running.task.take())
        {
            let _ = timeout_at(deadline, task).await;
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

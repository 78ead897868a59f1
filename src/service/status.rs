//! The daemon's state, as `status --json` prints it. The field names are a contract.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::{Instant, timeout_at};

use crate::auth::{self, Principal};
use crate::config::Endpoint;
use crate::line::{Modem, Settings};
use crate::port::{Busy, Client, Counters, Port, State, TriggerCounts};
use crate::proto::Window;
use crate::registry::Registry;

/// A stuck driver costs `status` its modem lines, and no more time than this.
const MODEM_LIMIT: Duration = Duration::from_millis(500);
/// How many ports are looked at before the consoles get their turn.
const SLICE: usize = 64;

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Status {
    pub version: String,
    pub started: String,
    /// Why the config file is not the one in force.
    pub config_error: Option<String>,
    /// Those of the whole server: SSH, metrics and the web.
    pub listeners: Vec<ListenerStatus>,
    pub ports: Vec<PortStatus>,
}

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct PortStatus {
    pub name: String,
    #[serde(default)]
    pub aliases: Vec<String>,
    pub description: String,
    pub state: String,
    /// Why it is down.
    pub error: Option<String>,
    pub device: String,
    pub opened_as: Option<String>,
    pub baud: u32,
    /// The rate that the line really runs at, if that is another.
    pub actual_baud: Option<u32>,
    pub format: String,
    pub flow: String,
    pub dtr: bool,
    pub rts: bool,
    /// The config's value of each of those settings that the line does not have now.
    #[serde(default)]
    pub configured: BTreeMap<String, Value>,
    pub modem: Option<Modem>,
    /// Whether `power` can switch its machine.
    #[serde(default)]
    pub has_power: bool,
    pub sharing: String,
    pub log: String,
    pub log_error: Option<String>,
    pub last_activity: Option<String>,
    pub counters: Counters,
    #[serde(default)]
    pub queued_input_bytes: usize,
    /// What holds the port's input up.
    pub busy: Option<Busy>,
    /// How the line falls short of its settings.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub triggers: BTreeMap<String, TriggerCounts>,
    pub listeners: Vec<ListenerStatus>,
    pub clients: Vec<ClientStatus>,
}

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ListenerStatus {
    pub protocol: String,
    pub address: String,
    pub tls: bool,
    /// `up`, `down` or `disabled`.
    pub state: String,
    pub error: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ClientStatus {
    pub id: u64,
    pub label: String,
    pub protocol: String,
    pub user: Option<String>,
    #[schema(value_type = Option<String>)]
    pub address: Option<SocketAddr>,
    pub since: String,
    pub may_type: bool,
    pub window: Option<Window>,
}

impl PortStatus {
    /// `9600 8N1`, and the flow control if there is any.
    pub fn line(&self) -> String {
        match self.flow.as_str() {
            "none" => format!("{} {}", self.baud, self.format),
            flow => format!("{} {} {flow}", self.baud, self.format),
        }
    }
}

pub async fn gather(
    registry: &Registry,
    who: &Principal,
    wanted: Vec<Rc<Port>>,
    reads_modems: bool,
) -> Status {
    let deadline = Instant::now() + MODEM_LIMIT;
    let read_modem = |port: &Rc<Port>| {
        let port =
            Some(port.clone()).filter(|p| reads_modems && p.capabilities().has_modem_lines)?;
        Some(tokio::task::spawn_local(async move { port.modem().await }))
    };
    let readings: Vec<_> = wanted.iter().map(read_modem).collect();
    let mut ports = Vec::new();
    for (port, reading) in wanted.iter().zip(readings) {
        let modem = async { timeout_at(deadline, reading?).await.ok()?.ok()? };
        ports.push(port_status(registry, port, modem.await));
        if ports.len().is_multiple_of(SLICE) {
            tokio::task::yield_now().await;
        }
    }
    let config = registry.config();
    let own = config.server.listeners();
    // The fault may quote any part of the file.
    let fault = registry.config_fault.borrow().clone();
    Status {
        version: env!("CARGO_PKG_VERSION").into(),
        started: timestamp(registry.started),
        config_error: fault.map(|fault| match auth::permits_admin(&config, who) {
            Ok(()) => fault,
            Err(_) => "an error in the file, which an admin can see".into(),
        }),
        listeners: own
            .map(|(name, at)| {
                listener_status(
                    registry,
                    name.into(),
                    &Endpoint::Tcp(at),
                    config.server.has_tls(name),
                )
            })
            .collect(),
        ports,
    }
}

fn port_status(registry: &Registry, port: &Port, modem: Option<Modem>) -> PortStatus {
    let (config, settings, state) = (port.config(), port.settings(), port.state());
    let listeners = config.listeners.iter().map(|listener| {
        let status = listener_status(
            registry,
            listener.protocol.to_string(),
            &listener.address,
            listener.tls,
        );
        match config.enabled {
            true => status,
            false => ListenerStatus {
                state: "disabled".into(),
                error: None,
                ..status
            },
        }
    });
    let caveats = port.caveats();
    PortStatus {
        name: port.name.clone(),
        aliases: config.aliases.clone(),
        description: config.description.clone(),
        state: state.name().into(),
        error: match state {
            State::Down(cause) => Some(cause),
            State::Opening => Some("it is being opened".into()),
            _ => None,
        },
        device: config.device.to_string(),
        opened_as: port.opened_as(),
        baud: settings.baud,
        actual_baud: caveats.actual_baud,
        format: settings.format.to_string(),
        flow: settings.flow.to_string(),
        dtr: settings.dtr,
        rts: settings.rts,
        configured: differences(port.configured_settings(), settings),
        modem,
        has_power: config.has_power(),
        sharing: config.sharing.to_string(),
        log: config.log.mode.to_string(),
        log_error: port.log_error(),
        last_activity: port.last_activity().map(timestamp),
        counters: port.fresh_counters(),
        queued_input_bytes: port.queued_input_bytes(),
        busy: port.busy(),
        warnings: caveats.warnings,
        triggers: port.triggers.borrow().clone(),
        listeners: listeners.collect(),
        clients: port
            .audience()
            .iter()
            .map(|client| client_status(port, client))
            .collect(),
    }
}

fn differences(configured: Settings, live: Settings) -> BTreeMap<String, Value> {
    let values = |of: Settings| {
        [
            ("baud", json!(of.baud)),
            ("format", json!(of.format.to_string())),
            ("flow", json!(of.flow.to_string())),
            ("dtr", json!(of.dtr)),
            ("rts", json!(of.rts)),
        ]
    };
    let pairs = values(configured).into_iter().zip(values(live));
    let differing = pairs.filter(|(configured, live)| configured != live);
    differing
        .map(|((key, value), _)| (key.into(), value))
        .collect()
}

fn listener_status(
    registry: &Registry,
    protocol: String,
    address: &Endpoint,
    tls: bool,
) -> ListenerStatus {
    let error = registry.listener_fault(address, tls);
    ListenerStatus {
        protocol,
        address: address.to_string(),
        tls,
        state: if error.is_some() { "down" } else { "up" }.into(),
        error,
    }
}

fn client_status(port: &Port, client: &Client) -> ClientStatus {
    ClientStatus {
        id: client.id(),
        label: client.label().into(),
        protocol: client.who.protocol(),
        user: client.who.name.clone(),
        address: client.who.peer,
        since: timestamp(client.since),
        may_type: port.may_type(client),
        window: client.window.get(),
    }
}

fn timestamp(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string()
}

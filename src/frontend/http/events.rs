//! `/events`: what happens on the ports that a user may read, as server-sent events.

use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;

use super::answer::{self, Body, Outcome, Pieces, encode};
use super::login::Login;
use super::visit::Visit;
use crate::auth::Right;
use crate::port::{self, Event};
use crate::registry::parse_glob;

pub const EVENT_STREAM: &str = "text/event-stream";
/// Proxies close a response that stays silent.
const COMMENT_EVERY: Duration = Duration::from_secs(25);

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    ports: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct PortEvent {
    time: String,
    port: String,
    /// `up`, `down`, `attach`, `leave`, `break`, `settings`, `sequence`, `trigger` or `other`.
    kind: &'static str,
    /// The label of the client that it is about, or that caused it.
    client: Option<String>,
    /// Of the trigger or the sequence.
    name: Option<String>,
    /// As in the console log.
    text: String,
}

impl PortEvent {
    fn new((port, event, time): &(String, Event, SystemTime)) -> Option<Self> {
        let (kind, client, name) = match event {
            Event::Typist(_) => return None,
            Event::DeviceUp(_) => ("up", None, None),
            Event::DeviceDown(_) => ("down", None, None),
            Event::Attach(party) => ("attach", Some(party), None),
            Event::Leave(party, _) => ("leave", Some(party), None),
            Event::Break(party, _) => ("break", Some(party), None),
            Event::DeviceBreak => ("break", None, None),
            Event::Settings(party, _) => ("settings", Some(party), None),
            Event::Sequence(party, name) => ("sequence", Some(party), Some(name)),
            Event::Trigger(name) => ("trigger", None, Some(name)),
            _ => ("other", None, None),
        };
        Some(Self {
            time: humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH.max(*time)).to_string(),
            port: port.into(),
            kind,
            client: client.map(|party| party.label.to_string()),
            name: name.cloned(),
            text: event.to_string(),
        })
    }
}

fn frame(kind: &str, data: &impl Serialize) -> String {
    format!("event: {kind}\ndata: {}\n\n", encode(data))
}

pub fn stream(visit: &Visit, login: Login) -> Outcome {
    let Wanted { ports } = visit.query()?;
    let names = parse_glob(ports.as_deref().unwrap_or("*"))?;
    let mut happenings = port::happenings();
    let (registry, who) = (login.registry.clone(), login.who.clone());
    let is_wanted = move |name: &str| {
        let port = registry.port(name).filter(|_| names.matches(name));
        port.is_some_and(|port| registry.permits(&port, &who, Right::Read).is_ok())
    };
    let mut write = async move |pieces: Pieces| {
        let mut text = String::from(": listening\n\n");
        while pieces.send(Ok(text.into())).await.is_ok() {
            let deadline = Instant::now() + COMMENT_EVERY;
            text = loop {
                match timeout_at(deadline, happenings.recv()).await {
                    Ok(Ok(happening)) if is_wanted(&happening.0) => {
                        if let Some(event) = PortEvent::new(&happening) {
                            break frame(event.kind, &event);
                        }
                    }
                    Ok(Ok(_)) => {}
                    Ok(Err(RecvError::Lagged(_))) => {
                        break frame("missed", &json!({"kind": "missed"}));
                    }
                    Ok(Err(RecvError::Closed)) => return,
                    Err(_) => break ":\n\n".into(),
                }
            };
        }
    };
    let body = Body::streamed(async move |pieces| {
        tokio::select! {
            biased;
            _ = login.ended() => {}
            () = write(pieces) => {}
        }
    });
    Ok(answer::with_body(EVENT_STREAM, body))
}

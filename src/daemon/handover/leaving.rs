//! Collects the clients' connections, and leaves the state to the next run.

use std::time::Duration;

use tokio::time::sleep;

use super::state::State;
use crate::frontend::Frontends;
use crate::frontend::http::Cookies;
use crate::port::KeptPort;
use crate::sys::{self, handover};
use crate::text::counted;

/// Each client needs only one turn, but one that had to end instead never comes.
/// This counts rounds and not time, which may pass while nothing of ours runs.
const ROUNDS: usize = 300;

pub async fn leave(ports: Vec<KeptPort>, frontends: &Frontends, cookies: &Cookies) {
    let expected = ports.iter().map(KeptPort::connections).sum();
    for _ in 0..ROUNDS {
        if frontends.departures.count() >= expected {
            break;
        }
        sleep(Duration::from_millis(1)).await;
    }
    let state = State {
        ports,
        connections: frontends.departures.take(),
        cookies: cookies.keep(),
    };
    if state.is_empty() {
        return;
    }
    let input = counted(state.ports.iter().map(KeptPort::queued_bytes).sum(), "byte");
    let clients = format!(
        "{} and {input} of input",
        counted(state.connections.len(), "client")
    );
    match state
        .encode()
        .map_err(Into::into)
        .and_then(|bytes| handover::leave(&bytes))
    {
        Ok(()) => tracing::info!("handed {clients} over to the next run, if there is one"),
        Err(error) => tracing::error!(
            "cannot hand {clients} over to the next run: {}",
            sys::cause(error)
        ),
    }
}

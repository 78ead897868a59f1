//! Runs `on_connect` for a port's first typist, and `on_disconnect` after its last.

use std::rc::Rc;

use super::parts::Session;
use crate::auth::{self, Principal, Right};
use crate::error::Result;
use crate::port::{Layer, Port, State, Turnout};
use crate::registry::Registry;
use crate::sequence;

/// To be called after a client has taken or lost a seat, or the right to type.
pub fn run_hook(registry: &Registry, port: &Rc<Port>) {
    let Some(turnout) = port
        .take_turnout()
        .filter(|_| port.state() != State::Disabled)
    else {
        return;
    };
    let (Turnout::FirstCame(client) | Turnout::LastLeft(client)) = &turnout;
    let config = port.config();
    let access = auth::access(&config, &client.who).unwrap_or(&config.access);
    let (key, name, layer) = match turnout {
        Turnout::FirstCame(_) => ("on_connect", &access.on_connect, Layer::Client(client.id())),
        Turnout::LastLeft(_) => ("on_disconnect", &access.on_disconnect, Layer::Admin),
    };
    if let Some(Err(reason)) = name
        .as_ref()
        .map(|name| start(registry, port, &client.who, name, layer))
    {
        port.warn(&format!("{key}: {reason}"));
    }
}

fn start(
    registry: &Registry,
    port: &Rc<Port>,
    who: &Principal,
    name: &str,
    layer: Layer,
) -> Result<()> {
    let steps = sequence::find(registry, port, who, name)?;
    if !steps.only_types() {
        registry.permits(port, who, Right::Run(&steps))?;
    }
    sequence::start(port, who, steps, layer, None).map(sequence::Running::detach)
}

impl Session {
    pub(super) fn run_hook(&self) {
        run_hook(self.registry(), self.port());
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.seat.leave("connection closed");
        self.run_hook();
    }
}

//! Runs `on_connect` for a port's first typist, and `on_disconnect` after its last.

use std::rc::Rc;

use super::parts::Session;
use crate::auth::{self, Right};
use crate::config::Access;
use crate::port::{Layer, Port, State, Turnout};
use crate::registry::Registry;
use crate::sequence;

/// To be called after a client has taken or lost a seat, or the right to type.
/// `last_known` has the keys of a listener that a reload may have removed.
pub fn run_hook(registry: &Registry, port: &Rc<Port>, last_known: &Access) {
    let Some(turnout) = port
        .take_turnout()
        .filter(|_| port.state() != State::Disabled)
    else {
        return;
    };
    let (Turnout::FirstCame(client) | Turnout::LastLeft(client)) = &turnout;
    let (config, who) = (port.config(), &client.who);
    let access = auth::access(&config, who).unwrap_or(last_known);
    let (key, name) = match turnout {
        Turnout::FirstCame(_) => ("on_connect", &access.on_connect),
        Turnout::LastLeft(_) => ("on_disconnect", &access.on_disconnect),
    };
    let start = |name: &str| {
        let steps = sequence::find(registry, port, who, name)?;
        if !steps.only_types() {
            registry.permits(port, who, Right::Run(&steps))?;
        }
        match turnout {
            Turnout::FirstCame(_) => {
                sequence::start(port, who, steps, Layer::Client(client.id()), None)
            }
            Turnout::LastLeft(_) => sequence::start_last(port, who, steps),
        }
    };
    match name.as_deref().map(start) {
        Some(Ok(running)) => running.detach(),
        Some(Err(reason)) => port.warn(&format!("{key}: {reason}")),
        None => {}
    }
}

impl Session {
    pub(super) fn run_hook(&self) {
        run_hook(self.registry(), self.port(), self.access());
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.seat.leave("connection closed");
        self.run_hook();
    }
}

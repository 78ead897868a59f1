//! Runs `on_connect` for a port's first typist, and `on_disconnect` after its last.

use super::parts::Session;
use crate::auth::Right;
use crate::error::Result;
use crate::port::{Layer, State, Turnout};
use crate::sequence;

impl Session {
    /// To be called after this client has taken or given up its seat, or the right to type.
    pub(super) fn run_hook(&self) {
        if self.port().state() == State::Disabled {
            return;
        }
        let access = self.access();
        let (key, name, layer) = match self.port().take_turnout() {
            Some(Turnout::FirstCame) => (
                "on_connect",
                &access.on_connect,
                Layer::Client(self.seat.id()),
            ),
            Some(Turnout::LastLeft) => ("on_disconnect", &access.on_disconnect, Layer::Admin),
            None => return,
        };
        if let Some(Err(reason)) = name.as_ref().map(|name| self.start_hook(name, layer)) {
            self.port().warn(&format!("{key}: {reason}"));
        }
    }

    fn start_hook(&self, name: &str, layer: Layer) -> Result<()> {
        let (registry, port, who) = (self.registry(), self.port(), &self.seat.who);
        let steps = sequence::find(registry, port, who, name)?;
        if !steps.only_types() {
            registry.permits(port, who, Right::Run(&steps))?;
        }
        sequence::start(port, who, steps, layer, None).map(sequence::Running::detach)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.seat.leave("connection closed");
        if self.rights.may_write.is_ok() {
            self.run_hook();
        }
    }
}

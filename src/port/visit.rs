//! What follows from who is attached: the line of their listener, and the hangup when nobody is.

use std::rc::Rc;

use super::client::Client;
use super::layers::Layer;
use super::parts::Port;
use super::queue::Action;
use crate::auth::{self, Principal, Via};
use crate::config::{PortConfig, Sharing};
use crate::error::{Error, Result};
use crate::line::Change;

fn wanted_by(config: &PortConfig, who: &Principal) -> Option<Change> {
    auth::access(config, who)?.line
}

impl Port {
    /// Fails if a client that would stay has the line at other settings than `who` wants.
    pub(super) fn check_line_for(&self, who: &Principal, writer: bool) -> Result<()> {
        let config = self.config();
        let line_of = |who| Some(config.settings.with(wanted_by(&config, who)?));
        let Some(wanted) = line_of(who) else {
            return Ok(());
        };
        let takes_over = writer && config.sharing == Sharing::Takeover;
        let seats = self.seats.borrow();
        for seat in seats
            .taken
            .iter()
            .filter(|seat| !(takes_over && seat.writer))
        {
            if let Some(line) = line_of(&seat.client.who).filter(|&line| line != wanted) {
                let (name, other) = (&self.name, seat.client.label());
                return Err(Error::busy(format!(
                    "{name} is in use at {line} by {other}, and this listener is for {wanted}"
                )));
            }
        }
        Ok(())
    }

    /// Queues the line that suits those who are attached now, behind the input of those before them.
    pub(super) fn follow_visit(self: &Rc<Self>) {
        let (config, clients) = (self.config(), self.clients_and_lingerers());
        let wanted = |client: &Rc<Client>| wanted_by(&config, &client.who);
        self.queue_visit(match clients.is_empty() {
            true => config.line_at_rest(),
            false => clients.iter().find_map(wanted).unwrap_or_default(),
        });
    }

    /// Before a first client is seated: one that only lingers must not cost it the hangup.
    pub(super) fn end_last_visit(self: &Rc<Self>) {
        if self.config().hangup && self.seats.borrow().taken.is_empty() {
            self.queue_visit(self.config().line_at_rest());
        }
    }

    /// The device did not take the line of a listener, whose clients would only get garbage.
    pub(super) fn refuse_visit(&self, reason: &Error) {
        self.warn(&format!("cannot set the line for its clients: {reason}"));
        let config = self.config();
        for client in self.clients() {
            let line = wanted_by(&config, &client.who).unwrap_or_default();
            if self.settings().with(line) != self.settings() {
                self.kick(
                    Some(&client),
                    &format!("cannot set this listener's line: {reason}"),
                );
            }
        }
    }

    fn queue_visit(self: &Rc<Self>, change: Change) {
        let is_new = self.line.queued_visit.replace(change) != change;
        if is_new && !self.input.queue.borrow_mut().undo_last_visit(change) {
            self.submit_visit(change);
        }
    }

    pub(super) fn submit_visit(self: &Rc<Self>, change: Change) {
        let sender = self.sender(Principal::local(Via::Config));
        sender.submit(Action::Line(change, Layer::Visit));
    }
}

//! Puts back what the last run kept of a port, as far as the config in force allows it.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use super::kept::{KeptClient, KeptInput, KeptOutput, KeptPort, KeptRole};
use crate::auth::{self, Principal, Right, audit};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::line::BreakLength;
use crate::port::client::{Client, Mail, Severity};
use crate::port::cursor::KEPT_FOR_RETURN;
use crate::port::input::{Reply, Sender};
use crate::port::layers::Layer;
use crate::port::pacing::Pacing;
use crate::port::parts::Port;
use crate::port::queue::Action;
use crate::port::seating::Seat;

/// A client that has its seat again.
pub struct Returned {
    pub seat: Seat,
    /// One for each of its requests that was waiting, in order. `None` if it is no longer allowed.
    pub replies: VecDeque<Option<Reply>>,
}

impl Port {
    /// Comes before the port's task first runs. Returns, by its old id, what has become of each connected client.
    pub fn take_over(
        self: &Rc<Self>,
        config: &Config,
        kept: KeptPort,
    ) -> BTreeMap<u64, Result<Returned>> {
        self.standing.order_released(kept.is_released);
        if !self.config().enabled || self.config().device.to_string() != kept.device_name {
            return BTreeMap::new();
        }
        self.line.must_be_inherited.set(kept.is_relied_on);
        self.line.kept.set(Some(Box::new(kept.device)));
        self.input.is_mid_line.set(kept.has_half_typed_line);
        if let Some(output) = kept.output {
            self.continue_output(output);
        }

        let (mut returned, mut gone) = (BTreeMap::new(), BTreeMap::new());
        for client in kept.clients {
            let (id, role) = (client.id, client.role);
            let sender = self.readmit(config, client);
            match role {
                KeptRole::Gone => gone.extend(sender.ok().map(|sender| (id, sender))),
                _ => drop(
                    returned.insert(id, sender.map(|sender| self.reseat(config, sender, role))),
                ),
            }
        }
        let seat_of = |id| Some(&returned.get(&id)?.as_ref().ok()?.seat);
        let sender_of = |id| seat_of(id).map(|seat| &**seat).or(gone.get(&id));
        let writer_of = |id| {
            self.seats
                .borrow()
                .find(seat_of(id)?.id())
                .filter(|seat| seat.writer)
                .map(|seat| seat.client.id())
        };
        let first = self.seats.borrow().writers().next().map(|first| first.id());
        self.seats.borrow_mut().keyboard = kept.keyboard.and_then(writer_of).or(first);
        self.seats.borrow_mut().transparent = kept.transparent.and_then(writer_of);

        let owner = kept.layers.owner().and_then(sender_of);
        let layers =
            match owner.filter(|owner| self.may(config, &owner.who, Right::SetLine).is_ok()) {
                Some(owner) => kept.layers.handed_to(owner.id()),
                None => kept.layers.without_owner(),
            };
        self.line.layers.set(layers.rebased(self.config().settings));
        self.line.queued_visit.set(kept.queued_visit);

        let mut replies = BTreeMap::<_, VecDeque<_>>::new();
        for (id, input) in kept.input {
            match (sender_of(id), input) {
                (_, KeptInput::Visit(change)) => self.submit_visit(change),
                (Some(sender), input) => replies
                    .entry(id)
                    .or_default()
                    .extend(self.requeue(config, sender, input)),
                (None, KeptInput::Data { bytes, .. }) => self.note_unclaimed_input(bytes.len()),
                (None, _) => {}
            }
        }
        self.follow_visit();
        for (id, client) in &mut returned {
            if let Ok(client) = client {
                client.replies = replies.remove(id).unwrap_or_default();
                self.audit(
                    "attach",
                    &client.seat,
                    format_args!("{}; resumed", self.role_of(&client.seat)),
                );
            }
        }
        // They have not just come, so `on_connect` does not run.
        self.take_turnout();
        returned
    }

    fn may(&self, config: &Config, who: &Principal, right: Right<'_>) -> Result<()> {
        auth::permits(config, &self.config(), who, right)
    }

    fn continue_output(&self, kept: KeptOutput) {
        let mut ring = self.output.ring.borrow_mut();
        ring.scrollback = ring.scrollback.max(kept.scrollback.min(KEPT_FOR_RETURN));
        ring.continue_from(kept.start, kept.bytes);
        self.output.run.set(kept.run);
    }

    fn readmit(self: &Rc<Self>, config: &Config, kept: KeptClient) -> Result<Sender> {
        let who = kept.who.revive(Some(&self.config()));
        let who = who.ok_or_else(|| Error::denied("this listener was removed"))?;
        self.may(config, &who, Right::Read)
            .inspect_err(|reason| audit::refusal(&who, Some(&self.name), reason))?;
        let client = Client::here_since(who, kept.since);
        client.window.set(kept.window);
        client.stated.set(kept.stated);
        Ok(self.sender_for(client))
    }

    /// As at a reload, a lower `max_clients` or another `sharing` puts nobody out.
    fn reseat(self: &Rc<Self>, config: &Config, sender: Sender, role: KeptRole) -> Returned {
        let may_write = self.may(config, &sender.who, Right::Write).is_ok();
        let seat = self.seat(sender, role == KeptRole::Writer && may_write);
        if role == KeptRole::Lingerer {
            seat.linger("connection closed");
        }
        Returned {
            seat,
            replies: VecDeque::new(),
        }
    }

    /// Returns the entry for `Returned::replies`, if the client waits for this.
    fn requeue(&self, config: &Config, sender: &Sender, input: KeptInput) -> Option<Option<Reply>> {
        let (action, right, is_awaited) = match input {
            KeptInput::Data { bytes, is_paced } => {
                let port = self.config();
                let access = auth::access(&port, &sender.who).filter(|_| is_paced);
                let pacing = access.map(Pacing::of).unwrap_or_default();
                (Action::Data(bytes, pacing), Right::Write, None)
            }
            KeptInput::Visit(_) => return None,
            KeptInput::Key(key) => (Action::Key(key), Right::Write, None),
            KeptInput::Break { millis } => {
                let length = BreakLength::clamped(millis, BreakLength::MIN);
                (Action::Break(length), Right::Break, None)
            }
            KeptInput::HeldBreak {
                is_on: true,
                is_awaited,
            } => (Action::BreakOn, Right::Break, Some(is_awaited)),
            KeptInput::HeldBreak { is_awaited, .. } => {
                (Action::BreakOff, Right::Read, Some(is_awaited))
            }
            KeptInput::Line { change, is_awaited } => {
                let action = Action::Line(change, Layer::Client(sender.id()));
                (action, Right::SetLine, Some(is_awaited))
            }
        };
        let reply = match (self.may(config, &sender.who, right), is_awaited) {
            (Ok(()), Some(_)) => Some(sender.request(action)),
            (Ok(()), None) => {
                sender.submit(action);
                None
            }
            (Err(reason), _) => {
                self.refuse_kept(sender, &action, &reason);
                None
            }
        };
        (is_awaited == Some(true)).then_some(reply)
    }

    fn refuse_kept(&self, client: &Client, action: &Action, reason: &Error) {
        match action {
            Action::Data(bytes, _) => self.note_refused_input(client, bytes.len(), reason),
            Action::Key(_) => self.note_refused_input(client, 1, reason),
            Action::BreakOn => self.note_refused_break(&client.who, reason),
            Action::Break(_) => {
                self.note_refused_break(&client.who, reason);
                let text = format!("no BREAK was sent: {reason}");
                client.post(Mail::BreakRefused(text, Severity::Fatal));
            }
            _ => {}
        }
    }

    fn note_unclaimed_input(&self, bytes: usize) {
        let mut counters = self.counters.borrow_mut();
        counters.bytes_from_clients += bytes as u64;
        counters.input_dropped_bytes += bytes as u64;
        drop(counters);
        self.remark(format!(
            "{bytes} bytes of input dropped: after a restart, their client may not attach"
        ));
    }
}

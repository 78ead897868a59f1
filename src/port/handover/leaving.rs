//! Takes out of a port all that the next run can go on with.

use std::rc::Rc;

use super::kept::{KeptClient, KeptInput, KeptOutput, KeptPort, KeptRole};
use crate::auth::Via;
use crate::port::client::Client;
use crate::port::cursor::KEPT_FOR_RETURN;
use crate::port::layers::Layer;
use crate::port::pacing::Pacing;
use crate::port::parts::Port;
use crate::port::queue::{Action, Item};
use crate::port::state::State;

impl Port {
    /// Has the task let go of the device between two items, and end. Clients notice nothing.
    pub fn prepare_handover(&self) {
        self.standing.order_leave();
        self.task.wake();
    }

    /// `None` if the next run would find the same by itself. `stop` must follow, for what is not handed over.
    /// The output that slow clients have yet to read comes out of `room`.
    pub fn hand_over(&self, room: &mut u64) -> Option<KeptPort> {
        let mut device = self.line.kept.take().unwrap_or_default();
        if let Some(opener) = self.line.opener.get() {
            opener.hand_over(&self.name, &mut device);
        }
        let (layers, present) = (self.layers(), self.clients_and_lingerers());
        let is_used = !present.is_empty();
        let has_browser = present.iter().any(|client| client.who.via == Via::Web);
        let output = is_used.then(|| self.keep_output(room));
        let (keyboard, transparent) = {
            let mut seats = self.seats.borrow_mut();
            (seats.keyboard.take(), seats.transparent.take())
        };
        let (clients, input) = self.keep_clients();
        let is_released = self.standing.is_released();
        let is_plain =
            clients.is_empty() && layers == layers.as_configured() && !device.has_connection();
        (is_used || is_released || !is_plain).then(|| KeptPort {
            name: self.name.clone(),
            device_name: self.config().device.to_string(),
            device: *device,
            is_relied_on: self.line.must_be_inherited.get()
                || (self.state() == State::Up && (has_browser || !clients.is_empty())),
            is_released,
            layers,
            queued_visit: self.line.queued_visit.get(),
            keyboard,
            transparent,
            has_half_typed_line: self.has_half_typed_line(),
            output,
            clients,
            input,
        })
    }

    fn keep_output(&self, room: &mut u64) -> KeptOutput {
        let mut ring = self.output.ring.borrow_mut();
        let (start, bytes) = ring.needed(KEPT_FOR_RETURN.max(*room));
        *room = room.saturating_sub(bytes.len() as u64);
        KeptOutput {
            run: self.output.run.get(),
            start,
            scrollback: ring.scrollback,
            bytes,
        }
    }

    fn keep_clients(&self) -> (Vec<KeptClient>, Vec<(u64, KeptInput)>) {
        let queue = &self.input.queue;
        let items = queue
            .borrow_mut()
            .extract(|item| keep_input(item).is_some());
        let mut parties = self.clients_and_lingerers();
        // A browser's connection is not handed over. It comes back by itself.
        parties.retain(|client| client.who.via != Via::Web);
        let connected = parties.len();
        for item in &items {
            if !parties.iter().any(|known| Rc::ptr_eq(known, &item.client)) {
                parties.push(item.client.clone());
            }
        }
        let clients = parties.iter().enumerate();
        let clients = clients.filter_map(|(at, client)| self.keep_client(client, at < connected));
        let input = items
            .iter()
            .filter_map(|item| Some((item.client.id(), keep_input(item)?)));
        let kept = (clients.collect(), input.collect());
        // Dropping an item would tell whoever waits for it that it has failed.
        std::mem::forget(items);
        kept
    }

    fn keep_client(&self, client: &Client, is_connected: bool) -> Option<KeptClient> {
        let who = client.who.keep()?;
        let role = match self.seats.borrow().find(client.id()) {
            _ if !is_connected => KeptRole::Gone,
            Some(seat) if seat.writer => KeptRole::Writer,
            Some(_) => KeptRole::Watcher,
            None => KeptRole::Lingerer,
        };
        if is_connected {
            self.vacate(client, "handed over to the next run");
            client.is_handed_over.set(true);
            client.waiter.wake();
        }
        Some(KeptClient {
            id: client.id(),
            who,
            role,
            since: client.since,
            window: client.window.get(),
            stated: client.stated.get(),
        })
    }
}

/// `None` for what ends with this run: commands, sequences, and the input of clients that are closed.
fn keep_input(item: &Item) -> Option<KeptInput> {
    if let Action::Line(change, Layer::Visit) = item.action {
        return Some(KeptInput::Visit(change));
    }
    let is_of_a_stream = item.command.is_none() && item.client.progress.borrow().is_none();
    item.client.who.keep().filter(|_| is_of_a_stream)?;
    let is_awaited = item.reply.as_ref().is_some_and(|reply| !reply.is_closed());
    Some(match item.action {
        Action::Data(_, pacing) if !is_awaited => KeptInput::Data {
            bytes: item.rest().into(),
            is_paced: pacing != Pacing::default(),
        },
        Action::Key(_) => KeptInput::Key(*item.rest().first()?),
        Action::Break(length) if !is_awaited => KeptInput::Break {
            millis: length.millis(),
        },
        Action::BreakOn | Action::BreakOff => KeptInput::HeldBreak {
            is_on: item.action == Action::BreakOn,
            is_awaited,
        },
        Action::Line(change, Layer::Client(_)) => KeptInput::Line { change, is_awaited },
        _ => return None,
    })
}

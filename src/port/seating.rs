//! Clients that come and go, and the rules for which of them may type.

use std::ops::Deref;
use std::rc::Rc;
use std::time::Duration;

use super::client::{Client, Mail};
use super::event::Event;
use super::input::Sender;
use super::parts::Port;
use super::seats::Taken;
use super::state::State;
use crate::auth::Principal;
use crate::config::{Sharing, WhenFull};
use crate::error::{Error, Result};

const STAYING: Duration = Duration::from_secs(3);

/// A client's place on a port, which it leaves when this is dropped.
pub struct Seat(Sender);

pub enum Turnout {
    FirstCame(Rc<Client>),
    LastLeft(Rc<Client>),
}

impl Port {
    /// The part of `attach` that refuses, or that sends others away. Doing it twice does no more.
    pub fn make_way(&self, who: &Principal, writer: bool, force: bool) -> Result<()> {
        if self.state() == State::Disabled {
            return Err(Error::device_down(format!("{} is disabled", self.name)));
        }
        self.check_line_for(who, writer)?;
        self.make_room(who, writer, force)
    }

    /// With `force`, a writer gets the keyboard, at the cost of another client's seat if need be.
    pub fn attach(self: &Rc<Self>, who: Principal, writer: bool, force: bool) -> Result<Seat> {
        self.make_way(&who, writer, force)?;
        self.end_last_visit();
        let seat = self.seat(self.sender(who), writer);
        self.follow_visit();
        self.counters.borrow_mut().connections += 1;
        if writer && (force || self.seats.borrow().keyboard.is_none()) {
            seat.take_keyboard();
        }
        self.audit("attach", &seat, self.role_of(&seat));
        Ok(seat)
    }

    pub(super) fn seat(&self, sender: Sender, writer: bool) -> Seat {
        let arrival = Event::Attach(sender.party.clone());
        let was_announced = match writer {
            true => self.emit_through(|throttles| &mut throttles.writers, arrival),
            false => self.emit_through(|throttles| &mut throttles.watchers, arrival),
        };
        self.seats.borrow_mut().taken.push(Taken {
            client: sender.client.clone(),
            writer,
            was_announced,
        });
        Seat(sender)
    }

    fn make_room(&self, who: &Principal, writer: bool, force: bool) -> Result<()> {
        let config = self.config();
        let taken_over = format!("taken over by {who}");
        let writers: Vec<_> = self.seats.borrow().writers().cloned().collect();
        match (config.sharing, writers.first()) {
            (Sharing::Exclusive, Some(holder)) if writer && !force => {
                return Err(Error::busy(format!(
                    "{} is in use by {}",
                    self.name,
                    holder.label()
                )));
            }
            (Sharing::Exclusive | Sharing::Takeover, _) if writer => {
                writers.iter().for_each(|old| self.evict(old, &taken_over));
            }
            _ => {}
        }
        let clients = self.clients();
        match clients.first() {
            _ if clients.len() < config.max_clients => Ok(()),
            Some(oldest) if force || (writer && config.when_full == WhenFull::Takeover) => {
                self.evict(oldest, &taken_over);
                Ok(())
            }
            _ => Err(Error::busy(format!(
                "{} is full: max_clients is {}",
                self.name, config.max_clients
            ))),
        }
    }

    /// The clients that hold a seat, in order of arrival.
    pub fn clients(&self) -> Vec<Rc<Client>> {
        let seats = self.seats.borrow();
        seats.taken.iter().map(|seat| seat.client.clone()).collect()
    }

    /// Those, and whoever has half-closed and goes on reading. One that has closed is gone by then.
    pub fn audience(&self) -> Vec<Rc<Client>> {
        let mut clients = self.clients_and_lingerers();
        clients.retain(|client| {
            client
                .gone
                .get()
                .is_none_or(|since| since.elapsed() > STAYING && client.is_finished())
        });
        clients
    }

    pub fn clients_and_lingerers(&self) -> Vec<Rc<Client>> {
        [self.clients(), self.seats.borrow().lingering.clone()].concat()
    }

    pub(super) fn wake_clients(&self) {
        for client in self.clients_and_lingerers() {
            client.waiter.wake();
        }
    }

    /// Says, once each, that the first client that may type has come, or that the last has left.
    pub fn take_turnout(&self) -> Option<Turnout> {
        let mut seats = self.seats.borrow_mut();
        let first = seats.writers().next().cloned();
        match (
            std::mem::replace(&mut seats.known_writer, first.clone()),
            first,
        ) {
            (None, Some(first)) => Some(Turnout::FirstCame(first)),
            (Some(last), None) => Some(Turnout::LastLeft(last)),
            _ => None,
        }
    }

    /// Whether what this client types now goes to the device.
    pub fn may_type(&self, client: &Client) -> bool {
        let is_writer = self
            .seats
            .borrow()
            .find(client.id())
            .is_some_and(|s| s.writer);
        is_writer
            && self
                .keyboard_conflict(|holder| holder.id() == client.id())
                .is_ok()
    }

    pub fn role_of(&self, client: &Client) -> &'static str {
        if self.may_type(client) {
            "may type"
        } else {
            "watches"
        }
    }

    /// Fails if a client has the port to itself, and is not one that `is_own` picks.
    pub fn keyboard_conflict(&self, is_own: impl Fn(&Client) -> bool) -> Result<()> {
        let seats = self.seats.borrow();
        let is_shared = self.config.borrow().sharing == Sharing::Shared;
        let holder = seats.transparent.or(seats.keyboard.filter(|_| !is_shared));
        match holder
            .and_then(|id| seats.find(id))
            .filter(|seat| !is_own(&seat.client))
        {
            Some(holder) => Err(Error::busy(format!(
                "{} has the keyboard",
                holder.client.label()
            ))),
            None => Ok(()),
        }
    }

    /// Whether the output may be a file's bytes, in which a trigger's word means nothing.
    pub fn rests_triggers(&self) -> bool {
        let seats = self.seats.borrow();
        let mut clients = seats
            .taken
            .iter()
            .map(|seat| &seat.client)
            .chain(&seats.lingering);
        seats.transparent.is_some() || clients.any(|client| client.rests_triggers.get())
    }

    /// Fails during a client's file transfer, which anything else on the line would ruin.
    pub fn transfer_conflict(&self) -> Result<()> {
        let seats = self.seats.borrow();
        match seats.transparent.and_then(|id| seats.find(id)) {
            Some(seat) => Err(Error::busy(format!(
                "{} has the keyboard for a file transfer",
                seat.client.label()
            ))),
            None => Ok(()),
        }
    }

    /// Frees a client's seat at once, and has it disconnected.
    pub fn evict(&self, client: &Client, reason: &str) {
        self.vacate(client, reason);
        client.post(Mail::Evicted(reason.to_owned()));
    }

    pub(super) fn evict_all(&self, reason: &str) {
        self.seats.borrow_mut().keyboard = None;
        for client in self.clients_and_lingerers() {
            self.evict(&client, reason);
        }
        if let Some(sequence) = &self.input.queue.borrow().holder {
            sequence.post(Mail::Evicted(reason.to_owned()));
        }
    }

    /// Evicts one client, or else every client and sequence, and throws their input away.
    pub fn kick(&self, only: Option<&Client>, reason: &str) {
        let Some(client) = only else {
            self.evict_all(reason);
            self.drop_input(&Error::cancelled(reason), |item| !item.urgent);
            self.discard_unsent(|_| true);
            return;
        };
        self.evict(client, reason);
        self.drop_input_of(client, &Error::cancelled(reason));
    }

    pub(super) fn vacate(&self, client: &Client, reason: &str) {
        let mut seats = self.seats.borrow_mut();
        seats.lingering.retain(|other| other.id() != client.id());
        let Some(was_announced) = seats.find(client.id()).map(|seat| seat.was_announced) else {
            return;
        };
        seats.taken.retain(|seat| seat.client.id() != client.id());
        drop(seats);
        self.audit("leave", client, reason);
        if was_announced {
            self.emit(Event::Leave(client.party.clone(), reason.to_owned()));
        }
        self.pass_keyboard_on(client);
    }

    fn pass_keyboard_on(&self, from: &Client) {
        let mut seats = self.seats.borrow_mut();
        seats.transparent.take_if(|id| *id == from.id());
        if seats.keyboard == Some(from.id()) {
            let next = seats.writers().next().cloned();
            seats.keyboard = next.as_ref().map(|next| next.id());
            if let Some(next) = next.filter(|_| self.config().sharing != Sharing::Shared) {
                next.post(Mail::Notice("you have the keyboard now".into()));
            }
        }
    }
}

impl Seat {
    /// After a reload has given or taken the right to type.
    pub fn set_writer(&self, writer: bool) {
        let mut seats = self.port.seats.borrow_mut();
        let Some(seat) = seats.taken.iter_mut().find(|s| s.client.id() == self.id()) else {
            return;
        };
        seat.writer = writer;
        if writer {
            seats.keyboard.get_or_insert(self.id());
        } else {
            drop(seats);
            self.port.pass_keyboard_on(self);
        }
    }

    /// Fails if another client has the port to itself. What a client sent before it left still counts.
    pub fn keyboard(&self) -> Result<()> {
        match self.has_departed() {
            true => Ok(()),
            false => self
                .port
                .keyboard_conflict(|holder| holder.id() == self.id()),
        }
    }

    pub fn take_keyboard(&self) {
        let is_shared = self.port.config().sharing == Sharing::Shared;
        let mut seats = self.port.seats.borrow_mut();
        let before = seats.keyboard.replace(self.id()).filter(|_| !is_shared);
        let before = seats.transparent.take_if(|id| *id != self.id()).or(before);
        if let Some(loser) = before
            .filter(|&id| id != self.id())
            .and_then(|id| seats.find(id))
        {
            let notice = format!("{} took the keyboard", self.label());
            loser.client.post(Mail::Notice(notice));
        }
    }

    pub fn set_transparent(&self, on: bool) {
        if on == self.is_transparent() {
            return;
        }
        if on {
            self.take_keyboard();
        }
        let mut seats = self.port.seats.borrow_mut();
        seats.transparent = on.then_some(self.id());
        let news = match on {
            true => format!("{} has the keyboard for a file transfer", self.label()),
            false => format!("the file transfer of {} is over", self.label()),
        };
        for other in seats.writers().filter(|other| other.id() != self.id()) {
            other.post(Mail::News(news.clone()));
        }
    }

    /// False again once another client has taken the keyboard.
    pub fn is_transparent(&self) -> bool {
        self.port.seats.borrow().transparent == Some(self.id())
    }

    /// Gives the seat up, while the client still reads.
    pub fn linger(&self, reason: &str) {
        self.leave(reason);
        let mut seats = self.port.seats.borrow_mut();
        seats.lingering.push(self.client.clone());
        if seats.lingering.len() > self.port.config().max_clients {
            let oldest = seats.lingering.remove(0);
            oldest.post(Mail::Evicted("too many half-closed connections".into()));
        }
    }

    pub fn leave(&self, reason: &str) {
        self.port.vacate(self, reason);
        self.finish();
    }
}

impl Deref for Seat {
    type Target = Sender;

    fn deref(&self) -> &Sender {
        &self.0
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.leave("connection closed");
        self.port.follow_visit();
    }
}

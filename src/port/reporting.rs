//! What a port tells its console log and the journal. Clients set the pace, so most is throttled.

use std::fmt::Display;
use std::rc::Rc;
use std::time::SystemTime;

use super::client::Client;
use super::event::Event;
use super::glance;
use super::parts::{Port, Throttles};
use crate::auth::audit;
use crate::sys::Throttle;
use crate::text::printable;

impl Port {
    /// Puts an event into the stream, for the log and the clients.
    pub fn emit(&self, event: Event) {
        let now = SystemTime::now();
        glance::announce(&self.name, &event, now);
        self.output.ring.borrow_mut().push_event(event, now);
    }

    /// For events that a client can cause by the thousand, which would rotate the log away.
    pub(super) fn emit_throttled(&self, event: Event) {
        self.emit_through(|throttles| &mut throttles.events, event);
    }

    /// Returns whether the event passed.
    pub(super) fn emit_through(
        &self,
        throttle: impl FnOnce(&mut Throttles) -> &mut Throttle,
        event: Event,
    ) -> bool {
        let Some(remark) = throttle(&mut self.throttles.borrow_mut()).admit() else {
            return false;
        };
        self.emit(event);
        if !remark.is_empty() {
            self.emit(Event::Remark(format!("frequent events{remark}")));
        }
        true
    }

    /// If the event is held back, the next input tries again, so that the log does not stay wrong.
    pub(super) fn note_typist(&self, client: &Rc<Client>) {
        let mut typist = self.input.typist.borrow_mut();
        let is_known = typist
            .as_ref()
            .is_some_and(|last| last.party.label == client.party.label);
        let event = || Event::Typist(client.party.clone());
        if is_known || self.emit_through(|throttles| &mut throttles.typists, event()) {
            *typist = Some(client.clone());
        }
    }

    /// Reports a loss in the journal and in the console log.
    pub fn remark(&self, text: String) {
        self.warn(&text);
        self.emit_throttled(Event::Remark(text));
    }

    pub fn inform(&self, text: &str) {
        if let Some(remark) = self.throttles.borrow_mut().journal.admit() {
            tracing::info!(port = %self.name, "{}: {}{remark}", self.name, printable(text));
        }
    }

    pub fn warn(&self, text: &str) {
        if let Some(remark) = self.throttles.borrow_mut().journal.admit() {
            tracing::warn!(port = %self.name, "{}: {}{remark}", self.name, printable(text));
        }
    }

    pub fn audit(&self, what: &str, client: &Client, detail: impl Display) {
        if let Some(remark) = self.throttles.borrow_mut().audit.admit() {
            let detail = format_args!("{detail}{remark}");
            audit::record(what, &client.who, Some(&self.name), detail);
        }
    }
}

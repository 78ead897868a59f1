//! Taking input out of a port's queue undelivered. Each byte of it is counted.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::client::{Client, Mail, Severity};
use super::parts::Port;
use super::queue::{Action, Item};
use crate::auth::{Principal, audit};
use crate::error::Error;

impl Port {
    /// Throws away the data and BREAKs that were queued by then.
    pub(super) fn drop_input_from_before(&self, time: Instant, reason: &str) {
        self.drop_input(&Error::cancelled(reason), |item| {
            let is_input = item.is_data() || matches!(item.action, Action::Break(_));
            is_input && !item.urgent && item.since <= time
        });
        self.discard_unsent(|_| true);
    }

    pub(super) fn drop_input(&self, reason: &Error, unwanted: impl Fn(&Item) -> bool) {
        self.drop_input_with(Severity::Fatal, reason, unwanted);
    }

    pub(super) fn drop_input_with(
        &self,
        severity: Severity,
        reason: &Error,
        unwanted: impl Fn(&Item) -> bool,
    ) {
        let unwanted = |item: &Item| !item.is_of_the_visit() && unwanted(item);
        let items = self.input.queue.borrow_mut().extract(unwanted);
        if !items.is_empty() {
            self.fail_with(severity, items, reason);
            self.wake_clients();
            self.task.wake();
        }
    }

    /// Drops all that a client has queued.
    pub(super) fn drop_input_of(&self, client: &Client, reason: &Error) {
        self.drop_input(reason, |item| item.client.id() == client.id());
        self.discard_unsent_of(client);
    }

    /// Drops a client's input at its own wish, so that nobody needs telling. Returns how many bytes.
    pub(super) fn take_back(&self, client: &Client, unwanted: impl Fn(&Action) -> bool) -> usize {
        let is_unwanted = |item: &Item| item.client.id() == client.id() && unwanted(&item.action);
        let items = match client.queued.get() {
            0 => Vec::new(),
            _ => self.input.queue.borrow_mut().extract(is_unwanted),
        };
        let queued: usize = items.iter().map(|item| item.rest().len()).sum();
        self.counters.borrow_mut().input_dropped_bytes += queued as u64;
        self.task.wake();
        queued + self.discard_unsent_of(client)
    }

    fn discard_unsent_of(&self, client: &Client) -> usize {
        self.discard_unsent(|writer| writer.is_some_and(|writer| writer.id() == client.id()))
    }

    /// Takes back what the device can still give back, if `is_unwanted` says so of its one writer,
    /// or of `None` if it has several. Returns how many bytes.
    pub(super) fn discard_unsent(&self, is_unwanted: impl Fn(Option<&Client>) -> bool) -> usize {
        let (1.., Some(device)) = (self.count_sent_input(), self.device()) else {
            return 0;
        };
        let mut flight = self.input.in_flight.borrow_mut();
        if !is_unwanted(flight.last_writer.as_deref().filter(|_| !flight.is_mixed)) {
            return 0;
        }
        let count = device.discard_unsent().min(flight.bytes);
        flight.bytes -= count;
        self.counters.borrow_mut().input_dropped_bytes += count as u64;
        count
    }

    /// The device is about to be closed, with whatever it still holds.
    pub(super) fn give_up_unsent(&self, reason: &str) {
        self.count_sent_input();
        let flight = self.input.in_flight.take();
        if let (bytes @ 1.., Some(writer)) = (flight.bytes, flight.last_writer) {
            self.counters.borrow_mut().input_dropped_bytes += bytes as u64;
            let text = format!("the last {bytes} bytes of input may not have been sent: {reason}");
            writer.post(Mail::InputDropped(text.clone(), Severity::Fatal));
            self.remark(text);
        }
    }

    /// Tells the clients, the log and the counters that these items did not reach the device.
    pub(super) fn fail(&self, items: Vec<Item>, reason: &Error) {
        self.fail_with(Severity::Fatal, items, reason);
    }

    fn fail_with(&self, severity: Severity, items: Vec<Item>, reason: &Error) {
        let refusal = |what| format!("{what}: {reason}");
        let mut dropped = BTreeMap::new();
        for item in items {
            let bytes = item.rest().len();
            let is_break = matches!(item.action, Action::Break(_) | Action::BreakOn);
            if is_break {
                self.note_refused_break(&item.client.who, reason);
            }
            match item.reply {
                Some(reply) => drop(reply.send(Err(reason.clone()))),
                None if is_break => item
                    .client
                    .post(Mail::BreakRefused(refusal("no BREAK was sent"), severity)),
                None => item
                    .client
                    .post(Mail::InputDropped(refusal("input was dropped"), severity)),
            }
            if bytes > 0 {
                let entry = dropped.entry(item.client.id()).or_insert((item.client, 0));
                entry.1 += bytes;
            }
        }
        for (client, bytes) in dropped.into_values() {
            self.note_dropped_input(&client, bytes, reason);
        }
    }

    pub fn note_refused_break(&self, who: &Principal, reason: &Error) {
        self.counters.borrow_mut().breaks_refused += 1;
        let detail = format_args!("BREAK: {reason}");
        audit::refusal(who, Some(&self.name), detail);
    }

    /// Counts input that was not let into the queue.
    pub fn note_refused_input(&self, client: &Client, bytes: usize, reason: &Error) {
        self.counters.borrow_mut().bytes_from_clients += bytes as u64;
        self.note_dropped_input(client, bytes, reason);
    }

    /// A run of like drops is logged once.
    fn note_dropped_input(&self, client: &Client, bytes: usize, reason: &Error) {
        self.counters.borrow_mut().input_dropped_bytes += bytes as u64;
        if *client.last_drop.borrow() != reason.message() {
            client.last_drop.replace(reason.to_string());
            self.remark(format!("input of {} dropped: {reason}", client.label()));
        }
    }
}

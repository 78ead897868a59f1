//! Putting input into a port's queue, and taking it out again undelivered.

use std::collections::BTreeMap;
use std::future::Future;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::sync::oneshot;

use super::queue::{Action, Item, Outcome, Pacing};
use super::{Client, Mail, Port, Sender};
use crate::auth::audit;

/// The outcome of an action, once the device has had it.
pub struct Reply(oneshot::Receiver<Outcome>);

impl Future for Reply {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        let outcome = Pin::new(&mut self.0).poll(cx);
        outcome.map(|outcome| outcome.unwrap_or_else(|_| Err("the device was closed".into())))
    }
}

impl Sender {
    /// Whether to read more from the client. If not, its task is woken when there is room.
    pub fn has_room(&self) -> bool {
        self.port.queue.borrow().has_room_for(self)
    }

    pub fn has_queued_input(&self) -> bool {
        self.queued.get() > 0
    }

    pub fn write(&self, bytes: &[u8], pacing: Pacing) {
        if bytes.is_empty() {
            return;
        }
        if self.port.absence().is_some() {
            return self.submit(Action::Data(bytes.to_vec(), pacing));
        }
        let mut queue = self.port.queue.borrow_mut();
        queue.push_data(&self.client, bytes, pacing);
        self.port.task.wake();
    }

    /// Queues an action whose failure is mailed to the client.
    pub fn submit(&self, action: Action) {
        self.port.enqueue(Item::new(&self.client, action));
    }

    pub fn request(&self, action: Action) -> Reply {
        self.request_item(Item::new(&self.client, action))
    }

    /// Goes ahead of the input that waits, though not into a sequence.
    pub fn request_urgently(&self, action: Action) -> Reply {
        self.request_item(Item {
            urgent: true,
            ..Item::new(&self.client, action)
        })
    }

    fn request_item(&self, mut item: Item) -> Reply {
        let (reply, receiver) = oneshot::channel();
        item.reply = Some(reply);
        self.port.enqueue(item);
        Reply(receiver)
    }

    /// Throws away the data that this client has queued, and returns how many bytes it was.
    pub fn discard_data(&self) -> usize {
        self.discard(|action| matches!(action, Action::Data(..)))
    }

    /// Throws away its keys and BREAKs too.
    pub fn discard_input(&self) -> usize {
        self.discard(|action| !matches!(action, Action::Line(..) | Action::BreakOff))
    }

    fn discard(&self, unwanted: impl Fn(&Action) -> bool) -> usize {
        let is_unwanted = |item: &Item| item.client.id() == self.id() && unwanted(&item.action);
        let items = match self.has_queued_input() {
            true => self.port.queue.borrow_mut().extract(is_unwanted),
            false => Vec::new(),
        };
        self.port.discard_unsent_of(self);
        self.port.task.wake();
        items.iter().map(|item| item.rest().len()).sum()
    }
}

impl Port {
    fn enqueue(&self, item: Item) {
        // A sequence may be what brings the device back.
        if let Some(absence) = self.absence().filter(|_| item.action != Action::Hold) {
            return self.fail(vec![item], &absence);
        }
        let mut queue = self.queue.borrow_mut();
        if let Some(waiting) = queue.break_to_join(&item) {
            if waiting.client.id() != item.client.id() {
                self.audit(
                    "BREAK",
                    &item.client,
                    format_args!("joins that of {}", waiting.client.label()),
                );
            }
        } else if let Some(excess) = queue.excess(&item) {
            drop(queue);
            self.fail(vec![item], &excess);
        } else {
            queue.push(item);
            self.task.wake();
        }
    }

    /// How many sequences wait for their turn.
    pub fn waiting_holds(&self) -> usize {
        let queue = self.queue.borrow();
        queue
            .items()
            .filter(|item| item.action == Action::Hold)
            .count()
    }

    /// Throws away every client's waiting input, except that of a sequence.
    pub fn discard_waiting_input(&self, reason: &str) {
        let holder = self.queue.borrow().holder.as_ref().map(|h| h.id());
        self.drop_input(reason, |item| {
            matches!(
                item.action,
                Action::Data(..) | Action::Key(_) | Action::Break(_)
            ) && !item.urgent
                && Some(item.client.id()) != holder
        });
        if let (None, Some(device)) = (holder, self.device()) {
            device.discard_unsent();
        }
    }

    pub(super) fn drop_input(&self, reason: &str, unwanted: impl Fn(&Item) -> bool) {
        let items = self.queue.borrow_mut().extract(unwanted);
        if !items.is_empty() {
            self.fail(items, reason);
            self.wake_clients();
            self.task.wake();
        }
    }

    /// The driver's buffer is flushed only if all that it holds is this client's.
    pub(super) fn discard_unsent_of(&self, client: &Client) {
        if let Some(device) = self.device()
            && self.sole_writer.get() == Some(client.id())
        {
            device.discard_unsent();
        }
    }

    /// Tells the clients, the log and the counters that these items did not reach the device.
    pub(super) fn fail(&self, items: Vec<Item>, reason: &str) {
        let mut dropped = BTreeMap::new();
        for item in items {
            let bytes = item.rest().len();
            let is_break = matches!(item.action, Action::Break(_) | Action::BreakOn);
            if is_break {
                self.note_refused_break(&item.client, reason);
            }
            match item.reply {
                Some(reply) => drop(reply.send(Err(reason.to_owned()))),
                None if is_break => item.client.post(refusal("no BREAK was sent", reason)),
                None => item.client.post(refusal("input was dropped", reason)),
            }
            if bytes > 0 {
                dropped
                    .entry(item.client.id())
                    .or_insert((item.client, 0))
                    .1 += bytes;
            }
        }
        for (client, bytes) in dropped.into_values() {
            self.note_dropped_input(&client, bytes, reason);
        }
    }

    pub fn note_refused_break(&self, client: &Client, reason: &str) {
        self.counters.borrow_mut().breaks_refused += 1;
        audit::refusal(
            &client.who,
            Some(&self.name),
            format_args!("BREAK: {reason}"),
        );
    }

    /// Counts input that did not reach the device. A run of like drops is logged once.
    pub fn note_dropped_input(&self, client: &Client, bytes: usize, reason: &str) {
        self.counters.borrow_mut().input_dropped_bytes += bytes as u64;
        if *client.last_drop.borrow() != reason {
            client.last_drop.replace(reason.to_owned());
            self.remark(format!("input of {} dropped: {reason}", client.label()));
        }
    }
}

fn refusal(what: &str, reason: &str) -> Mail {
    Mail::Refused(format!("{what}: {reason}"))
}

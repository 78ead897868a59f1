//! Putting input into a port's queue.

use std::future::Future;
use std::ops::Deref;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::client::Client;
use super::pacing::Pacing;
use super::parts::Port;
use super::queue::{Action, Item, Outcome, Terms};
use crate::auth::{Principal, Via};
use crate::error::Error;
use crate::proto::Window;

/// A client's way into a port's input queue. What it sent is still delivered after this is dropped.
pub struct Sender {
    pub(super) port: Rc<Port>,
    pub(super) client: Rc<Client>,
}

/// The outcome of an action, once the device has had it.
pub struct Reply {
    outcome: oneshot::Receiver<Outcome>,
    /// Where to withdraw the action if this is dropped first.
    pending_on: Option<Rc<Port>>,
}

impl Future for Reply {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        let outcome = ready!(Pin::new(&mut self.outcome).poll(cx));
        self.pending_on = None;
        Poll::Ready(outcome.unwrap_or_else(|_| Err(Error::device_down("the device was closed"))))
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        if let Some(port) = self.pending_on.take() {
            self.outcome.close();
            let reason = Error::cancelled("its caller went before its turn came");
            port.drop_input(&reason, Item::is_withdrawn);
        }
    }
}

impl Port {
    pub fn sender(self: &Rc<Self>, who: Principal) -> Sender {
        self.sender_for(Client::new(who))
    }

    pub(super) fn sender_for(self: &Rc<Self>, client: Rc<Client>) -> Sender {
        self.input.senders.update(|count| count + 1);
        self.task.wake();
        Sender {
            port: self.clone(),
            client,
        }
    }

    fn enqueue(&self, item: Item) {
        self.counters.borrow_mut().bytes_from_clients += item.rest().len() as u64;
        if let Some(absence) = self.absence().filter(|_| !item.outlasts_absence()) {
            return self.fail(vec![item], &absence);
        }
        let mut queue = self.input.queue.borrow_mut();
        if let Some(waiting) = queue.break_to_join(&item) {
            if waiting.client.id() != item.client.id() {
                let detail = format_args!("joins that of {}", waiting.client.label());
                self.audit("BREAK", &item.client, detail);
            }
        } else if let Some(excess) = queue.excess(&item) {
            drop(queue);
            self.fail(vec![item], &Error::busy(excess));
        } else {
            queue.push(item);
            self.task.wake();
        }
    }

    /// Queues text that a key of the port asks for.
    pub(super) fn type_unasked(&self, bytes: &[u8]) {
        let client = Client::new(Principal::local(Via::Config));
        client.gone.set(Some(Instant::now()));
        self.enqueue(Item::new(
            &client,
            Action::Data(bytes.to_vec(), Pacing::default()),
        ));
    }

    /// How many sequences wait for their turn.
    pub fn waiting_holds(&self) -> usize {
        let queue = self.input.queue.borrow();
        let holds = queue.items().filter(|item| item.action == Action::Hold);
        holds.count()
    }

    /// The input that has been taken, and neither sent nor dropped, as of the last `fresh_counters`.
    pub fn queued_input_bytes(&self) -> usize {
        let queue = self.input.queue.borrow();
        let waiting: usize = queue.items().map(|item| item.rest().len()).sum();
        waiting + self.input.in_flight.borrow().bytes
    }
}

impl Sender {
    pub fn port(&self) -> &Rc<Port> {
        &self.port
    }

    pub fn client(&self) -> Rc<Client> {
        self.client.clone()
    }

    /// Whether to read more from the client. If not, its task is woken when there is room.
    pub fn has_room(&self) -> bool {
        self.port.input.queue.borrow().has_room_for(self)
    }

    pub fn set_window(&self, window: Option<Window>) {
        self.window.set(window);
        self.port.task.wake();
    }

    pub fn has_queued_input(&self) -> bool {
        self.queued.get() > 0
    }

    /// Whether another client has input in the queue, or a hold on it.
    pub fn shares_the_queue(&self) -> bool {
        self.port.input.queue.borrow().has_more_than(self)
    }

    pub fn write(&self, bytes: &[u8], pacing: Pacing) {
        if bytes.is_empty() {
            return;
        }
        if self.port.absence().is_some() {
            return self.submit(Action::Data(bytes.to_vec(), pacing));
        }
        self.port.counters.borrow_mut().bytes_from_clients += bytes.len() as u64;
        let mut queue = self.port.input.queue.borrow_mut();
        queue.push_data(&self.client, bytes, pacing);
        self.port.task.wake();
    }

    /// Queues a part of the client's stream. A failure is mailed to the client.
    pub fn submit(&self, action: Action) {
        self.port.enqueue(Item::new(&self.client, action));
    }

    /// Queues a part of the client's stream, which goes on whether or not its reply is awaited.
    pub fn request(&self, action: Action) -> Reply {
        self.ask(Item::new(&self.client, action))
    }

    /// Queues an action that is withdrawn if its reply is dropped before it has started.
    pub fn command(&self, action: Action, terms: Terms) -> Reply {
        self.ask(Item {
            urgent: terms.is_urgent,
            command: Some(Box::new(terms)),
            ..Item::new(&self.client, action)
        })
    }

    /// Goes ahead of the input that waits, and is never withdrawn.
    pub fn request_urgently(&self, action: Action) -> Reply {
        self.ask(Item {
            urgent: true,
            ..Item::new(&self.client, action)
        })
    }

    fn ask(&self, mut item: Item) -> Reply {
        let (reply, outcome) = oneshot::channel();
        item.reply = Some(reply);
        let pending_on = item.command.is_some().then(|| self.port.clone());
        self.port.enqueue(item);
        Reply {
            outcome,
            pending_on,
        }
    }

    /// Throws away the data that this client has queued, and returns how many bytes it was.
    pub fn discard_data(&self) -> usize {
        let is_data = |action: &Action| matches!(action, Action::Data(..));
        self.port.take_back(self, is_data)
    }

    /// Throws away its keys and BREAKs too.
    pub fn discard_input(&self) -> usize {
        let is_input = |action: &Action| !matches!(action, Action::Line(..) | Action::BreakOff);
        self.port.take_back(self, is_input)
    }

    /// Says that no more will come, other than what is already on its way.
    pub fn finish(&self) {
        self.gone.update(|gone| gone.or(Some(Instant::now())));
        self.port.task.wake();
    }
}

impl Deref for Sender {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.port.input.senders.update(|count| count - 1);
        self.finish();
    }
}

//! A party that uses a port: its identity, its share of the input queue, and its mail.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ops::Deref;
use std::rc::Rc;
use std::task::Context;
use std::time::SystemTime;

use tokio::time::Instant;

use super::{Party, Port};
use crate::auth::Who;
use crate::proto::Window;
use crate::sys::Waiter;

const MAX_MAIL: usize = 32;

/// What a port has to tell one client, ahead of the output that waits for it.
#[derive(Debug, PartialEq)]
pub enum Mail {
    /// It is to be disconnected, for this reason.
    Evicted(String),
    /// Some of its input, or a BREAK, did not reach the device.
    Refused(String),
    Notice(String),
    /// Only for a client with a command key.
    News(String),
    /// The config was reloaded.
    Reconfigured,
}

pub struct Client {
    pub party: Party,
    pub who: Who,
    pub since: SystemTime,
    pub window: Cell<Option<Window>>,
    /// When it said that it has no more to send.
    pub(super) gone: Cell<Option<Instant>>,
    /// The cost of its items in the input queue.
    pub(super) queued: Cell<usize>,
    /// Why its input was last dropped, unless some has got through since.
    pub(super) last_drop: RefCell<String>,
    mail: RefCell<VecDeque<Mail>>,
    pub(super) waiter: Waiter,
}

impl Client {
    pub(super) fn new(who: Who) -> Rc<Self> {
        thread_local!(static LAST_ID: Cell<u64> = const { Cell::new(0) });
        LAST_ID.set(LAST_ID.get() + 1);
        Rc::new(Self {
            party: Party {
                id: LAST_ID.get(),
                label: who.to_string().into(),
            },
            who,
            since: SystemTime::now(),
            window: Cell::new(None),
            gone: Cell::new(None),
            queued: Cell::new(0),
            last_drop: RefCell::default(),
            mail: RefCell::default(),
            waiter: Waiter::default(),
        })
    }

    pub fn id(&self) -> u64 {
        self.party.id
    }

    pub fn label(&self) -> &str {
        &self.party.label
    }

    /// Whether it has gone, and all that it sent has been dealt with.
    pub(super) fn is_finished(&self) -> bool {
        self.gone.get().is_some() && self.queued.get() == 0
    }

    pub fn post(&self, mail: Mail) {
        let mut inbox = self.mail.borrow_mut();
        let is_vital = matches!(mail, Mail::Evicted(_) | Mail::Reconfigured);
        if !inbox.contains(&mail) && (is_vital || inbox.len() < MAX_MAIL) {
            inbox.push_back(mail);
            self.waiter.wake();
        }
    }

    pub fn take_mail(&self) -> Option<Mail> {
        self.mail.borrow_mut().pop_front()
    }

    /// Has this task woken by mail, and by room in the input queue.
    pub fn register(&self, cx: &Context<'_>) {
        self.waiter.register(cx);
    }
}

/// A client's way into a port's input queue. What it sent is still delivered after this is dropped.
pub struct Sender {
    pub(super) port: Rc<Port>,
    pub(super) client: Rc<Client>,
}

impl Port {
    pub fn sender(self: &Rc<Self>, who: Who) -> Sender {
        self.senders.update(|count| count + 1);
        self.task.wake();
        Sender {
            port: self.clone(),
            client: Client::new(who),
        }
    }
}

impl Sender {
    pub fn port(&self) -> &Rc<Port> {
        &self.port
    }

    /// Says that no more will come, other than what is already on its way.
    pub(super) fn finish(&self) {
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
        self.port.senders.update(|count| count - 1);
        self.finish();
    }
}

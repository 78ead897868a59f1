//! A party that uses a port: its identity, its share of the input queue, and its mail.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::task::Context;
use std::time::SystemTime;

use tokio::time::Instant;

use super::event::Party;
use crate::auth::Principal;
use crate::line::Change;
use crate::proto::Window;
use crate::sys::Waiter;

const MAX_MAIL: usize = 32;

/// What a port has to tell one client, ahead of the output that waits for it.
#[derive(Debug, PartialEq)]
pub enum Mail {
    /// It is to be disconnected, for this reason.
    Evicted(String),
    /// Some of its input did not reach the device.
    InputDropped(String, Severity),
    BreakRefused(String, Severity),
    Notice(String),
    /// Only for a client with a command key.
    News(String),
    /// The config was reloaded.
    Reconfigured,
}

/// What a loss means for a client that cannot be told of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// It is closed, so that it does not go on as if nothing were lost.
    Fatal,
    /// `cancel` disconnects nobody.
    Tolerated,
}

/// How far a sequence has come.
#[derive(Clone, Debug)]
pub struct Progress {
    pub name: String,
    pub step: usize,
    pub steps: usize,
    pub doing: String,
    pub since: Instant,
}

pub struct Client {
    pub party: Party,
    pub who: Principal,
    pub since: SystemTime,
    pub window: Cell<Option<Window>>,
    /// Whether the port's triggers rest while it is attached.
    pub rests_triggers: Cell<bool>,
    /// Only a running sequence has any.
    pub progress: RefCell<Option<Box<Progress>>>,
    /// The settings that it has asked for and got, while the line had an owner.
    pub(super) stated: Cell<Change>,
    /// When it said that it has no more to send.
    pub(super) gone: Cell<Option<Instant>>,
    /// The cost of its items in the input queue.
    pub(super) queued: Cell<usize>,
    /// Why its input was last dropped, unless some has got through since.
    pub(super) last_drop: RefCell<String>,
    mail: RefCell<VecDeque<Mail>>,
    pub(super) waiter: Waiter,
    /// Its seat and its input have gone to the next run, and its connection is to follow.
    pub(super) is_handed_over: Cell<bool>,
}

impl Client {
    pub(super) fn new(who: Principal) -> Rc<Self> {
        Self::here_since(who, SystemTime::now())
    }

    pub(super) fn here_since(who: Principal, since: SystemTime) -> Rc<Self> {
        thread_local!(static LAST_ID: Cell<u64> = const { Cell::new(0) });
        LAST_ID.set(LAST_ID.get() + 1);
        Rc::new(Self {
            party: Party {
                id: LAST_ID.get(),
                label: who.to_string().into(),
            },
            who,
            since,
            is_handed_over: Cell::new(false),
            window: Cell::new(None),
            stated: Cell::default(),
            rests_triggers: Cell::new(false),
            progress: RefCell::default(),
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

    pub fn is_handed_over(&self) -> bool {
        self.is_handed_over.get()
    }

    /// Whether it has said that it has no more to send.
    pub fn has_departed(&self) -> bool {
        self.gone.get().is_some()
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

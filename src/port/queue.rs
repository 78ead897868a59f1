//! The ordered input queue: data, BREAKs and line changes on their way to the device.

use std::collections::VecDeque;
use std::rc::Rc;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::client::Client;
use super::layers::Layer;
use super::pacing::Pacing;
use crate::error::Error;
use crate::line::{BreakLength, Change};
use crate::sys::spare;

const CLIENT_LIMIT: usize = 256 << 10;
/// This bounds what departed clients leave behind.
const PORT_LIMIT: usize = 8 << 20;
/// Enough for a whole SysRq series, and over in 24 s at the most.
const MAX_BREAKS: usize = 8;
/// What an item counts for, besides its bytes.
const ITEM_COST: usize = 256;
/// An item stops growing here, so that what has been written of it can be freed.
const ITEM_BYTES: usize = 32 << 10;

pub type Outcome = Result<(), Error>;

#[derive(Debug, PartialEq)]
pub enum Action {
    Data(Vec<u8>, Pacing),
    /// A telnet command that stands for a key. Unlike data, it outlasts a Synch.
    Key(u8),
    Break(BreakLength),
    /// A BREAK that the client times. No other client's input passes until it ends.
    BreakOn,
    BreakOff,
    Line(Change, Layer),
    /// From here on only this client's input passes, until the client has gone.
    Hold,
}

/// Says whether a command is still allowed. Rights and the keyboard can change while it waits.
pub type Condition = Rc<dyn Fn() -> Outcome>;

/// How a command is queued.
#[derive(Default)]
pub struct Terms {
    /// It goes ahead of the input that waits, though not into a sequence.
    pub is_urgent: bool,
    /// When its turn comes, the input that it went ahead of is dropped, for this reason.
    pub drops_earlier: Option<String>,
    pub condition: Option<Condition>,
}

pub struct Item {
    pub client: Rc<Client>,
    pub action: Action,
    /// How much of the data has been written.
    pub written: usize,
    /// With none, a failure is mailed to the client.
    pub reply: Option<oneshot::Sender<Outcome>>,
    /// The admin's requests go ahead of everything else that waits.
    pub urgent: bool,
    /// It is no part of a client's stream, and has a caller who waits for it.
    pub command: Option<Box<Terms>>,
    pub since: Instant,
}

impl Item {
    pub fn new(client: &Rc<Client>, action: Action) -> Self {
        Self {
            client: client.clone(),
            action,
            written: 0,
            reply: None,
            urgent: false,
            command: None,
            since: Instant::now(),
        }
    }

    /// The bytes that have yet to be written.
    pub fn rest(&self) -> &[u8] {
        match &self.action {
            Action::Data(bytes, _) => &bytes[self.written..],
            Action::Key(key) => &std::slice::from_ref(key)[self.written..],
            _ => &[],
        }
    }

    pub fn is_data(&self) -> bool {
        matches!(self.action, Action::Data(..) | Action::Key(_))
    }

    /// Whether it has a use while there is no device: a sequence may be what brings that back,
    /// and a client's settings are kept for it.
    pub fn outlasts_absence(&self) -> bool {
        match self.action {
            Action::Hold | Action::Line(_, Layer::Visit) => true,
            Action::Line(_, Layer::Client(_)) => self.command.is_none(),
            _ => false,
        }
    }

    /// It is nobody's request, so nobody can cancel it.
    pub fn is_of_the_visit(&self) -> bool {
        matches!(self.action, Action::Line(_, Layer::Visit))
    }

    pub fn pacing(&self) -> Pacing {
        match self.action {
            Action::Data(_, pacing) => pacing,
            _ => Pacing::default(),
        }
    }

    /// Whether it is a command that has not started, and whose caller has gone.
    pub fn is_withdrawn(&self) -> bool {
        self.command.is_some()
            && self.written == 0
            && self.reply.as_ref().is_some_and(|r| r.is_closed())
    }

    /// Fails if it is a command that has not started, and is no longer allowed.
    pub fn check(&self) -> Outcome {
        let condition = self
            .command
            .as_ref()
            .and_then(|terms| terms.condition.as_ref());
        condition
            .filter(|_| self.written == 0)
            .map_or(Ok(()), |holds| holds())
    }

    pub fn succeed(self) {
        self.reply.map(|reply| reply.send(Ok(())));
    }

    /// A BREAK whose outcome nobody waits for.
    fn is_plain_break(&self) -> bool {
        matches!(self.action, Action::Break(_)) && self.reply.is_none()
    }

    fn cost(&self) -> usize {
        ITEM_COST + self.written + self.rest().len()
    }
}

#[derive(Default)]
pub struct Queue {
    items: VecDeque<Item>,
    cost: usize,
    /// The one client whose input passes, during a sequence or its own BREAK.
    pub holder: Option<Rc<Client>>,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.items.iter()
    }

    pub fn is_full(&self) -> bool {
        self.cost >= PORT_LIMIT
    }

    pub fn has_room_for(&self, client: &Client) -> bool {
        client.queued.get() < CLIENT_LIMIT && !self.is_full()
    }

    pub fn has_more_than(&self, client: &Client) -> bool {
        self.cost > client.queued.get() || self.holder.is_some()
    }

    fn charge(&mut self, client: &Client, cost: usize) {
        client.queued.update(|queued| queued + cost);
        self.cost += cost;
    }

    fn refund(&mut self, item: &Item) {
        let client = &item.client;
        let was_blocked = !self.has_room_for(client);
        client.queued.update(|queued| queued - item.cost());
        self.cost -= item.cost();
        if was_blocked || client.is_finished() {
            client.waiter.wake();
        }
    }

    /// The waiting BREAK that this one would follow directly, and so becomes one with.
    pub fn break_to_join(&self, item: &Item) -> Option<&Item> {
        let own = || {
            self.items
                .iter()
                .rfind(|other| other.client.id() == item.client.id())
        };
        let is_joinable = |other: &&Item| other.is_plain_break();
        item.is_plain_break().then(|| {
            self.items
                .back()
                .filter(is_joinable)
                .or_else(|| own().filter(is_joinable))
        })?
    }

    /// Back pressure acts between two reads, but one read can hold thousands of commands.
    pub fn excess(&self, item: &Item) -> Option<String> {
        let is_break = |item: &&Item| matches!(item.action, Action::Break(_));
        match item.action {
            Action::Break(_)
                if !item.urgent && self.items.iter().filter(is_break).count() >= MAX_BREAKS =>
            {
                Some(format!("{MAX_BREAKS} BREAKs are waiting already"))
            }
            Action::Key(_) | Action::BreakOn if item.client.queued.get() >= 2 * CLIENT_LIMIT => {
                Some("too many commands are waiting".into())
            }
            _ => None,
        }
    }

    pub fn push(&mut self, item: Item) {
        self.charge(&item.client, item.cost());
        if self.items.capacity() == 0 {
            // Most ports never have a second item waiting.
            self.items.reserve_exact(1);
        }
        match item.urgent {
            true => {
                let at = self.items.iter().take_while(|other| other.urgent).count();
                self.items.insert(at, item);
            }
            false => self.items.push_back(item),
        }
    }

    pub fn push_data(&mut self, client: &Rc<Client>, bytes: &[u8], pacing: Pacing) {
        if let Some(last) = self.items.back_mut()
            && let Action::Data(data, same) = &mut last.action
            && (last.client.id(), *same) == (client.id(), pacing)
            && last.reply.is_none()
            && data.len() < ITEM_BYTES
        {
            data.extend_from_slice(bytes);
            return self.charge(client, bytes.len());
        }
        let mut data = Vec::new();
        spare::lend(&mut data, bytes.len());
        data.extend_from_slice(bytes);
        self.push(Item::new(client, Action::Data(data, pacing)));
    }

    /// The item whose turn it is, and its place.
    pub fn next(&mut self) -> Option<(usize, &mut Item)> {
        let holder = self.holder.as_ref().map(|holder| holder.id());
        let mut items = self.items.iter_mut().enumerate();
        items.find(|(_, item)| holder.is_none_or(|id| item.client.id() == id))
    }

    pub fn remove(&mut self, at: usize) -> Option<Item> {
        let mut item = self.items.remove(at)?;
        self.refund(&item);
        if let Action::Data(data, _) = &mut item.action {
            item.written = 0;
            spare::take_back(data);
        }
        if self.items.is_empty() {
            self.items.shrink_to(8);
        }
        Some(item)
    }

    /// If the last item only leads away from `change`, drops it. Quick visits would else pile up hangups.
    pub fn undo_last_visit(&mut self, change: Change) -> bool {
        let mut latest = self.items.iter().rev();
        let is_detour = latest.next().is_some_and(Item::is_of_the_visit)
            && latest
                .next()
                .is_some_and(|before| before.action == Action::Line(change, Layer::Visit));
        is_detour && self.remove(self.items.len() - 1).is_some()
    }

    pub fn extract(&mut self, unwanted: impl Fn(&Item) -> bool) -> Vec<Item> {
        if !self.items.iter().any(&unwanted) {
            return Vec::new();
        }
        let (gone, kept): (Vec<_>, Vec<_>) = self.items.drain(..).partition(unwanted);
        self.items = kept.into();
        gone.iter().for_each(|item| self.refund(item));
        gone
    }

    /// Ends a hold whose client has finished, and grants one whose turn has come.
    pub fn settle_hold(&mut self) {
        loop {
            self.holder.take_if(|holder| holder.is_finished());
            let Some((
                at,
                Item {
                    action: Action::Hold,
                    ..
                },
            )) = self.next()
            else {
                return;
            };
            if let Some(item) = self.remove(at) {
                self.holder = Some(item.client.clone());
                item.succeed();
            }
        }
    }
}

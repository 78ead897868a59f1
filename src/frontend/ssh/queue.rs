//! The ordered queues from russh to the sessions of a connection, one for each.

use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};

use russh::ChannelId;

use crate::proto::Window;
use crate::proto::control::Terminal;

/// What all sessions of a connection may have queued. A paste smaller than this holds up no other.
const LIMIT: usize = 1 << 20;
/// What a message counts for, besides its data.
const MESSAGE_COST: usize = 64;

/// What a client sent on one channel.
pub enum Message {
    Terminal(Terminal),
    /// With a command, or with none for a shell.
    Start(Option<String>),
    Data(Vec<u8>),
    Break,
    /// A BREAK that may have been meant for another session.
    AmbiguousBreak,
    Window(Option<Window>),
    Eof,
}

impl Message {
    fn cost(&self) -> usize {
        match self {
            Self::Data(data) => MESSAGE_COST + data.len(),
            _ => MESSAGE_COST,
        }
    }
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<Message>,
    task: Option<Waker>,
    has_started: bool,
    /// The client has closed the channel, or the connection has ended.
    is_closed: bool,
    /// The session is over, and only its goodbye is left.
    is_discarding: bool,
}

#[derive(Default)]
struct State {
    queues: HashMap<ChannelId, Queue>,
    /// The cost of all that is queued.
    level: usize,
    /// russh's task, while it waits for `level` to fall.
    reader: Option<Waker>,
}

impl State {
    fn push(&mut self, id: ChannelId, message: Message) {
        if let Some(queue) = self.queues.get_mut(&id).filter(|q| !q.is_discarding) {
            self.level += message.cost();
            queue.messages.push_back(message);
            queue.wake();
        }
    }

    fn lower(&mut self, cost: usize) {
        self.level -= cost;
        if let Some(reader) = self.reader.take_if(|_| self.level < LIMIT) {
            reader.wake();
        }
    }
}

impl Queue {
    fn wake(&mut self) {
        if let Some(task) = self.task.take() {
            task.wake();
        }
    }

    fn close(&mut self) {
        self.is_closed = true;
        self.wake();
    }
}

/// The queues of one connection's sessions.
#[derive(Clone, Default)]
pub struct Queues(Arc<Mutex<State>>);

impl Queues {
    fn lock(&self) -> MutexGuard<'_, State> {
        crate::sys::lock(&self.0)
    }

    /// Counts also those that the client has closed, while their input is still on its way.
    pub fn count(&self) -> usize {
        self.lock().queues.len()
    }

    pub fn open(&self, id: ChannelId) -> Inbox {
        self.lock().queues.insert(id, Queue::default());
        let queues = self.clone();
        Inbox { queues, id }
    }

    pub fn send(&self, id: ChannelId, message: Message) {
        self.lock().push(id, message);
    }

    /// Returns whether this is the first shell or command that the channel has asked for.
    pub fn start(&self, id: ChannelId, command: Option<String>) -> bool {
        let mut state = self.lock();
        let queue = state.queues.get_mut(&id);
        let is_first = queue.is_some_and(|queue| !std::mem::replace(&mut queue.has_started, true));
        if is_first {
            state.push(id, Message::Start(command));
        }
        is_first
    }

    /// The request names no channel, and a BREAK on the wrong console can halt a machine.
    pub fn send_break(&self) {
        let mut state = self.lock();
        let open = state.queues.iter().filter(|(_, queue)| !queue.is_closed);
        match open.map(|(&id, _)| id).collect::<Vec<_>>()[..] {
            [only] => state.push(only, Message::Break),
            ref several => several
                .iter()
                .for_each(|&id| state.push(id, Message::AmbiguousBreak)),
        }
    }

    pub fn close(&self, id: ChannelId) {
        if let Some(queue) = self.lock().queues.get_mut(&id) {
            queue.close();
        }
    }

    pub fn close_all(&self) {
        self.lock().queues.values_mut().for_each(Queue::close);
    }

    pub fn poll_room(&self, cx: &mut Context<'_>) -> Poll<()> {
        let mut state = self.lock();
        if state.level < LIMIT {
            return Poll::Ready(());
        }
        state.reader = Some(cx.waker().clone());
        Poll::Pending
    }
}

/// A session's end of its queue. All calls on it and on its [`Closure`] come from one task.
pub struct Inbox {
    queues: Queues,
    id: ChannelId,
}

impl Inbox {
    /// `None` once the channel is closed, and all that came before that has been read.
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        let mut state = self.queues.lock();
        let Some(queue) = state.queues.get_mut(&self.id) else {
            return Poll::Ready(None);
        };
        let Some(message) = queue.messages.pop_front() else {
            drop(state);
            return self.closure().poll(cx).map(|()| None);
        };
        state.lower(message.cost());
        Poll::Ready(Some(message))
    }

    pub async fn recv(&mut self) -> Option<Message> {
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    pub fn closure(&self) -> Closure {
        Closure(self.queues.clone(), self.id)
    }

    /// Throws away what is queued, and all that comes later.
    pub fn discard(&mut self) {
        let mut state = self.queues.lock();
        if let Some(queue) = state.queues.get_mut(&self.id) {
            queue.is_discarding = true;
            let cost = queue.messages.drain(..).map(|m| m.cost()).sum();
            state.lower(cost);
        }
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.discard();
        self.queues.lock().queues.remove(&self.id);
    }
}

/// Tells that a channel is closed, even while input from before that is still queued.
pub struct Closure(Queues, ChannelId);

impl Closure {
    pub fn has_come(&self) -> bool {
        let state = self.0.lock();
        state
            .queues
            .get(&self.1)
            .is_none_or(|queue| queue.is_closed)
    }

    pub fn poll(&self, cx: &mut Context<'_>) -> Poll<()> {
        match self.0.lock().queues.get_mut(&self.1) {
            Some(queue) if !queue.is_closed => {
                queue.task = Some(cx.waker().clone());
                Poll::Pending
            }
            _ => Poll::Ready(()),
        }
    }
}

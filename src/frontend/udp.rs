//! UDP: each sender is a raw client, from its first datagram until it has been silent for a while.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::time::Instant;

use super::arrival::Arrival;
use crate::config::Listener as Keys;
use crate::error::Error;
use crate::session::{Kind, Session, Wire};
use crate::sys::datagram::{self, Path};
use crate::sys::listening::Bound;
use crate::sys::{self, Alarm, Waiter};

/// UDP cannot make a sender wait, so its input is dropped past this.
const MAX_UNREAD: usize = 64 << 10;
/// Without `gather`, a datagram is small enough that no network has to split it.
const PLAIN_SIZE: usize = 1200;
const RETRY: Duration = Duration::from_millis(2);

pub struct Listener {
    bound: Rc<Bound<UdpSocket>>,
    inboxes: RefCell<HashMap<SocketAddr, Weak<Inbox>>>,
}

struct Inbox {
    unread: RefCell<Vec<u8>>,
    dropped: Cell<usize>,
    last_heard: Cell<Instant>,
    task: Waiter,
}

/// A sender that had no seat, with its first datagram.
pub struct Sender {
    pub path: Path,
    inbox: Rc<Inbox>,
    bound: Rc<Bound<UdpSocket>>,
}

impl Listener {
    pub fn new(bound: Bound<UdpSocket>) -> Self {
        Self {
            bound: Rc::new(bound),
            inboxes: RefCell::default(),
        }
    }

    /// Hands datagrams to their senders' sessions, until one comes from a new sender.
    pub async fn accept(&self) -> io::Result<Sender> {
        loop {
            self.bound.socket.readable().await?;
            let received = sys::with_read_buffer(|buffer| {
                let socket = &self.bound.socket;
                let (count, path) =
                    socket.try_io(Interest::READABLE, || datagram::receive(socket, buffer))?;
                io::Result::Ok(self.deliver(path, &buffer[..count]))
            });
            match received {
                Ok(Some(sender)) => return Ok(sender),
                Ok(None) => tokio::task::yield_now().await,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn deliver(&self, path: Path, datagram: &[u8]) -> Option<Sender> {
        let mut inboxes = self.inboxes.borrow_mut();
        if let Some(inbox) = inboxes.get(&path.sender).and_then(Weak::upgrade) {
            let mut unread = inbox.unread.borrow_mut();
            match unread.len() < MAX_UNREAD {
                true => unread.extend_from_slice(datagram),
                false => inbox.dropped.update(|dropped| dropped + datagram.len()),
            }
            inbox.last_heard.set(Instant::now());
            inbox.task.wake();
            return None;
        }
        let inbox = Rc::new(Inbox {
            unread: RefCell::new(datagram.to_vec()),
            dropped: Cell::new(0),
            last_heard: Cell::new(Instant::now()),
            task: Waiter::default(),
        });
        inboxes.retain(|_, inbox| inbox.strong_count() > 0);
        inboxes.insert(path.sender, Rc::downgrade(&inbox));
        Some(Sender {
            path,
            inbox,
            bound: self.bound.clone(),
        })
    }
}

pub async fn serve(sender: Sender, arrival: Box<Arrival>, keys: &Keys) {
    let gather = &keys.access.gather;
    let mut wire = Datagrams {
        sender,
        size: if gather.is_on() {
            gather.max_size
        } else {
            PLAIN_SIZE
        },
        timeout: keys.udp_timeout,
        out: VecDeque::new(),
        backlog: 0,
        alarm: Alarm::default(),
    };
    if let Ok(session) = arrival.attach(Kind::Stream) {
        let (port, client) = (session.port().clone(), session.seat().client());
        let reason = Error::cancelled(session.run(&mut wire).await.reason);
        let inbox = &wire.sender.inbox;
        if let left @ 1.. = inbox.unread.take().len() + inbox.dropped.take() {
            port.note_refused_input(&client, left, &reason);
        }
    }
}

struct Datagrams {
    sender: Sender,
    size: usize,
    timeout: Duration,
    out: VecDeque<Vec<u8>>,
    backlog: usize,
    alarm: Alarm,
}

impl Wire for Datagrams {
    fn poll_receive(
        &mut self,
        _: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        let unread = self.sender.inbox.unread.take();
        if unread.is_empty() {
            return Poll::Pending;
        }
        session.typed(&unread);
        Poll::Ready(Ok(true))
    }

    fn send(&mut self, data: &[u8]) {
        self.backlog += data.len();
        self.out.extend(data.chunks(self.size).map(Vec::from));
    }

    /// The runtime would wake only one of the sessions that share the socket, so this goes by the clock.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Sender { bound, path, .. } = &self.sender;
        while let Some(datagram) = self.out.front() {
            match datagram::answer(&bound.socket, datagram, path) {
                Ok(()) => self.backlog -= self.out.pop_front().map_or(0, |sent| sent.len()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.alarm.has_come(cx, Instant::now() + RETRY);
                    return Poll::Pending;
                }
                Err(error) => {
                    (self.out, self.backlog) = (VecDeque::new(), 0);
                    self.timeout = Duration::ZERO;
                    return Poll::Ready(Err(error));
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn backlog(&self) -> usize {
        self.backlog
    }

    fn has_closed(&mut self, _: &mut Session, _: bool) -> bool {
        false
    }

    fn poll_chores(&mut self, cx: &mut Context<'_>, session: &mut Session) {
        let inbox = &self.sender.inbox;
        inbox.task.register(cx);
        let has_expired = self
            .alarm
            .has_come(cx, inbox.last_heard.get() + self.timeout);
        let left = if has_expired {
            inbox.unread.take().len()
        } else {
            0
        };
        if let dropped @ 1.. = inbox.dropped.take() + left {
            let reason = Error::busy("its datagrams come faster than the line takes them");
            session
                .port()
                .note_refused_input(session.seat(), dropped, &reason);
        }
        if has_expired {
            session.end(
                match self.timeout {
                    Duration::ZERO => "it cannot be reached".into(),
                    time => format!("no datagram for {}", humantime::format_duration(time)),
                },
                false,
            );
        }
    }
}

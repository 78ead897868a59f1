//! A scripted device and a paused clock, for the tests of ports and of what stands on them.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::{pending, poll_fn};
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::LocalSet;
use tokio::time::{Instant, sleep};

use super::{Port, Sender};
use crate::auth::{Principal, Via};
use crate::config::{DeviceSpec, PortConfig};
use crate::device::{Arrival, Capabilities, Device, Failure, Obstacle, Opened, Opener};
use crate::error::{Error, Result};
use crate::line::{Errors, PowerAction, Settings};
use crate::sys::{LocalFuture, Waiter};

pub const SECOND: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Fake {
    /// What it was given, with BREAK as `<` and `>`.
    pub wire: RefCell<String>,
    pub to_print: RefCell<VecDeque<u8>>,
    /// How many more bytes it takes, if there is a limit.
    room: Cell<Option<usize>>,
    /// Whether what it takes stays `unsent`.
    pub is_holding: Cell<bool>,
    pub unsent: Cell<usize>,
    pub errors: Cell<Errors>,
    pub capabilities: Cell<Capabilities>,
    pub closing_takes: Cell<Duration>,
    /// Why it cannot be opened, and when that was tried.
    pub obstacle: Cell<Option<Obstacle>>,
    pub tries: RefCell<Vec<Instant>>,
    is_lost: Cell<bool>,
    has_changed: Cell<bool>,
    must_panic: Cell<bool>,
    task: Waiter,
}

impl Fake {
    pub fn print(&self, bytes: impl AsRef<[u8]>) {
        self.to_print.borrow_mut().extend(bytes.as_ref());
        self.task.wake();
    }

    pub fn make_room(&self, room: Option<usize>) {
        self.room.set(room);
        self.task.wake();
    }

    pub fn unplug(&self) {
        self.obstacle.set(Some(Obstacle::Absent));
        self.is_lost.set(true);
        self.task.wake();
    }

    pub fn plug_in(&self) {
        self.obstacle.set(None);
        self.has_changed.set(true);
        self.task.wake();
    }

    pub fn panic(&self) {
        self.must_panic.set(true);
        self.task.wake();
    }
}

impl Opener for Rc<Fake> {
    fn open(
        &self,
        _: &PortConfig,
        _: Settings,
    ) -> LocalFuture<'_, std::result::Result<Opened, Failure>> {
        self.tries.borrow_mut().push(Instant::now());
        self.is_lost.set(false);
        Box::pin(std::future::ready(match self.obstacle.get() {
            Some(obstacle) => Err(obstacle.with("cannot open fake")),
            None => Ok(Opened::fresh(self.clone())),
        }))
    }

    fn power(&self, action: PowerAction) -> Option<LocalFuture<'_, Result<String>>> {
        self.wire
            .borrow_mut()
            .push_str(&format!("[power {action}]"));
        Some(Box::pin(async { Ok("done".into()) }))
    }

    fn changed(&self) -> LocalFuture<'_, ()> {
        Box::pin(poll_fn(|cx| {
            self.task.register(cx);
            match self.has_changed.take() {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        }))
    }
}

impl Device for Fake {
    fn name(&self) -> String {
        "fake".into()
    }

    fn capabilities(&self) -> Capabilities {
        self.capabilities.get()
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        self.task.register(cx);
        assert!(!self.must_panic.take(), "a fault that the test asked for");
        let mut waiting = self.to_print.borrow_mut();
        let count = waiting.len().min(4096);
        match (count, self.is_lost.get()) {
            (0, true) => return Poll::Ready(Err(io::Error::other("it hung up"))),
            (0, false) => return Poll::Pending,
            _ => deliver(Arrival::Data(&Vec::from_iter(waiting.drain(..count)))),
        }
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let count = self.room.get().unwrap_or(usize::MAX).min(bytes.len());
        if count == 0 {
            return Poll::Pending;
        }
        self.room.update(|room| room.map(|room| room - count));
        if self.is_holding.get() {
            self.unsent.update(|unsent| unsent + count);
        }
        let text = String::from_utf8_lossy(&bytes[..count]);
        self.wire.borrow_mut().push_str(&text);
        Poll::Ready(Ok(count))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<()>> {
        self.wire.borrow_mut().push(if on { '<' } else { '>' });
        Box::pin(async { Ok(()) })
    }

    fn apply(&self, _: Settings, new: Settings) -> LocalFuture<'_, Result<()>> {
        Box::pin(std::future::ready(match new.baud {
            1 => Err(Error::invalid("too slow")),
            _ => Ok(()),
        }))
    }

    fn close(&self) -> LocalFuture<'_, ()> {
        match self.closing_takes.get() {
            Duration::ZERO => Box::pin(async {}),
            Duration::MAX => Box::pin(pending()),
            time => Box::pin(sleep(time)),
        }
    }

    fn unsent(&self) -> usize {
        self.unsent.get()
    }

    fn discard_unsent(&self) -> usize {
        self.unsent.take()
    }

    fn take_errors(&self) -> Option<Errors> {
        Some(self.errors.take())
    }
}

/// Starts a port on `fake`, and waits for its first try to open it.
pub async fn start_on(config: Arc<PortConfig>, fake: &Rc<Fake>) -> Rc<Port> {
    let port = Port::new(config, Rc::default());
    tokio::task::spawn_local(port.clone().run(Rc::new(fake.clone())));
    port.settled().await;
    port
}

pub async fn start(adjust: impl FnOnce(&mut PortConfig)) -> (Rc<Port>, Rc<Fake>) {
    let (mut config, fake) = (PortConfig::new("p", DeviceSpec::Demo), Rc::default());
    adjust(&mut config);
    (start_on(Arc::new(config), &fake).await, fake)
}

pub fn admin() -> Principal {
    Principal::local(Via::Admin(0))
}

pub fn sender(port: &Rc<Port>) -> Sender {
    port.sender(admin())
}

/// Lets every other task do what it can at this instant.
pub async fn settle() {
    sleep(Duration::from_millis(1)).await;
}

/// Runs a test in which local tasks can be spawned, and sleeping takes no time.
pub fn run(test: impl Future<Output = ()>) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, test);
}

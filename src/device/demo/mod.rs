//! The demo's built-in devices. A port's name picks what its device pretends to be.

mod boot_loop;
mod pretence;
mod setup;
mod switch;

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::task::{Context, Poll};

use tokio::time::Instant;

use super::interface::{Arrival, Capabilities, Device};
use super::opening::{Failure, Obstacle, Opened, Opener};
use crate::config::PortConfig;
use crate::error::Error;
use crate::line::Settings;
use crate::sys::{Alarm, LocalFuture, Waiter};
use pretence::Pretence;

/// Like a real device, it takes no more input while its output goes unread.
const OUTPUT_LIMIT: usize = 4096;

pub struct DemoOpener;

impl Opener for DemoOpener {
    fn open(&self, port: &PortConfig, _: Settings) -> LocalFuture<'_, Result<Opened, Failure>> {
        let opened = pretence(&port.name).map(|pretence| {
            let inner = Inner {
                pretence,
                output: Vec::new(),
                next_tick: Some(Instant::now()),
                alarm: Alarm::default(),
            };
            Opened::fresh(Rc::new(Demo {
                inner: RefCell::new(inner),
                task: Waiter::default(),
            }))
        });
        Box::pin(async { opened })
    }
}

fn pretence(name: &str) -> Result<Box<dyn Pretence>, Failure> {
    Ok(match name.split('-').next() {
        Some("bios") => Box::new(setup::Setup::default()),
        Some("db") => Box::new(boot_loop::BootLoop::default()),
        Some("leaf") => Box::new(switch::Switch::new(name, true)),
        Some("spare") => return Err(Obstacle::Absent.with("its pretend adapter is unplugged")),
        _ => Box::new(switch::Switch::new("demo", false)),
    })
}

struct Demo {
    inner: RefCell<Inner>,
    task: Waiter,
}

struct Inner {
    pretence: Box<dyn Pretence>,
    output: Vec<u8>,
    next_tick: Option<Instant>,
    alarm: Alarm,
}

impl Device for Demo {
    fn name(&self) -> String {
        "demo".into()
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        self.task.register(cx);
        let output = {
            let inner = &mut *self.inner.borrow_mut();
            while inner
                .next_tick
                .is_some_and(|at| inner.alarm.has_come(cx, at))
            {
                let pause = inner.pretence.tick(&mut inner.output);
                inner.next_tick = pause.map(|pause| Instant::now() + pause);
            }
            std::mem::take(&mut inner.output)
        };
        if output.is_empty() {
            return Poll::Pending;
        }
        deliver(Arrival::Data(&output));
        self.task.wake();
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.task.register(cx);
        let inner = &mut *self.inner.borrow_mut();
        let mut taken = 0;
        while taken < bytes.len() && inner.output.len() < OUTPUT_LIMIT {
            inner.pretence.key(bytes[taken], &mut inner.output);
            taken += 1;
        }
        if taken == 0 {
            return Poll::Pending;
        }
        self.task.wake();
        Poll::Ready(Ok(taken))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<(), Error>> {
        if !on {
            let inner = &mut *self.inner.borrow_mut();
            inner.pretence.on_break(&mut inner.output);
            self.task.wake();
        }
        Box::pin(async { Ok(()) })
    }

    fn apply(&self, _: Settings, new: Settings) -> LocalFuture<'_, Result<(), Error>> {
        self.inner.borrow_mut().pretence.set_line(new);
        Box::pin(async { Ok(()) })
    }
}

//! A program on a PTY, as a device.

use std::cell::{Cell, RefCell};
use std::io;
use std::os::fd::OwnedFd;
use std::pin::pin;
use std::process::ExitStatus;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use rustix::process::Signal;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::time::{Instant, timeout};

use super::interface::{Arrival, Breaks, Capabilities, Device};
use super::opening::{Failure, Obstacle, Opened, Opener};
use crate::config::{Exec, PortConfig};
use crate::error::{Error, Result};
use crate::line::Settings;
use crate::proto::Window;
use crate::sys::program::{self, Group};
use crate::sys::{self, Alarm, LocalFuture, pty};
use crate::text::plain;

/// How much of the end of its output is kept, to say why it ended.
const LAST_WORDS: usize = 300;
/// For the exit status of a program that has closed its terminal.
const EXIT_PATIENCE: Duration = Duration::from_secs(3);
/// For a program to end by itself once it has been told to, and for its last output after that.
const GRACE: Duration = Duration::from_millis(500);
const FIRST_WINDOW: Window = Window { cols: 80, rows: 24 };
/// What a PTY holds.
const STEP: usize = 16 << 10;

pub struct Starter(pub Exec);

impl Opener for Starter {
    fn open<'a>(
        &'a self,
        port: &'a PortConfig,
        _: Settings,
    ) -> LocalFuture<'a, std::result::Result<Opened, Failure>> {
        Box::pin(async move {
            let failed = |cause| {
                Obstacle::Refused.with(format!("cannot start {}: {cause}", self.0.path.display()))
            };
            Ok(Opened::fresh(Rc::new(
                self.start(port).await.map_err(failed)?,
            )))
        })
    }

    fn after_loss(&self) -> Obstacle {
        Obstacle::Refused
    }
}

impl Starter {
    async fn start(&self, port: &PortConfig) -> std::result::Result<Running, String> {
        let Exec {
            path,
            arguments,
            vars,
        } = &self.0;
        let (master, terminal) = pty::open().map_err(sys::cause)?;
        pty::set_window(&master, FIRST_WINDOW);
        let mut command = program::command(path, arguments, &port.name, vars);
        command.env("TERM", "xterm");
        pty::give(terminal, &mut command).map_err(sys::cause)?;
        Ok(Running {
            name: port.device.to_string(),
            master: sys::readiness::register(master, Interest::READABLE | Interest::WRITABLE)
                .map_err(sys::cause)?,
            group: RefCell::new(Some(program::start(command).await?)),
            window: Cell::new(FIRST_WINDOW),
            last_words: RefCell::default(),
            end: RefCell::default(),
        })
    }
}

struct Running {
    name: String,
    master: AsyncFd<OwnedFd>,
    /// `None` once the program has ended, and its group with it.
    group: RefCell<Option<Group>>,
    window: Cell<Window>,
    last_words: RefCell<Vec<u8>>,
    end: RefCell<End>,
}

/// The program's exit and the close of its terminal come in either order, or only one of them does.
#[derive(Default)]
struct End {
    status: Option<ExitStatus>,
    is_closed: bool,
    deadline: Option<Instant>,
    alarm: Alarm,
}

impl Running {
    fn poll_output(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.master.poll_read_ready(cx))?;
            let read = sys::with_read_buffer(|buffer| {
                guard.try_io(|master| {
                    let count = rustix::io::read(master, &mut *buffer)?;
                    deliver(Arrival::Data(&buffer[..count]));
                    let mut words = self.last_words.borrow_mut();
                    words.extend(&buffer[count.saturating_sub(LAST_WORDS)..count]);
                    let excess = words.len().saturating_sub(LAST_WORDS);
                    words.drain(..excess);
                    Ok(count)
                })
            });
            if let Ok(outcome) = read {
                return Poll::Ready(outcome);
            }
        }
    }

    fn poll_exit(&self, cx: &mut Context<'_>) -> Option<ExitStatus> {
        let mut running = self.group.borrow_mut();
        let Poll::Ready(Ok(status)) = pin!(running.as_mut()?.child.wait()).poll(cx) else {
            return None;
        };
        running.take()?.signal(Signal::KILL);
        Some(status)
    }

    fn obituary(&self, status: Option<ExitStatus>) -> io::Error {
        let how = status.map_or("it closed its terminal".into(), |status| {
            format!("it ended ({status})")
        });
        let words = plain(&self.last_words.borrow());
        let lines = Vec::from_iter(words.lines().map(str::trim).filter(|line| !line.is_empty()));
        io::Error::other(match lines[lines.len().saturating_sub(2)..].join(" / ") {
            words if words.is_empty() => how,
            words => format!("{how}; its last words: {words}"),
        })
    }
}

impl Device for Running {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            breaks: Breaks::Lacking("a program cannot carry one; set break_send"),
            has_settings: false,
            has_window: true,
            ends_at_hangup: true,
            step: STEP,
            ..Capabilities::default()
        }
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        let end = &mut *self.end.borrow_mut();
        end.status = end.status.or_else(|| self.poll_exit(cx));
        if !end.is_closed {
            match self.poll_output(cx, deliver) {
                Poll::Ready(Ok(1..)) => return Poll::Ready(Ok(())),
                Poll::Ready(_) => end.is_closed = true,
                Poll::Pending if end.status.is_none() => return Poll::Pending,
                Poll::Pending => {}
            }
        }
        let deadline = *end.deadline.get_or_insert_with(|| {
            Instant::now() + if end.is_closed { EXIT_PATIENCE } else { GRACE }
        });
        match (end.is_closed && end.status.is_some()) || end.alarm.has_come(cx, deadline) {
            true => Poll::Ready(Err(self.obituary(end.status))),
            false => Poll::Pending,
        }
    }

    /// A program that has gone is reported by `poll_read`, after its last output.
    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.master.poll_write_ready(cx))?;
            if guard.ready().is_write_closed() {
                return Poll::Pending;
            }
            match guard.try_io(|master| Ok(rustix::io::write(master, bytes)?)) {
                Ok(Ok(count)) => return Poll::Ready(Ok(count)),
                Ok(Err(_)) => return Poll::Pending,
                Err(_would_block) => {}
            }
        }
    }

    fn set_break(&self, _: bool) -> LocalFuture<'_, Result<()>> {
        Box::pin(async { Ok(()) })
    }

    fn apply(&self, _: Settings, _: Settings) -> LocalFuture<'_, Result<()>> {
        Box::pin(async { Err(Error::invalid("a program has no line settings")) })
    }

    fn set_window(&self, window: Window) {
        if self.window.replace(window) != window {
            pty::set_window(&self.master, window);
        }
    }

    fn close(&self) -> LocalFuture<'_, ()> {
        Box::pin(async {
            if let Some(mut group) = self.group.take() {
                group.signal(Signal::HUP);
                group.signal(Signal::TERM);
                let _ = timeout(GRACE, group.child.wait()).await;
                group.signal(Signal::KILL);
            }
        })
    }
}

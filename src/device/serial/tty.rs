//! An open serial device, as its port uses it.

use std::cell::{Cell, RefCell};
use std::io::{self, ErrorKind::WouldBlock};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::AsyncWrite;
use tokio::time::{Instant, sleep};
use tokio_serial::SerialStream;

use super::chip::Chip;
use super::driver::{Awaited, Driver, LIMIT, Turn};
use super::handle::Handle;
use super::incoming::Incoming;
use super::stream::Stream;
use super::window::Window;
use crate::device::interface::{Arrival, Breaks, Capabilities, Caveats, Device};
use crate::device::kept::KeptDevice;
use crate::error::{Error, Result};
use crate::line::{Errors, Modem, Parity, Settings};
use crate::sys::{self, Alarm, LocalFuture, tty};

/// For a chip's FIFO to empty, beyond the time that its bytes take.
const FIFO_PATIENCE: Duration = Duration::from_secs(2);
/// One NUL at the lowest rate, which is what ch341 sends on a CH340 that has no BREAK.
const SIMULATED_BREAK: Duration = Duration::from_millis(200);
const SIMULATED_BREAK_WARNING: &str =
    "this CH340 has no BREAK: its driver sends one of about 200 ms, whatever length is asked for";

/// How many reads with no write between them show that nobody is typing.
const ONLY_PRINTS_AFTER: u8 = 32;

pub struct Tty {
    name: String,
    chip: Chip,
    // Fields drop in this order: it is the last close that can block, and that is the driver's.
    stream: RefCell<Stream>,
    driver: RefCell<Driver>,
    incoming: RefCell<Incoming>,
    /// A PTY has none: it has no line, and does not say what it holds.
    outgoing: Option<Box<RefCell<Outgoing>>>,
    /// Since the last write.
    reads_in_a_row: Cell<u8>,
    settings: Cell<Settings>,
    caveats: RefCell<Caveats>,
    breaks: Cell<Breaks>,
    /// The driver's counts at the last look, if it keeps any.
    errors: Cell<Option<Errors>>,
}

struct Outgoing {
    window: Window,
    alarm: Alarm,
    /// Whether the chip has reported its FIFO empty since the last write.
    is_drained: bool,
}

fn closed() -> Error {
    Error::device_down("the device is closed")
}

impl Tty {
    pub fn new(
        driver: Driver,
        settings: Settings,
        caveats: Caveats,
        inherited: bool,
    ) -> Result<Self> {
        let handle = driver.handle().ok_or_else(closed)?;
        let stream = SerialStream::try_from(handle.duplicate()?).map_err(Error::failed)?;
        let (chip, line) = (handle.chip, as_it_runs(settings, &caveats));
        let outgoing = || Outgoing {
            window: Window::new(chip, line, Instant::now()),
            alarm: Alarm::default(),
            is_drained: !inherited,
        };
        Ok(Self {
            name: handle.path.display().to_string(),
            chip,
            stream: RefCell::new(Stream::Active(stream)),
            incoming: RefCell::new(Incoming::new(chip, inherited)),
            outgoing: (chip != Chip::Pty).then(|| Box::new(RefCell::new(outgoing()))),
            reads_in_a_row: Cell::new(0),
            settings: Cell::new(settings),
            caveats: RefCell::new(caveats),
            breaks: Cell::new(Breaks::Timed),
            errors: Cell::new(tty::errors(handle.fd()).ok()),
            driver: RefCell::new(driver),
        })
    }

    async fn turn(&self) -> Result<Turn> {
        let turn = self.driver.borrow().turn();
        turn.await
    }

    /// For the calls that cannot block.
    fn ask<T>(&self, question: impl FnOnce(&Handle) -> T) -> Option<T> {
        self.driver.borrow().handle().map(question)
    }

    /// Brings the window up to date, and returns how much the driver holds.
    fn look(&self, window: &mut Window) -> usize {
        if let Some(reported) = self.ask(Handle::queued).flatten() {
            window.look(Instant::now(), reported);
        }
        window.queued()
    }

    fn poll_write_paced(
        &self,
        cx: &mut Context<'_>,
        stream: &mut SerialStream,
        outgoing: &mut Outgoing,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            let queued = self.ask(Handle::queued).flatten();
            let queued = queued.ok_or_else(|| io::Error::other("it hung up"))?;
            outgoing.window.look(Instant::now(), queued);
            let again = match outgoing.window.room(bytes.len()) {
                Err(again) => again,
                Ok(room) => {
                    // A tty says that it is writable only below 256 queued bytes, so we just try.
                    let written = match stream.try_write(&bytes[..room]) {
                        Err(error) if error.kind() == WouldBlock => {
                            Pin::new(&mut *stream).poll_write(cx, &bytes[..room])
                        }
                        outcome => Poll::Ready(outcome),
                    };
                    if let Poll::Ready(count @ 1..) = written? {
                        outgoing.window.wrote(count);
                        outgoing.is_drained = false;
                        return Poll::Ready(Ok(count));
                    }
                    outgoing.window.wait()
                }
            };
            if !outgoing.alarm.has_come(cx, again) {
                return Poll::Pending;
            }
        }
    }

    async fn begin_break(&self) -> Result<()> {
        let begin = |handle: &Handle, awaited: &Awaited| {
            handle.begin_break(|| awaited.is_so())?;
            // The line was empty, so a byte in the queue now is the driver's own.
            Ok(handle.chip == Chip::Ch341 && handle.queued() > Some(0))
        };
        if self.turn().await?.call("BREAK on", LIMIT, begin).await? {
            self.breaks.set(Breaks::Fixed(SIMULATED_BREAK));
        }
        Ok(())
    }
}

fn as_it_runs(settings: Settings, caveats: &Caveats) -> Settings {
    Settings {
        baud: caveats.actual_baud.unwrap_or(settings.baud),
        ..settings
    }
}

impl Device for Tty {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            breaks: self.breaks.get(),
            has_settings: true,
            has_baud_rate: self.chip != Chip::Pty,
            has_modem_lines: self.chip != Chip::Pty,
            has_window: false,
            ends_at_hangup: false,
            can_be_paused: self.chip.throttles(),
            step: self.chip.step(),
        }
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        let (mut stream, mut incoming) = (self.stream.borrow_mut(), self.incoming.borrow_mut());
        if self.reads_in_a_row.get() >= ONLY_PRINTS_AFTER
            && stream.is_active()
            && !incoming.is_in_backlog()
        {
            self.reads_in_a_row.set(0);
            if let Some(Ok(spare)) = self.ask(Handle::duplicate) {
                stream.listen(spare);
            }
        }
        sys::with_read_buffer(|buffer| {
            // Only a read that is really made shows where a backlog ends.
            let backlog = match incoming.is_in_backlog() {
                true => ready!(stream.poll_active(cx))?.try_read(buffer).ok(),
                false => None,
            };
            let count = match backlog {
                Some(count) => count,
                None => {
                    incoming.end_backlog(deliver);
                    ready!(stream.poll_read(cx, buffer))?
                }
            };
            self.reads_in_a_row.update(|reads| reads.saturating_add(1));
            if count == 0 {
                return Poll::Ready(Err(io::Error::other("it hung up")));
            }
            incoming.take(&buffer[..count], deliver);
            Poll::Ready(Ok(()))
        })
    }

    fn is_read_dry(&self) -> bool {
        self.stream.borrow().is_dry()
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.reads_in_a_row.set(0);
        let mut stream = self.stream.borrow_mut();
        let stream = ready!(stream.poll_active(cx))?;
        match &self.outgoing {
            Some(outgoing) => self.poll_write_paced(cx, stream, &mut outgoing.borrow_mut(), bytes),
            None => Pin::new(stream).poll_write(cx, bytes),
        }
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<()>> {
        Box::pin(async move {
            if on {
                return self.begin_break().await;
            }
            let end = |handle: &Handle, _: &Awaited| handle.end_break();
            self.turn().await?.call("BREAK off", LIMIT, end).await
        })
    }

    fn apply(&self, old: Settings, new: Settings) -> LocalFuture<'_, Result<()>> {
        Box::pin(async move {
            let turn = self.turn().await?;
            let mut parked = None;
            if old.change_to(new).alters_framing() {
                let spare = self.ask(Handle::duplicate).ok_or_else(closed)??;
                parked = Some(self.stream.borrow_mut().park(spare));
            }
            let change = move |handle: &Handle, awaited: &Awaited| {
                let _parked = parked;
                handle.apply(old, new, || awaited.is_so())
            };
            if let Some(caveats) = turn.call(&format!("set {new}"), LIMIT, change).await? {
                self.caveats.replace(caveats);
            }
            self.settings.set(new);
            if let Some(outgoing) = &self.outgoing {
                let line = as_it_runs(new, &self.caveats.borrow());
                outgoing.borrow_mut().window.set_line(line);
            }
            Ok(())
        })
    }

    fn close(&self) -> LocalFuture<'_, ()> {
        self.stream.replace(Stream::Closed);
        let closing = self.driver.borrow_mut().close();
        Box::pin(async { drop(closing.await) })
    }

    /// It has been in the store since it was opened.
    fn hand_over(&self, _: &mut KeptDevice) -> bool {
        true
    }

    fn unsent(&self) -> usize {
        let outgoing = self.outgoing.as_ref();
        outgoing.map_or(0, |outgoing| self.look(&mut outgoing.borrow_mut().window))
    }

    fn drain(&self) -> LocalFuture<'_, Result<bool>> {
        Box::pin(async {
            let Some(outgoing) = self.outgoing.as_ref().filter(|o| !o.borrow().is_drained) else {
                return Ok(true);
            };
            self.unsent();
            let expected = outgoing.borrow().window.time_to_empty();
            if self.chip.reports_fifo() {
                let limit = expected + FIFO_PATIENCE + self.settings.get().time_to_send(64);
                let wait = move |handle: &Handle, _: &Awaited| Ok(handle.drain(limit));
                if !self
                    .turn()
                    .await?
                    .call("drain", limit + LIMIT, wait)
                    .await?
                {
                    return Ok(false);
                }
            } else {
                sleep(expected).await;
            }
            outgoing.borrow_mut().is_drained = true;
            Ok(true)
        })
    }

    fn discard_unsent(&self) -> usize {
        // USB drivers give nothing back, or do not say how much.
        let (Chip::Uart, Some(outgoing)) = (self.chip, &self.outgoing) else {
            return 0;
        };
        let window = &mut outgoing.borrow_mut().window;
        let before = self.look(window);
        self.ask(Handle::flush);
        let count = before.saturating_sub(self.look(window));
        window.discarded(count);
        count
    }

    fn modem(&self) -> LocalFuture<'_, Option<Modem>> {
        Box::pin(async {
            self.capabilities().has_modem_lines.then_some(())?;
            let read = |handle: &Handle, _: &Awaited| Ok(tty::modem(handle.fd()).ok());
            self.turn().await.ok()?.call("", LIMIT, read).await.ok()?
        })
    }

    fn take_errors(&self) -> Option<Errors> {
        let Some(before) = self.errors.get() else {
            // A mark does not say which fault it stands for.
            let damaged = std::mem::take(&mut self.incoming.borrow_mut().damaged);
            let has_parity = self.settings.get().format.parity != Parity::None;
            return (self.chip != Chip::Pty).then_some(Errors {
                framing: damaged * u64::from(!has_parity),
                parity: damaged * u64::from(has_parity),
                overrun: 0,
            });
        };
        let now = self.ask(|handle| tty::errors(handle.fd()).ok())??;
        self.errors.set(Some(now));
        Some(now.since(before))
    }

    fn caveats(&self) -> Caveats {
        let mut caveats = self.caveats.borrow().clone();
        if self.breaks.get() != Breaks::Timed {
            caveats.warnings.push(SIMULATED_BREAK_WARNING.into());
        }
        caveats
    }
}

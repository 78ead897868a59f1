//! A serial device of this host.

mod handle;
mod locate;
mod lock;
mod marks;
pub mod sysfs;
mod termios;

use std::cell::{Cell, RefCell};
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, TryLockError};
use std::task::{Context, Poll};
use std::time::Duration;

use serialport::SerialPort;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::SerialStream;

use super::{Arrival, Device, Opened};
use crate::config::{DeviceSpec, PortConfig};
use crate::line::{Errors, Modem, Settings};
use crate::sys::{self, LocalFuture, store, tty};
use handle::Handle;
use locate::Locator;
use marks::Marks;

/// A USB control transfer times out after 5 s.
const DRIVER_LIMIT: Duration = Duration::from_secs(6);
/// The line discipline stops the driver at this level, and from then on input may be lost.
const FULL_BACKLOG: u32 = 4096 - 128;

pub fn store_name(device: &DeviceSpec) -> store::Name {
    store::Name::new("tty", device)
}

#[derive(Default)]
pub struct Opener(Arc<Mutex<Locator>>);

impl Opener {
    pub async fn open(&self, port: &PortConfig, settings: Settings) -> Result<Opened, String> {
        let (locator, config) = (self.0.clone(), port.clone());
        let opening = sys::off_thread(sys::Work::Open, DRIVER_LIMIT, move || {
            let mut locator = match locator.try_lock() {
                Ok(locator) => locator,
                Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
                Err(TryLockError::WouldBlock) => {
                    return Err(format!(
                        "cannot open {}: its driver is stuck",
                        config.device
                    ));
                }
            };
            handle::open(&mut locator, &config, settings)
        });
        let failed = |cause: String| format!("cannot open {}: {cause}", port.device);
        let opening = opening.await.map_err(|e| failed(e.into()))??;
        let handle = opening.handle;
        let stream = handle
            .port
            .try_clone_native()
            .and_then(SerialStream::try_from);
        let backlog = handle.port.bytes_to_read().unwrap_or(0);
        let serial = Serial {
            name: handle.node.display().to_string(),
            marks: RefCell::new((!handle.is_pty).then(Marks::default)),
            errors: Cell::new(tty::errors(handle.fd()).ok()),
            backlog_was_full: Cell::new(opening.inherited && backlog >= FULL_BACKLOG),
            open: RefCell::new(Some((
                stream.map_err(|error| failed(error.to_string()))?,
                Arc::new(handle),
            ))),
        };
        Ok(Opened {
            device: Rc::new(serial),
            inherited: opening.inherited,
            replaced: opening.replaced,
        })
    }
}

struct Serial {
    name: String,
    /// Two descriptors of one open tty: the runtime's for data, and one for the calls that block.
    /// The second is closed last, since it is the last close that can block.
    open: RefCell<Option<(SerialStream, Arc<Handle>)>>,
    marks: RefCell<Option<Marks>>,
    errors: Cell<Option<Errors>>,
    backlog_was_full: Cell<bool>,
}

impl Serial {
    fn handle(&self) -> Option<Arc<Handle>> {
        self.open
            .borrow()
            .as_ref()
            .map(|(_, handle)| handle.clone())
    }

    async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&Handle) -> Result<T, String> + Send + 'static,
    ) -> Result<T, String> {
        let handle = self.handle().ok_or("the device is closed")?;
        let outcome = sys::off_thread(sys::Work::Driver, DRIVER_LIMIT, move || call(&handle)).await;
        outcome.map_err(|cause| format!("the driver gave {cause}"))?
    }

    fn with_stream<T>(
        &self,
        use_it: impl FnOnce(Pin<&mut SerialStream>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        match &mut *self.open.borrow_mut() {
            Some((stream, _)) => use_it(Pin::new(stream)),
            None => Poll::Ready(Err(io::Error::other("the device is closed"))),
        }
    }

    fn want_break(&self, on: bool) {
        if let Some(handle) = self.handle() {
            handle.break_wanted.store(on, Ordering::SeqCst);
        }
    }

    fn start_closing(&self) -> Option<tokio::task::JoinHandle<()>> {
        let (stream, handle) = self.open.take()?;
        drop(stream);
        Some(tokio::task::spawn_blocking(move || handle.finish()))
    }
}

impl Drop for Serial {
    fn drop(&mut self) {
        self.start_closing();
    }
}

impl Device for Serial {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            let read = self.with_stream(|stream| stream.poll_read(cx, &mut buffer));
            if read.is_pending() && self.backlog_was_full.take() {
                deliver(Arrival::BacklogEnd);
            }
            std::task::ready!(read)?;
            match (buffer.filled(), &mut *self.marks.borrow_mut()) {
                ([], _) => return Poll::Ready(Err(io::Error::other("it hung up"))),
                (bytes, Some(marks)) => marks.decode(bytes, deliver),
                (bytes, None) => deliver(Arrival::Data(bytes)),
            }
            if self.backlog_was_full.get() && buffer.filled().len() < FULL_BACKLOG as usize {
                self.backlog_was_full.set(false);
                deliver(Arrival::BacklogEnd);
            }
            Poll::Ready(Ok(()))
        })
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.with_stream(|stream| stream.poll_write(cx, bytes))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(async move {
            self.want_break(on);
            let outcome = self.call(Handle::update_break).await;
            if outcome.is_err() {
                self.want_break(false);
            }
            outcome
        })
    }

    fn apply(&self, old: Settings, new: Settings) -> LocalFuture<'_, Result<(), String>> {
        Box::pin(self.call(move |handle| handle.apply(old, new)))
    }

    fn close(&self) -> LocalFuture<'_, ()> {
        Box::pin(async {
            if let Some(closing) = self.start_closing() {
                let _ = tokio::time::timeout(DRIVER_LIMIT, closing).await;
            }
        })
    }

    fn has_baud_rate(&self) -> bool {
        self.handle().is_some_and(|handle| !handle.is_pty)
    }

    fn unsent(&self) -> usize {
        self.handle().map_or(0, |handle| handle.unsent())
    }

    fn discard_unsent(&self) {
        if let Some(handle) = self.handle() {
            handle.discard_unsent();
        }
    }

    fn modem(&self) -> LocalFuture<'_, Option<Modem>> {
        Box::pin(async {
            self.handle().filter(|handle| !handle.is_pty)?;
            let reading = self.call(|handle| tty::modem(handle.fd()).map_err(sys::cause));
            reading.await.ok()
        })
    }

    fn take_errors(&self) -> Option<Errors> {
        let before = self.errors.get()?;
        let now = tty::errors(self.handle()?.fd()).ok()?;
        self.errors.set(Some(now));
        Some(now.since(before))
    }
}

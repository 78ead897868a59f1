//! Makes a device's blocking calls, one at a time and off the runtime's thread.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{Instant, timeout};

use super::handle::Handle;
use crate::error::{Error, Result};
use crate::sys::{self, Work};

/// A USB control transfer times out after 5 s.
pub const LIMIT: Duration = Duration::from_secs(6);
/// A call counts as given up a little early, so that a success always reaches its caller.
const MARGIN: Duration = Duration::from_millis(250);

/// Dropping this closes the device, on another thread and after the call that is in flight.
pub struct Driver {
    handle: Option<Arc<Handle>>,
    turns: Arc<Semaphore>,
}

/// The right to make the next call. It lasts until that call has really returned.
pub struct Turn {
    handle: Weak<Handle>,
    permit: OwnedSemaphorePermit,
}

/// Tells a call whether its caller still waits for it.
pub struct Awaited(Arc<AtomicBool>, Instant);

impl Awaited {
    pub fn is_so(&self) -> bool {
        self.0.load(SeqCst) && Instant::now() < self.1
    }
}

impl Drop for Awaited {
    fn drop(&mut self) {
        self.0.store(false, SeqCst);
    }
}

impl Driver {
    pub fn new(handle: Handle) -> Self {
        Self {
            handle: Some(Arc::new(handle)),
            turns: Arc::new(Semaphore::new(1)),
        }
    }

    /// For the calls that cannot block.
    pub fn handle(&self) -> Option<&Handle> {
        self.handle.as_deref()
    }

    pub fn turn(&self) -> impl Future<Output = Result<Turn>> + use<> {
        let handle = self.handle.as_ref().map(Arc::downgrade).unwrap_or_default();
        let permit = timeout(LIMIT, self.turns.clone().acquire_owned());
        async move {
            match permit.await {
                Ok(Ok(permit)) => Ok(Turn { handle, permit }),
                _ => Err(Error::timed_out("the driver is stuck in an earlier call")),
            }
        }
    }

    /// Starts to close the device. What this returns ends when it is closed.
    pub fn close(&mut self) -> oneshot::Receiver<()> {
        let (closed, receiver) = oneshot::channel();
        if let Some(handle) = self.handle.take() {
            let turn = self.turns.clone().acquire_owned();
            tokio::spawn(async move {
                let _turn = turn.await;
                let closing = move || {
                    drop(handle);
                    drop(closed);
                };
                let _ = sys::off_thread(Work::Close, Duration::MAX, closing).await;
            });
        }
        receiver
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if tokio::runtime::Handle::try_current().is_ok() {
            drop(self.close());
        }
    }
}

impl Turn {
    /// `what` is for the debug log, and empty for a call that is made all the time.
    pub async fn call<T: Send + 'static>(
        self,
        what: &str,
        limit: Duration,
        call: impl FnOnce(&Handle, &Awaited) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let start = Instant::now();
        let ours = Awaited(Arc::new(AtomicBool::new(true)), start + limit - MARGIN);
        let theirs = Awaited(ours.0.clone(), ours.1);
        let outcome = sys::off_thread(Work::Driver, limit, move || {
            let Self { handle, permit } = self;
            let outcome = handle.upgrade().map(|handle| call(&handle, &theirs));
            drop(permit);
            outcome.unwrap_or_else(|| Err(Error::device_down("the device is closed")))
        });
        let gave = |error: Error| Error::new(error.kind(), format_args!("the driver gave {error}"));
        let outcome = outcome.await.map_err(gave).flatten();
        let took = start.elapsed();
        match &outcome {
            Ok(_) if what.is_empty() => {}
            Ok(_) => tracing::debug!("driver: {what}: done in {took:.1?}"),
            Err(error) => tracing::debug!("driver: {what}: {error}, after {took:.1?}"),
        }
        outcome
    }
}

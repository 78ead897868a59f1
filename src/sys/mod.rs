//! The operating system and the runtime, behind small safe interfaces.

pub mod accounts;
mod alarm;
mod aside;
mod blocking;
pub mod datagram;
pub mod delay;
pub mod dial;
pub mod files;
pub mod handover;
mod interrupt;
pub mod journal;
pub mod listening;
pub mod path;
mod peer;
pub mod process;
pub mod program;
pub mod pty;
pub mod readiness;
mod slices;
pub mod socket;
pub mod spare;
pub mod store;
pub mod stream;
pub mod systemd;
pub mod terminal;
mod throttle;
pub mod tls;
pub mod tty;

use std::cell::RefCell;
use std::future::Future;
use std::pin::{Pin, pin};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Waker};

pub use crate::text::cause;
pub use alarm::Alarm;
pub use aside::{aside, prepare_aside};
pub use blocking::{MAX_THREADS, Work, off_thread};
pub use interrupt::interrupted_after;
pub use slices::{Slices, take_turn};
pub use throttle::Throttle;

pub type LocalFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;

/// Locks data that stays usable even if a holder panicked, so that one panic causes no others.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lends the one read buffer that all devices and clients share, so that an idle one owns none.
pub fn with_read_buffer<T>(read: impl FnOnce(&mut [u8]) -> T) -> T {
    thread_local!(static BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; 64 << 10]));
    BUFFER.with_borrow_mut(|buffer| read(buffer))
}

/// Has this task polled again, but only after the runtime has looked for I/O and run the others.
/// A plain wake-up would let a flood go round many times before another port is noticed.
pub fn give_way(cx: &mut Context<'_>) {
    let _ = pin!(tokio::task::yield_now()).poll(cx);
}

/// The task that waits for something, if any does.
#[derive(Default)]
pub struct Waiter(RefCell<Option<Waker>>);

impl Waiter {
    pub fn register(&self, cx: &Context<'_>) {
        let mut waker = self.0.borrow_mut();
        if !waker.as_ref().is_some_and(|old| old.will_wake(cx.waker())) {
            *waker = Some(cx.waker().clone());
        }
    }

    pub fn wake(&self) {
        if let Some(waker) = &*self.0.borrow() {
            waker.wake_by_ref();
        }
    }
}

/// A task that ends when this is dropped.
pub struct Task(tokio::task::JoinHandle<()>);

impl Task {
    pub fn spawn(future: impl Future<Output = ()> + 'static) -> Self {
        Self(tokio::task::spawn_local(future))
    }

    /// Waits until the task ends by itself. Once it has, this must not be called again.
    pub async fn finished(&mut self) {
        let _ = (&mut self.0).await;
    }

    /// Ends the task, and waits until it has let go of what it held.
    pub async fn stop(mut self) {
        self.0.abort();
        self.finished().await;
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

//! Measures how late the runtime's thread comes to what is due, by a timer that rests while the thread does.

use std::cell::Cell;
use std::future::poll_fn;
use std::task::{Poll, Waker};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

const TICK: Duration = Duration::from_millis(5);
const PERIOD: Duration = Duration::from_secs(60);

thread_local! {
    static WAKINGS: Cell<u32> = const { Cell::new(0) };
    static RESTING: Cell<Option<Waker>> = const { Cell::new(None) };
    static ROUSED: Cell<Option<Instant>> = const { Cell::new(None) };
    /// When this period began, and the worst of it and of the one before.
    static WORST: Cell<(Instant, [Duration; 2])> = Cell::new((Instant::now(), [Duration::ZERO; 2]));
}

/// For the runtime to call when it wakes.
pub fn note_waking() {
    WAKINGS.set(WAKINGS.get().wrapping_add(1));
    if let Some(timer) = RESTING.take() {
        ROUSED.set(Some(Instant::now()));
        timer.wake();
    }
}

pub async fn measure() {
    loop {
        let roused = poll_fn(|cx| match ROUSED.take() {
            Some(at) => Poll::Ready(at),
            None => {
                RESTING.set(Some(cx.waker().clone()));
                Poll::Pending
            }
        });
        note(roused.await.elapsed());
        // The timer itself wakes the thread once, or twice if it is moved between the wheel's levels.
        loop {
            WAKINGS.set(0);
            let due = Instant::now() + TICK;
            sleep_until(due).await;
            note(due.elapsed());
            if matches!(WAKINGS.get(), 1 | 2) {
                break;
            }
        }
    }
}

fn note(delay: Duration) -> Duration {
    let (mut start, [mut now, mut before]) = WORST.get();
    let age = start.elapsed();
    if age >= PERIOD {
        before = if age < 2 * PERIOD {
            now
        } else {
            Duration::ZERO
        };
        (start, now) = (Instant::now(), Duration::ZERO);
    }
    WORST.set((start, [now.max(delay), before]));
    now.max(delay).max(before)
}

/// The longest delay of the last minute or two.
pub fn worst() -> Duration {
    note(Duration::ZERO)
}

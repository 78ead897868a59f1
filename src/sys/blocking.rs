//! Runs calls that can block on other threads, with a bound for each kind of call.

use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::error::{Error, Result};

/// A kind of blocking call. A dead resolver or a wedged hub can use up only its own kind's threads.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    Lookup,
    Open,
    /// A call on an open device. Each device makes one at a time.
    Driver,
    Close,
    Disk,
    Program,
    /// What waits for nothing, but takes the processor for more than a moment.
    Compute,
    /// It takes the processor for as long as the logs last, so it has a share of its own.
    Search,
    /// A look at the host's users and groups.
    Directory,
}

const BOUNDS: [usize; 9] = [32, 64, 256, 64, 32, 16, 4, 1, 16];

/// What the runtime must allow: every kind's bound, and room for calls that bound themselves.
pub const MAX_THREADS: usize = 544;

static THREADS: [Semaphore; 9] = [
    Semaphore::const_new(BOUNDS[0]),
    Semaphore::const_new(BOUNDS[1]),
    Semaphore::const_new(BOUNDS[2]),
    Semaphore::const_new(BOUNDS[3]),
    Semaphore::const_new(BOUNDS[4]),
    Semaphore::const_new(BOUNDS[5]),
    Semaphore::const_new(BOUNDS[6]),
    Semaphore::const_new(BOUNDS[7]),
    Semaphore::const_new(BOUNDS[8]),
];

/// Runs a call on another thread. It waits `limit` for a thread, and then `limit` for the call.
/// A call that is no longer waited for keeps its thread until it returns.
pub async fn off_thread<T: Send + 'static>(
    work: Work,
    limit: Duration,
    call: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let within = humantime::format_duration(limit);
    let Ok(thread) = timeout(limit, THREADS[work as usize].acquire()).await else {
        return Err(Error::timed_out(format_args!(
            "no answer within {within}, since {} calls like it are stuck",
            BOUNDS[work as usize]
        )));
    };
    let span = tracing::Span::current();
    let running = tokio::task::spawn_blocking(move || {
        let _thread = thread;
        span.in_scope(call)
    });
    match timeout(limit, running).await {
        Ok(result) => result.map_err(Error::failed),
        Err(_) => Err(Error::timed_out(format_args!("no answer within {within}"))),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, RwLock};

    use super::*;

    #[test]
    fn the_bounds_together_leave_threads_over() {
        assert!(BOUNDS.iter().sum::<usize>() + 32 <= MAX_THREADS);
    }

    #[tokio::test]
    async fn stuck_calls_use_up_only_their_own_kind() {
        let (gate, brief) = (Arc::new(RwLock::new(())), Duration::from_millis(1));
        let shut = Box::new(gate.write());
        for _ in 0..BOUNDS[Work::Lookup as usize] {
            let gate = gate.clone();
            let stuck = off_thread(Work::Lookup, brief, move || drop(gate.read()));
            assert_eq!(stuck.await.unwrap_err().message(), "no answer within 1ms");
        }
        let refused = off_thread(Work::Lookup, brief, || ()).await.unwrap_err();
        assert!(refused.message().ends_with("32 calls like it are stuck"));
        let long = Duration::from_secs(60);
        assert_eq!(off_thread(Work::Open, long, || 1).await, Ok(1));
        drop(shut);
        assert_eq!(off_thread(Work::Lookup, long, || 2).await, Ok(2));
    }
}

//! Breaks off a system call that would wait without limit, such as `tcdrain` on a stopped line.

use std::sync::Once;
use std::time::Duration;

/// A signal that comes just before the call begins is missed, so it is repeated.
const REPEAT: Duration = Duration::from_millis(100);

/// Runs `call`, and from `limit` on makes this thread's interruptible waits fail with `EINTR`.
pub fn interrupted_after<T>(limit: Duration, call: impl FnOnce() -> T) -> T {
    let _timer = Timer::start(limit);
    call()
}

struct Timer(libc::timer_t);

extern "C" fn do_nothing(_: libc::c_int) {}

impl Timer {
    fn start(limit: Duration) -> Option<Self> {
        static HANDLER: Once = Once::new();
        // SAFETY: zero is a valid action, which leaves out SA_RESTART. The handler touches nothing.
        HANDLER.call_once(|| unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = do_nothing as *const () as libc::sighandler_t;
            libc::sigaction(libc::SIGRTMIN(), &action, std::ptr::null_mut());
        });
        // SAFETY: zero is valid for both structures, and the timer is used only if it was made.
        unsafe {
            let mut event: libc::sigevent = std::mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = libc::SIGRTMIN();
            event.sigev_notify_thread_id = libc::gettid();
            let mut id = std::mem::zeroed();
            if libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut id) != 0 {
                return None;
            }
            let mut times: libc::itimerspec = std::mem::zeroed();
            // A time of zero would switch the timer off.
            let first = limit.max(Duration::from_millis(1));
            times.it_value.tv_sec = first.as_secs() as _;
            times.it_value.tv_nsec = first.subsec_nanos() as _;
            times.it_interval.tv_nsec = REPEAT.subsec_nanos() as _;
            libc::timer_settime(id, 0, &times, std::ptr::null_mut());
            Some(Self(id))
        }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: the timer exists, and nothing else has its id.
        unsafe { libc::timer_delete(self.0) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_without_end_is_broken_off() {
        let (reader, _writer) = std::io::pipe().unwrap();
        let read = || rustix::io::read(&reader, &mut [0; 1]);
        let outcome = interrupted_after(Duration::from_millis(10), read);
        assert_eq!(outcome, Err(rustix::io::Errno::INTR));
    }
}

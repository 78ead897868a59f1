//! Limits and scheduling of this process.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use rustix::process::{Pid, Resource, getrlimit, setrlimit, test_kill_process};

/// A port takes five descriptors or more, and the usual soft limit is 1024.
pub fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        tracing::warn!("cannot raise the descriptor limit: {}", super::cause(error));
    }
}

/// Keeps the C allocator from holding on to memory: it would keep an arena for each
/// short-lived thread, and stop returning large blocks once it had seen one freed.
/// Call it before the first thread starts.
pub fn tune_allocator() {
    #[cfg(target_env = "gnu")]
    // SAFETY: mallopt takes two integers, and may be called at any time.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 512 << 10);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
}

/// Gives freed memory back to the kernel, after work that needed much for a moment.
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: malloc_trim takes an integer, and may be called at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The same, once for all who ask within a moment, and off the runtime's thread.
pub fn release_memory_soon() {
    static IS_DUE: AtomicBool = AtomicBool::new(false);
    if !IS_DUE.swap(true, Relaxed) {
        tokio::spawn(async {
            tokio::time::sleep(Duration::from_secs(1)).await;
            IS_DUE.store(false, Relaxed);
            tokio::task::spawn_blocking(release_memory);
        });
    }
}

/// Marks this thread as batch work: it keeps its share of the CPU, but waking it
/// never preempts the thread that carries keystrokes.
pub fn run_as_batch_work() {
    // SAFETY: the parameters are plain integers, for which zero is what SCHED_BATCH requires.
    unsafe {
        let parameters: libc::sched_param = std::mem::zeroed();
        libc::sched_setscheduler(0, libc::SCHED_BATCH, &parameters);
    }
}

pub fn is_alive(pid: i32) -> bool {
    pid > 0
        && Pid::from_raw(pid).is_some_and(|p| test_kill_process(p) != Err(rustix::io::Errno::SRCH))
}

/// `None` if the process is gone, or hidden from us.
pub fn name(pid: i32) -> Option<String> {
    let name = std::fs::read_to_string(format!("/proc/{pid}/comm")).ok()?;
    Some(crate::text::printable(name.trim()))
}

/// `minicom (pid 812)`, or only the number.
pub fn describe(pid: i32) -> String {
    name(pid).map_or(format!("pid {pid}"), |name| format!("{name} (pid {pid})"))
}

/// The first two numbers of the running kernel's version.
pub fn kernel_version() -> (u32, u32) {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release.split(['.', '-']).map(|n| n.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}

//! Who runs on which core, and at what priority.
//!
//! The load has the last core. Left to the scheduler, it shares a core with the server in one
//! slice and not in the next, which changes an echo's time by more than the servers differ.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use clap::ValueEnum;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// How much a load that must not get in the way of a keystroke is niced.
pub const NICENESS: i32 = 10;

/// As they were before the load was pinned.
static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let set = sched_getaffinity(None).unwrap_or_default();
    (0..CpuSet::MAX_CPU).filter(|&n| set.is_set(n)).collect()
});

#[derive(Clone, Copy, ValueEnum)]
pub enum Cores {
    /// Every core
    All,
    /// The one that the load has
    Load,
    /// All but the load's, if there are others
    Others,
}

impl Cores {
    fn set(self) -> CpuSet {
        let (others, load) = ALLOWED.split_at(count().saturating_sub(1));
        let cores = match self {
            Self::Load => load,
            Self::Others if !others.is_empty() => others,
            Self::All | Self::Others => &ALLOWED,
        };
        let mut set = CpuSet::new();
        cores.iter().for_each(|&core| set.set(core));
        set
    }

    /// A program that is not placed inherits the load's core.
    pub fn place(self, command: &mut Command) -> &mut Command {
        let set = self.set();
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { command.pre_exec(move || Ok(sched_setaffinity(None, &set)?)) }
    }
}

pub fn count() -> usize {
    ALLOWED.len()
}

/// Pins this thread, and so each thread and program that it starts.
pub fn pin_load() -> Result<()> {
    sched_setaffinity(None, &Cores::Load.set()).context("cannot pin the load to a core")
}

/// While this lives, the thread has real-time priority, if this user may give it that.
///
/// The thread that types holds one, so that it never waits behind the rest of the load.
pub struct Precedence {
    pub granted: bool,
}

fn set_policy(policy: i32, sched_priority: i32) -> bool {
    // SAFETY: all zeros is a valid `sched_param`, and the call only reads it.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = sched_priority;
        libc::sched_setscheduler(0, policy, &parameters) == 0
    }
}

impl Precedence {
    pub fn take() -> Self {
        Self {
            granted: set_policy(libc::SCHED_FIFO, 1),
        }
    }
}

impl Drop for Precedence {
    fn drop(&mut self) {
        if self.granted {
            set_policy(libc::SCHED_OTHER, 0);
        }
    }
}

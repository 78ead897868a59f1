//! Starts other programs: with no shell, and so that all that they start can be ended.

use std::path::Path;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};

use super::blocking::{Work, off_thread};
use crate::config::Variables;
use crate::text::cause;

const START_LIMIT: Duration = Duration::from_secs(10);
/// What systemd gives to us alone.
const SERVICE_VARIABLES: [&str; 7] = [
    "NOTIFY_SOCKET",
    "WATCHDOG_USEC",
    "WATCHDOG_PID",
    "LISTEN_PID",
    "LISTEN_FDS",
    "LISTEN_FDNAMES",
    "JOURNAL_STREAM",
];

/// A program that leads a process group, which is killed if this is dropped while the program runs.
pub struct Group {
    pub child: Child,
    id: Option<Pid>,
}

impl Group {
    /// The group's number stays taken while it has a member. So after its leader has been
    /// waited for, this may only be called at once.
    pub fn signal(&self, signal: Signal) {
        self.id.map(|id| kill_process_group(id, signal));
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if self.child.id().is_some() {
            self.signal(Signal::KILL);
        }
    }
}

pub fn command(path: &Path, arguments: &[String], port: &str, vars: &Variables) -> Command {
    let mut command = Command::new(path);
    command
        .args(arguments)
        .env("RACKLINE_PORT", port)
        .envs(vars);
    for variable in SERVICE_VARIABLES {
        command.env_remove(variable);
    }
    command
}

/// The command must give the program a group or a session of its own. Starting waits for the disk.
pub async fn start(mut command: Command) -> Result<Group, String> {
    let starting = off_thread(Work::Program, START_LIMIT, move || {
        let child = command.spawn().map_err(cause)?;
        let id = child.id().and_then(|id| Pid::from_raw(id.cast_signed()));
        Ok(Group { child, id })
    });
    starting.await?
}

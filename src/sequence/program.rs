//! Runs the programs of sequences and triggers: with no shell, for a limited time, and few at once.

use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncReadExt;
use tokio::process::{Child, ChildStderr, Command};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::config::Program;
use crate::error::Error;
use crate::port::Outcome;
use crate::sys;
use crate::text::printable;

const MAX_RUNNING: usize = 32;
const START_LIMIT: Duration = Duration::from_secs(10);
/// How much of the end of a program's stderr goes into the message if it fails.
const COMPLAINT: usize = 400;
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

static RUNNING: Semaphore = Semaphore::const_new(MAX_RUNNING);

/// A program that is killed, with all that it started, if it is dropped while it runs.
struct Group(Child);

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(leader) = self.0.id().and_then(|id| Pid::from_raw(id.cast_signed())) {
            let _ = kill_process_group(leader, Signal::KILL);
        }
    }
}

pub async fn run(program: &Program, variables: &[(&str, &String)]) -> Outcome {
    let name = printable(&program.path.to_string_lossy());
    let _place = RUNNING.try_acquire().map_err(|_| {
        Error::busy(format!(
            "{name} was not started: {MAX_RUNNING} programs are running"
        ))
    })?;
    let mut command = Command::new(&program.path);
    command
        .args(&program.arguments)
        .envs(variables.iter().copied())
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .process_group(0);
    for variable in SERVICE_VARIABLES {
        command.env_remove(variable);
    }
    // Starting waits for the disk.
    let starting = sys::off_thread(sys::Work::Program, START_LIMIT, move || {
        command.spawn().map(Group).map_err(sys::cause)
    });
    let mut group = starting
        .await
        .map_err(String::from)
        .flatten()
        .map_err(|cause| format!("cannot start {name}: {cause}"))?;

    let (mut stderr, mut complaint) = (group.0.stderr.take(), Vec::new());
    let finishing = async {
        loop {
            tokio::select! {
                biased;
                () = read_some(&mut stderr, &mut complaint), if stderr.is_some() => {}
                status = group.0.wait() => return status,
            }
        }
    };
    match timeout(program.timeout, finishing).await {
        Ok(Ok(status)) if status.success() => Ok(()),
        Ok(Ok(status)) => Err(Error::failed(
            match String::from_utf8_lossy(&complaint).trim() {
                "" => format!("{name} failed ({status})"),
                complaint => format!("{name} failed ({status}): {}", printable(complaint)),
            },
        )),
        Ok(Err(error)) => Err(format!("cannot wait for {name}: {}", sys::cause(error)).into()),
        Err(_) => {
            let limit = humantime::format_duration(program.timeout);
            Err(Error::timed_out(format!(
                "{name} timed out after {limit}, and was killed"
            )))
        }
    }
}

async fn read_some(stderr: &mut Option<ChildStderr>, complaint: &mut Vec<u8>) {
    let Some(pipe) = stderr else { return };
    complaint.reserve(4096);
    if !matches!(pipe.read_buf(complaint).await, Ok(1..)) {
        *stderr = None;
    }
    complaint.drain(..complaint.len().saturating_sub(COMPLAINT));
}

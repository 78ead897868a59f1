//! Runs the programs of sequences, triggers and `power`: for a limited time, and few at once.

use std::process::Stdio;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::config::{PortConfig, Program};
use crate::error::{Error, Result};
use crate::port::Outcome;
use crate::sys;
use crate::text::printable;

const MAX_RUNNING: usize = 32;
/// How much of the end of a program's stderr goes into the message if it fails.
const COMPLAINT: usize = 400;
/// And how much of the end of its stdout is kept.
const PRINTED: usize = 2000;

static RUNNING: Semaphore = Semaphore::const_new(MAX_RUNNING);

pub async fn run(program: &Program, port: &PortConfig, variables: &[(&str, &String)]) -> Outcome {
    let _place = RUNNING.try_acquire().map_err(|_| {
        let name = printable(&program.path.to_string_lossy());
        Error::busy(format!(
            "{name} was not started: {MAX_RUNNING} programs are running"
        ))
    })?;
    execute(program, port, variables, Stdio::null())
        .await
        .map(drop)
}

/// Returns what the program printed, made safe to show. It waits for a place, since half a power cycle leaves a machine off.
pub async fn ask(program: &Program, port: &PortConfig) -> Result<String> {
    let _place = RUNNING.acquire().await;
    execute(program, port, &[], Stdio::piped()).await
}

async fn execute(
    program: &Program,
    port: &PortConfig,
    variables: &[(&str, &String)],
    stdout: Stdio,
) -> Result<String> {
    let name = printable(&program.path.to_string_lossy());
    let mut command =
        sys::program::command(&program.path, &program.arguments, &port.name, &port.vars);
    command
        .envs(variables.iter().copied())
        .stdin(Stdio::null())
        .stdout(stdout)
        .stderr(Stdio::piped())
        .process_group(0);
    let starting = sys::program::start(command).await;
    let mut group = starting.map_err(|cause| format!("cannot start {name}: {cause}"))?;

    let (mut stdout, mut printed) = (group.child.stdout.take(), Vec::new());
    let (mut stderr, mut complaint) = (group.child.stderr.take(), Vec::new());
    let finishing = async {
        loop {
            tokio::select! {
                biased;
                () = read_some(&mut stderr, &mut complaint, COMPLAINT), if stderr.is_some() => {}
                () = read_some(&mut stdout, &mut printed, PRINTED), if stdout.is_some() => {}
                status = group.child.wait() => return status,
            }
        }
    };
    let outcome = timeout(program.timeout, finishing).await;
    let text = String::from_utf8_lossy(&[printed, complaint].join(&b'\n')).into_owned();
    let words = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .map(printable);
    match (outcome, Vec::from_iter(words).join("; ")) {
        (Ok(Ok(status)), words) if status.success() => Ok(words),
        (Ok(Ok(status)), words) if words.is_empty() => {
            Err(format!("{name} failed ({status})").into())
        }
        (Ok(Ok(status)), words) => Err(format!("{name} failed ({status}): {words}").into()),
        (Ok(Err(error)), _) => Err(format!("cannot wait for {name}: {}", sys::cause(error)).into()),
        (Err(_), _) => {
            let limit = humantime::format_duration(program.timeout);
            Err(Error::timed_out(format!(
                "{name} timed out after {limit}, and was killed"
            )))
        }
    }
}

async fn read_some(pipe: &mut Option<impl AsyncRead + Unpin>, end: &mut Vec<u8>, kept: usize) {
    let Some(open) = pipe else { return };
    end.reserve(4096);
    if !matches!(open.read_buf(end).await, Ok(1..)) {
        *pipe = None;
    }
    end.drain(..end.len().saturating_sub(kept));
}

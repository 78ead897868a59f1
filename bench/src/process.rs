//! Starts and stops a server, and reads what all its processes and threads have used.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{
    Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal, set_parent_process_death_signal,
};

use crate::cores::Cores;
use crate::load::{PATIENCE, readable};

pub struct Server {
    child: Child,
    program: PathBuf,
    wrapped: bool,
}

impl Server {
    /// Runs `command` behind the words of `wrapper`, with its output in the file `output`.
    pub fn start(
        command: &Command,
        wrapper: &[OsString],
        cores: Cores,
        output: &Path,
    ) -> Result<Self> {
        let mut words = (wrapper.iter().map(OsString::as_os_str))
            .chain([command.get_program()])
            .chain(command.get_args());
        let first = words.next().context("an empty command")?;
        let output = File::create(output)?;
        let mut full = Command::new(first);
        full.args(words)
            .envs(command.get_envs().filter_map(|(k, v)| Some((k, v?))))
            // Inherited from a service manager, these would turn on a watchdog or the journal.
            .env_remove("NOTIFY_SOCKET")
            .env_remove("WATCHDOG_USEC")
            .env_remove("JOURNAL_STREAM")
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output);
        cores.place(&mut full);
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { full.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::TERM))?)) };
        Ok(Self {
            child: full
                .spawn()
                .with_context(|| format!("cannot run {}", first.display()))?,
            program: fs::canonicalize(command.get_program()).unwrap_or_default(),
            wrapped: !wrapper.is_empty(),
        })
    }

    pub fn ensure_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("the server ended early ({status})"),
            None => Ok(()),
        }
    }

    /// The server's main process and then its descendants, without a wrapper that forked it.
    pub fn processes(&self) -> Processes {
        let parents: Vec<(u32, u32)> = numbered_entries("/proc")
            .filter_map(|pid| Some((pid, parent_of(pid)?)))
            .collect();
        let mut family = vec![self.child.id()];
        let mut next = 0;
        while let Some(&member) = family.get(next) {
            let children = parents.iter().filter(|(_, parent)| *parent == member);
            family.extend(children.map(|(pid, _)| pid));
            next += 1;
        }
        if self.wrapped {
            // Under valgrind no process runs the program itself, and the first is the server.
            let is_server = |pid: &u32| {
                fs::read_link(format!("/proc/{pid}/exe")).is_ok_and(|exe| exe == self.program)
            };
            family.drain(..family.iter().position(is_server).unwrap_or(0));
        }
        Processes(family)
    }

    /// Asks the server to end, and waits for it and for a wrapper that has a report to write.
    pub fn stop(&mut self) -> Result<()> {
        self.ensure_running()?;
        // Handles, because the number of a process that has ended may be given out again.
        let handle = |pid: u32| {
            let pid = Pid::from_raw(pid.try_into().ok()?)?;
            pidfd_open(pid, PidfdFlags::empty()).ok().map(File::from)
        };
        let pids = self.processes().0.into_iter().chain([self.child.id()]);
        let handles: Vec<File> = pids.filter_map(handle).collect();
        let main = handles.first().context("cannot get hold of the server")?;
        pidfd_send_signal(main, Signal::TERM)?;
        let deadline = Instant::now() + PATIENCE;
        let mut killed = 0;
        for process in &handles {
            if !readable(process, deadline.saturating_duration_since(Instant::now()))? {
                killed += usize::from(pidfd_send_signal(process, Signal::KILL).is_ok());
            }
        }
        self.child.wait()?;
        ensure!(killed == 0, "the server outlived SIGTERM by {PATIENCE:?}");
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.ensure_running().is_ok()
            && let Err(error) = self.stop()
        {
            eprintln!("{error:#}");
        }
    }
}

fn numbered_entries(folder: &str) -> impl Iterator<Item = u32> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

fn parent_of(pid: u32) -> Option<u32> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    // The name before the last parenthesis may itself hold spaces.
    let (_, fields) = stat.rsplit_once(')')?;
    fields.split_whitespace().nth(1)?.parse().ok()
}

/// The number behind `key` in a file of `Key: number` lines.
pub fn proc_number(path: &str, key: &str) -> Result<u64> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    text.lines()
        .find_map(|line| {
            line.strip_prefix(key)?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        })
        .with_context(|| format!("{path} has no {key}"))
}

/// Unlike the files in /proc, this clock counts nanoseconds and includes threads that have ended.
fn cpu_time(pid: u32) -> Result<Duration> {
    let pid = pid.try_into()?;
    let mut clock = 0;
    let mut time = libc::timespec::default();
    // SAFETY: each call only writes through a pointer to a live local of the right type.
    let read = unsafe {
        libc::clock_getcpuclockid(pid, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    ensure!(read, "process {pid} of the server ended while measured");
    Ok(Duration::new(
        time.tv_sec.try_into()?,
        time.tv_nsec.try_into()?,
    ))
}

pub struct Processes(Vec<u32>);

impl Processes {
    pub fn cpu_time(&self) -> Result<Duration> {
        self.0.iter().map(|&pid| cpu_time(pid)).sum()
    }

    pub fn main_thread(&self) -> Result<ThreadClock> {
        let pid = self.0.first().context("the server has ended")?;
        let path = format!("/proc/{pid}/task/{pid}/schedstat");
        let file = File::open(&path).with_context(|| format!("cannot read {path}"))?;
        Ok(ThreadClock(file))
    }

    pub fn pss_megabytes(&self) -> Result<f64> {
        let pss = |pid| proc_number(&format!("/proc/{pid}/smaps_rollup"), "Pss:");
        let kibibytes: u64 = self.0.iter().map(pss).sum::<Result<_>>()?;
        Ok(kibibytes as f64 * 1024.0 / 1e6)
    }

    pub fn sleeps(&self) -> Sleeps {
        let threads = self.0.iter().flat_map(|pid| {
            numbered_entries(&format!("/proc/{pid}/task")).filter_map(move |thread| {
                let status = format!("/proc/{pid}/task/{thread}/status");
                Some((
                    thread,
                    proc_number(&status, "voluntary_ctxt_switches:").ok()?,
                ))
            })
        });
        Sleeps(threads.collect())
    }
}

/// The CPU time of one thread. While the thread runs, it is up to one tick of the kernel behind.
pub struct ThreadClock(File);

impl ThreadClock {
    pub fn cpu_time(&self) -> Result<Duration> {
        let mut buffer = [0; 80];
        let length = self.0.read_at(&mut buffer, 0)?;
        let nanos = str::from_utf8(&buffer[..length])?.split(' ').next();
        Ok(Duration::from_nanos(nanos.unwrap_or_default().parse()?))
    }
}

/// How often each thread has gone to sleep.
pub struct Sleeps(HashMap<u32, u64>);

impl Sleeps {
    /// A thread that woke has either slept again or ended.
    pub fn wakeups_since(&self, earlier: &Self) -> u64 {
        let before = |thread| earlier.0.get(thread).copied().unwrap_or(0);
        let slept = self.0.iter().map(|(t, now)| now.saturating_sub(before(t)));
        let ended = earlier.0.keys().filter(|t| !self.0.contains_key(t));
        slept.sum::<u64>() + ended.count() as u64
    }
}

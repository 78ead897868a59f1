//! The works: what each one sets up, what load it applies, and which figures it gives.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;

use crate::client::Protocol;
use crate::contestant::Contestant;
use crate::load::{self, Stream};
use crate::report::percentile;
use crate::rig::{Rig, Turn};
use crate::rows::Figure;
use crate::search::Logs;
use crate::{Options, name};

/// How long a load runs before anything beside it is measured.
const WARM_UP: Duration = Duration::from_millis(200);
/// How long a server may take to write out its logs, and to see its last input leave, before it has to be idle.
const SETTLE: Duration = Duration::from_secs(6);
const VIEWERS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Work {
    /// Keystroke echo on one port
    Echo,
    /// A flood from the device to one client
    Down,
    /// A flood from one client to the device
    Up,
    /// 48 busy ports, and echo on one more
    Busy48,
    /// 480 busy ports, and echo on one more
    Busy480,
    /// The time until 480 ports listen
    Start,
    /// 2,000 quiet ports, each of which passes a line both ways
    Quiet,
    /// Wake-ups with 48 quiet ports and their clients
    Idle,
    /// Echo beside a port that floods
    Flood,
    /// Echo beside a busy port with 16 viewers
    Viewers,
    /// Echo beside a port that is in BREAK
    Break,
    /// `echo` over SSH
    SshEcho,
    /// `down` over SSH
    SshDown,
    /// `up` over SSH
    SshUp,
    /// `rackline search` on 1 GB of logs, and echo beside it
    Search,
}

pub type Figures = Vec<(Figure, f64)>;

impl Work {
    fn uses_ssh(self) -> bool {
        matches!(self, Self::SshEcho | Self::SshDown | Self::SshUp)
    }

    pub fn suits(self, who: Contestant) -> bool {
        match who {
            Contestant::Rackline => true,
            _ if self == Self::Search => false,
            Contestant::Sshd => self.uses_ssh(),
            Contestant::Floor => !self.uses_ssh() && self != Self::Break,
            // It sleeps 0.75 s for every 16 ports as it starts, so 2,000 would take 94 s.
            Contestant::Conserver => !self.uses_ssh() && self != Self::Quiet,
            Contestant::Ser2net | Contestant::Tuned => !self.uses_ssh(),
        }
    }

    /// The others are slow, and their answer does not vary.
    pub fn repeats(self, who: Contestant) -> bool {
        !matches!(
            (self, who),
            (Self::Quiet | Self::Idle, _) | (Self::Start, Contestant::Conserver)
        )
    }

    /// The number of clients of each port. Echo is measured on the first.
    fn seats(self) -> Vec<usize> {
        match self {
            Self::Echo | Self::Down | Self::Up | Self::Search => vec![1],
            Self::SshEcho | Self::SshDown | Self::SshUp => vec![1],
            Self::Busy48 => vec![1; 1 + 48],
            Self::Busy480 => vec![1; 1 + 480],
            Self::Start => vec![1; 480],
            Self::Quiet => vec![1; 2000],
            Self::Idle => vec![1; 48],
            Self::Flood | Self::Break => vec![1, 1],
            Self::Viewers => vec![1, VIEWERS],
        }
    }

    fn time(self) -> Duration {
        Duration::from_millis(match self {
            Self::Idle => 4000,
            Self::Busy480 => 2500,
            Self::Busy48 => 1000,
            Self::Flood | Self::Viewers | Self::Break | Self::Quiet => 300,
            _ => 500,
        })
    }

    /// Gives one contestant its turn, in a folder of its own.
    pub fn run(self, who: Contestant, options: &Options) -> Result<Figures> {
        let label = format!("{}-{}", name(&who), name(&self));
        let turn = Turn {
            who,
            protocol: if self.uses_ssh() {
                Protocol::Ssh
            } else {
                who.protocol()
            },
            folder: options.scratch.join("turns").join(&label),
            label,
            options,
        };
        if turn.folder.exists() {
            fs::remove_dir_all(&turn.folder)?;
        }
        fs::create_dir_all(&turn.folder)?;
        let outcome = Rig::start(&turn, &self.seats()).and_then(|rig| {
            let (figures, printed) = self.measure(&rig, &turn)?;
            rig.finish(&turn, printed)?;
            Ok(figures)
        });
        if outcome.is_ok() && !options.keep {
            fs::remove_dir_all(&turn.folder)?;
        }
        outcome.map_err(|error| anyhow!("{error:#} (see {})", turn.folder.display()))
    }

    /// Returns the figures, and how many bytes of load the devices printed.
    fn measure(self, rig: &Rig, turn: &Turn) -> Result<(Figures, usize)> {
        let time = turn.options.time.unwrap_or(self.time());
        let first = &rig.ports[0];
        let echo = || Ok(percentile(&load::echo(first, time)?, 50.0));
        match self {
            Self::Echo | Self::SshEcho => Ok((vec![(Figure::Echo, echo()?)], 0)),
            Self::Down | Self::SshDown => throughput(Stream::to_clients(first), time),
            Self::Up | Self::SshUp => Ok((throughput(Stream::to_device(first), time)?.0, 0)),
            Self::Busy48 | Self::Busy480 => busy(rig, time),
            Self::Start => {
                let times = [
                    (Figure::Listening, rig.listening),
                    (Figure::Working, rig.working),
                ];
                Ok((times.map(|(f, t)| (f, t.as_secs_f64() * 1e3)).into(), 0))
            }
            Self::Quiet => {
                let memory = rig.server.processes().pss_megabytes()?;
                let ports = rig.ports.len() as f64;
                let figures = [(Figure::Ports, ports), (Figure::Memory, memory)];
                Ok(([&figures[..], &[(Figure::Echo, echo()?)]].concat(), 0))
            }
            Self::Idle => {
                sleep(SETTLE);
                let before = rig.server.processes().sleeps();
                sleep(time);
                let wakeups = rig.server.processes().sleeps().wakeups_since(&before);
                Ok((
                    vec![(Figure::Wakeups, wakeups as f64 / time.as_secs_f64())],
                    0,
                ))
            }
            Self::Flood => {
                let stream = Stream::to_clients(&rig.ports[1]);
                let (figures, (printed, _)) = neighbour(|stop| load::flood(stream, stop), echo)?;
                Ok((figures, printed))
            }
            Self::Viewers => {
                let watched = &rig.ports[1..];
                let (figures, (printed, _)) = neighbour(|stop| load::busy(watched, stop), echo)?;
                Ok((figures, printed))
            }
            Self::Search => {
                let logs = Logs::write(turn.folder.join("searched"))?;
                let search = || logs.search(&turn.options.rackline);
                let (grep, (took, memory)) = (logs.grep()?, search()?);
                let searches = |stop: &AtomicBool| {
                    while !stop.load(Relaxed) {
                        search()?;
                    }
                    Ok(())
                };
                let (mut figures, ()) = neighbour(searches, echo)?;
                figures.push((Figure::TimesGrep, took.div_duration_f64(grep)));
                figures.push((Figure::Memory, memory));
                Ok((figures, 0))
            }
            Self::Break => {
                let request = turn.protocol.break_request().context("it has no BREAK")?;
                let breaks = |stop: &_| load::breaks(&rig.ports[1], request, stop);
                let (mut figures, holds) = neighbour(breaks, echo)?;
                figures.push((Figure::Hold, percentile(&holds, 50.0)));
                Ok((figures, 0))
            }
        }
    }
}

/// Runs `load` on a second thread until `measure` is done.
fn under_load<L: Send, M>(
    load: impl FnOnce(&AtomicBool) -> Result<L> + Send,
    measure: impl FnOnce() -> Result<M>,
) -> Result<(L, M)> {
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        let generator = scope.spawn(|| load(&stop));
        sleep(WARM_UP);
        let measured = measure();
        stop.store(true, Relaxed);
        let loaded = generator.join().map_err(|_| anyhow!("the load panicked"))?;
        Ok((loaded?, measured?))
    })
}

fn throughput(stream: Stream, time: Duration) -> Result<(Figures, usize)> {
    let wait = || {
        sleep(time);
        Ok(())
    };
    let ((bytes, took), ()) = under_load(|stop| load::flood(stream, stop), wait)?;
    let rate = bytes as f64 / 1e6 / took.as_secs_f64();
    Ok((vec![(Figure::Rate, rate)], bytes))
}

/// Measures echo alone and then beside `load`, in the same server.
fn neighbour<L: Send>(
    load: impl FnOnce(&AtomicBool) -> Result<L> + Send,
    echo: impl Fn() -> Result<f64>,
) -> Result<(Figures, L)> {
    let alone = echo()?;
    let (loaded, beside) = under_load(load, echo)?;
    let figures = vec![(Figure::Echo, beside), (Figure::Slowdown, beside / alone)];
    Ok((figures, loaded))
}

fn busy(rig: &Rig, time: Duration) -> Result<(Figures, usize)> {
    let processes = rig.server.processes();
    let measure = || {
        let (sleeps, cpu, began) = (processes.sleeps(), processes.cpu_time()?, Instant::now());
        let trips = load::echo(&rig.ports[0], time)?;
        let (cpu, took) = (processes.cpu_time()? - cpu, began.elapsed());
        let wakeups = processes.sleeps().wakeups_since(&sleeps);
        Ok(vec![
            (Figure::Cpu, 100.0 * cpu.div_duration_f64(took)),
            (Figure::Echo, percentile(&trips, 50.0)),
            (Figure::EchoP99, percentile(&trips, 99.0)),
            (Figure::Memory, processes.pss_megabytes()?),
            (Figure::Wakeups, wakeups as f64 / took.as_secs_f64()),
        ])
    };
    let busy_ports = &rig.ports[1..];
    let ((printed, carried), mut figures) =
        under_load(|stop| load::busy(busy_ports, stop), measure)?;
    figures.push((Figure::Carried, carried));
    Ok((figures, printed))
}

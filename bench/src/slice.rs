//! One slice of a work on one server: the load that it applies, and the figures that it gives.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

use crate::keys;
use crate::load::{self, Stream};
use crate::rig::Rig;
use crate::rows::{Figure, Figures};
use crate::search::Logs;
use crate::stats::percentile;
use crate::turn::Turn;
use crate::work::Work;

/// How long a load runs before anything beside it is measured.
pub const WARM_UP: Duration = Duration::from_millis(200);
/// How long a server may take to write out its logs, and to see its last input leave, before it has to be idle.
const SETTLE: Duration = Duration::from_secs(6);
const BURST_BYTES: usize = 200_000;

/// Returns the figures, and how many bytes of load the devices printed.
pub fn measure(rig: &Rig, turn: &Turn) -> Result<(Figures, usize)> {
    let time = turn.time();
    let first = &rig.ports[0];
    let echo = || Ok(percentile(&keys::echo(first, time)?, 50.0));
    match turn.work {
        Work::Echo | Work::SshEcho => Ok((vec![(Figure::Echo, echo()?)], 0)),
        Work::Down | Work::SshDown => throughput(Stream::to_clients(first), time),
        Work::Up | Work::SshUp => Ok((throughput(Stream::to_device(first), time)?.0, 0)),
        Work::Busy48 | Work::Busy480 => busy(rig, time),
        Work::Start => {
            let times = [
                (Figure::Listening, rig.listening),
                (Figure::Working, rig.working),
            ];
            Ok((times.map(|(f, t)| (f, t.as_secs_f64() * 1e3)).into(), 0))
        }
        Work::Quiet => {
            let memory = rig.server.processes().pss_megabytes()?;
            let ports = rig.ports.len() as f64;
            let figures = [(Figure::Ports, ports), (Figure::Memory, memory)];
            Ok(([&figures[..], &[(Figure::Echo, echo()?)]].concat(), 0))
        }
        Work::Idle => {
            sleep(SETTLE.saturating_sub(rig.ready.elapsed()));
            let before = rig.server.processes().sleeps();
            sleep(time);
            let wakeups = rig.server.processes().sleeps().wakeups_since(&before);
            Ok((
                vec![(Figure::Wakeups, wakeups as f64 / time.as_secs_f64())],
                0,
            ))
        }
        Work::Flood => {
            let stream = Stream::to_clients(&rig.ports[1]);
            let (figures, (printed, _)) = neighbour(|stop| load::flood(stream, stop), echo)?;
            Ok((figures, printed))
        }
        Work::Viewers => {
            let watched = &rig.ports[1..];
            let (figures, (printed, _)) = neighbour(|stop| load::busy(watched, stop), echo)?;
            Ok((figures, printed))
        }
        Work::Search => {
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
        Work::Break => {
            let request = turn.protocol.break_request().context("it has no BREAK")?;
            let breaks = |stop: &_| keys::breaks(&rig.ports[1], request, stop);
            let (mut figures, holds) = neighbour(breaks, echo)?;
            figures.push((Figure::Hold, percentile(&holds, 50.0)));
            Ok((figures, 0))
        }
        Work::Burst => burst(rig, time),
        Work::Triggers | Work::Gateway | Work::Bmc | Work::Stalls => {
            bail!("this work sets up a daemon of its own")
        }
    }
}

/// Runs `load` on a second thread until `measure` is done.
pub fn under_load<L: Send, M>(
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
        sleep(time.saturating_sub(WARM_UP));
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
        let (sleeps, began) = (processes.sleeps(), Instant::now());
        let trips = keys::echo(&rig.ports[0], time)?;
        let took = began.elapsed();
        let wakeups = processes.sleeps().wakeups_since(&sleeps);
        Ok(vec![
            (Figure::Echo, percentile(&trips, 50.0)),
            (Figure::EchoP99, percentile(&trips, 99.0)),
            (Figure::Wakeups, wakeups as f64 / took.as_secs_f64()),
        ])
    };
    let busy_ports = &rig.ports[1..];
    let ((printed, carried), mut figures) =
        under_load(|stop| load::busy(busy_ports, stop), measure)?;
    figures.push((Figure::Carried, carried));
    figures.push((Figure::Memory, processes.pss_megabytes()?));
    Ok((figures, printed))
}

fn burst(rig: &Rig, wait: Duration) -> Result<(Figures, usize)> {
    let processes = rig.server.processes();
    sleep(SETTLE);
    let before = processes.pss_megabytes()?;
    let printed = load::burst(&rig.ports, BURST_BYTES)?;
    sleep(wait);
    let after = processes.pss_megabytes()?;
    let figures = vec![
        (Figure::MemoryBefore, before),
        (Figure::Memory, after),
        (Figure::MemoryGrowth, after / before),
    ];
    Ok((figures, printed))
}

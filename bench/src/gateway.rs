//! A gateway with 10,000 RFC 2217 ports, of which every tenth is busy and has a client.

use std::fs;
use std::io::Write;
use std::thread::sleep;
use std::time::Instant;

use anyhow::{Result, ensure};
use rustix::process::{Resource, getrlimit};

use crate::daemon::{Daemon, free_tcp_port};
use crate::devices::Devices;
use crate::rig::Port;
use crate::rows::{Figure, Figures};
use crate::slice::under_load;
use crate::turn::Turn;
use crate::{client, load};

const PORTS: usize = 10_000;
const ONE_IN: usize = 10;
const BUSY: usize = PORTS / ONE_IN;

/// How many of the quiet ports can have a log, which takes a descriptor. The busy ones all do.
fn quiet_logs() -> usize {
    const SPARE: usize = 200;
    // Each port has a connection, and a busy one also a listener, a client and a log.
    let taken = PORTS + 3 * BUSY + SPARE;
    let limit = getrlimit(Resource::Nofile).maximum.unwrap_or(u64::MAX);
    let limit = usize::try_from(limit).unwrap_or(usize::MAX);
    limit.saturating_sub(taken).min(PORTS - BUSY)
}

pub fn measure(turn: &Turn) -> Result<Figures> {
    let empty = Daemon::memory_when_empty(turn)?;
    let listeners = (0..BUSY).map(|_| free_tcp_port());
    let listeners = listeners.collect::<Result<Vec<_>>>()?;
    let mut devices = Devices::open(PORTS, 0)?;
    let quiet_logs = quiet_logs();
    let config = devices.config(|index| match index % ONE_IN {
        0 => format!("raw = {}\n", listeners[index / ONE_IN]),
        _ if index - index / ONE_IN <= quiet_logs => String::new(),
        _ => "log = \"off\"\n".to_owned(),
    });
    let mut daemon = Daemon::start(turn, &config)?;
    devices.serve_until_up(&daemon, 0)?;
    let all_up = daemon.started.elapsed();

    let mut ports = Vec::new();
    for (index, tcp) in (0..).step_by(ONE_IN).zip(listeners) {
        let mut client = client::dial(tcp, &mut daemon.server)?;
        client.write_all(b".")?;
        ports.push((index, tcp, client));
    }
    // Once the echo is back, the client is attached.
    devices.serve_during(|| {
        ports
            .iter()
            .try_for_each(|port| client::read_until(&port.2, ".").map(drop))
    })?;
    let ports = ports.into_iter().map(|(index, tcp, client)| {
        let (device, path) = (devices.take(index)?, devices.all[index].path.clone());
        Ok(Port {
            index,
            device,
            path,
            tcp,
            seats: 1,
            clients: vec![client],
        })
    });
    let ports = ports.collect::<Result<Vec<_>>>()?;

    let processes = daemon.server.processes();
    let measure = || {
        let (cpu, began) = (processes.cpu_time()?, Instant::now());
        sleep(turn.time());
        let share = (processes.cpu_time()? - cpu).div_duration_f64(began.elapsed());
        Ok((100.0 * share, processes.pss_megabytes()?))
    };
    let ((printed, carried), (cpu, memory)) = under_load(|stop| load::busy(&ports, stop), measure)?;

    // A byte that a client misses has already failed the work. These are the daemon's own counts.
    let metrics = daemon.metrics()?;
    let unread = (printed + ports.len()) as f64 - metrics.sum("port_received_bytes_total")?;
    let skipped = metrics.sum("port_skipped_bytes_total")?;
    let unlogged = metrics.sum("port_log_skipped_bytes_total")?;
    let failing = metrics.sum("port_log_faults_total")?;
    ensure!(
        failing == 0.0,
        "logs failed {failing} times (see ulimit -Hn)"
    );
    daemon.server.stop()?;
    let logs = fs::read_dir(turn.folder.join("logs"))?.count();
    Ok(vec![
        (Figure::Working, all_up.as_secs_f64() * 1e3),
        (Figure::Ports, logs as f64),
        (Figure::Memory, memory),
        (Figure::MemoryEach, (memory - empty) * 1e3 / PORTS as f64),
        (Figure::Cpu, cpu),
        (Figure::Carried, carried),
        (Figure::Lost, unread + skipped + unlogged),
    ])
}

//! 480 serial-over-LAN consoles, against the simulated BMCs that `bmcs.py` serves.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::process::Command;
use std::thread::sleep;

use anyhow::{Context, Result, bail, ensure};

use crate::cores::Cores;
use crate::daemon::{Daemon, free_tcp_port, wait_until};
use crate::process::Server;
use crate::rig::port_name;
use crate::rows::{Figure, Figures};
use crate::turn::Turn;

const CONSOLES: usize = 480;
/// In seconds.
const WINDOW: f64 = 0.1;

/// Waits for a line of the simulator's output.
fn line(simulator: &mut Server, output: &Path, number: usize) -> Result<String> {
    let mut line = None;
    wait_until("the simulated BMCs", || {
        let text = fs::read_to_string(output)?;
        let mut lines = text.split_inclusive('\n');
        line = lines
            .nth(number)
            .and_then(|line| line.strip_suffix('\n'))
            .map(String::from);
        simulator
            .ensure_running()
            .context("bmcs.py needs Python's `cryptography`")?;
        Ok(line.is_some())
    })?;
    Ok(line.unwrap_or_default())
}

/// The most of the sorted `times` that lie in one window.
fn most_at_once(times: &[f64]) -> usize {
    let within = |first: usize| times[first..].partition_point(|&t| t < times[first] + WINDOW);
    (0..times.len()).map(within).max().unwrap_or(0)
}

pub fn measure(turn: &Turn) -> Result<Figures> {
    let empty = Daemon::memory_when_empty(turn)?;
    let [python, script] = &turn.options.bmcs[..] else {
        bail!("there is no simulator (start the benchmark with bench/run)");
    };
    let (mut command, output) = (Command::new(python), turn.folder.join("bmcs-output"));
    command.arg("-B").arg(script).arg(CONSOLES.to_string());
    let mut simulator = Server::start(&command, &[], Cores::Load, &output)?;
    let udp_ports = line(&mut simulator, &output, 1)?;
    let login = line(&mut simulator, &output, 0)?;
    let (user, password) = login.split_once(' ').context("bmcs.py gave no login")?;
    let mut private = OpenOptions::new();
    private.write(true).create_new(true).mode(0o600);
    private
        .open(turn.folder.join("password"))?
        .write_all(password.as_bytes())?;

    let mut config =
        format!("[defaults]\nipmi = {{ user = \"{user}\", password_file = \"password\" }}\n");
    for (index, udp) in udp_ports.split(' ').enumerate() {
        let udp: u16 = udp.parse().context("bmcs.py gave no ports")?;
        let (name, tcp) = (port_name(index), free_tcp_port()?);
        config += &format!("[ports.{name}]\ndevice = \"ipmi://127.0.0.1:{udp}\"\ntelnet = {tcp}\n");
    }
    let daemon = Daemon::start(turn, &config)?;
    let logins = line(&mut simulator, &output, 2)?;
    daemon.wait_until_up(CONSOLES)?;
    let all_up = daemon.started.elapsed();
    let logins = logins
        .split(' ')
        .map(str::parse)
        .collect::<Result<Vec<f64>, _>>()?;

    sleep(turn.time());
    let memory = daemon.memory()?;
    let logged = daemon.ask(&["search", "*", "quick brown fox"])?;
    let heard = (0..CONSOLES)
        .filter(|&index| logged.contains(&port_name(index)))
        .count();
    ensure!(
        heard == CONSOLES,
        "only {heard} consoles have their output in a log"
    );
    Ok(vec![
        (Figure::Working, all_up.as_secs_f64() * 1e3),
        (Figure::Logins, most_at_once(&logins) as f64),
        (Figure::MemoryEach, (memory - empty) * 1e3 / CONSOLES as f64),
    ])
}

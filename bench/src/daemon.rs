//! A rackline with a config of a work's own, and the commands and requests that ask it things.

use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::client;
use crate::process::Server;
use crate::rig::free_tcp_ports;
use crate::turn::Turn;

/// The start of every config. It keeps all files in the turn's folder.
pub const SERVER: &str =
    "[server]\nstate_dir = \"state\"\nlog_dir = \"logs\"\ncontrol_socket = \"sock\"\n";
/// How long thousands of ports may take to reach a state.
pub const LONG_PATIENCE: Duration = Duration::from_secs(60);

pub fn free_tcp_port() -> Result<u16> {
    let port = free_tcp_ports(Ipv4Addr::LOCALHOST).next();
    port.context("too few TCP ports are free")
}

/// Runs a program that must succeed, and returns what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {program}"))?;
    let said = String::from_utf8_lossy(&output.stderr);
    let said = said.trim().replace('\n', " ");
    ensure!(output.status.success(), "{program} failed: {said:.300}");
    Ok(String::from_utf8(output.stdout)?)
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    let began = Instant::now();
    while !holds()? {
        ensure!(
            began.elapsed() < LONG_PATIENCE,
            "gave up waiting for {what}"
        );
        sleep(Duration::from_millis(50));
    }
    Ok(())
}

pub fn curl(tcp: u16, path: &str) -> Command {
    let mut command = Command::new("curl");
    command.args(["-q", "-sS", "--fail", "--noproxy", "*", "--max-time", "60"]);
    command.arg(format!("http://127.0.0.1:{tcp}{path}"));
    command
}

/// The text of one scrape.
pub struct Metrics(String);

impl Metrics {
    /// Adds up a metric over its labels. One that is not there is an error, and never a zero.
    pub fn sum(&self, name: &str) -> Result<f64> {
        let values = self.0.lines().filter_map(|line| {
            let rest = line.strip_prefix("rackline_")?.strip_prefix(name)?;
            let rest = rest.starts_with(['{', ' ']).then_some(rest)?;
            rest.rsplit(' ').next()?.parse::<f64>().ok()
        });
        let sum = values.reduce(|a, b| a + b);
        sum.with_context(|| format!("there is no metric rackline_{name}"))
    }
}

pub struct Daemon {
    pub server: Server,
    pub started: Instant,
    binary: PathBuf,
    config: PathBuf,
    metrics: u16,
}

impl Daemon {
    /// `config` goes on from the middle of the `[server]` table.
    pub fn start(turn: &Turn, config: &str) -> Result<Self> {
        let (path, metrics) = (turn.folder.join("rackline.toml"), free_tcp_port()?);
        fs::write(&path, format!("{SERVER}metrics = {metrics}\n{config}"))?;
        let mut command = Command::new(&turn.options.rackline);
        command.args(["serve", "--config"]).arg(&path);
        let started = Instant::now();
        let mut server = turn.start_server(&command, Vec::new())?;
        client::dial(metrics, &mut server)?;
        let binary = turn.options.rackline.clone();
        Ok(Self {
            server,
            started,
            binary,
            config: path,
            metrics,
        })
    }

    /// The memory of a daemon with no ports, in MB.
    pub fn memory_when_empty(turn: &Turn) -> Result<f64> {
        let daemon = Self::start(turn, "")?;
        daemon.metrics()?;
        daemon.memory()
    }

    pub fn memory(&self) -> Result<f64> {
        self.server.processes().pss_megabytes()
    }

    pub fn edit_config(&self, edit: impl FnOnce(String) -> String) -> Result<()> {
        Ok(fs::write(
            &self.config,
            edit(fs::read_to_string(&self.config)?),
        )?)
    }

    /// Runs a command. It names the socket, so that it never reaches another daemon of this host.
    pub fn ask(&self, words: &[&str]) -> Result<String> {
        let mut command = Command::new(&self.binary);
        command.arg("--config").arg(&self.config);
        command
            .arg("--socket")
            .arg(self.config.with_file_name("sock"));
        output(command.args(words))
    }

    pub fn wait_until_up(&self, ports: usize) -> Result<()> {
        let socket = self.config.with_file_name("sock");
        wait_until("the control socket", || Ok(socket.exists()))?;
        wait_until("all ports to be up", || {
            Ok(count_up(&self.ask(&["list"])?) == ports)
        })
    }

    pub fn metrics(&self) -> Result<Metrics> {
        Ok(Metrics(output(&mut curl(self.metrics, "/metrics"))?))
    }
}

/// How many ports are up in the output of `list` or `status`.
pub fn count_up(table: &str) -> usize {
    let states = table.lines().map(|line| line.split_whitespace().nth(1));
    states.filter(|&state| state == Some("up")).count()
}

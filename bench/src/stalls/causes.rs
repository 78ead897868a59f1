//! The causes of stalls: what each sets up and does, and the check that it really happened.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use super::stage::Stage;
use super::{Stall, herd, wall};
use crate::daemon::{count_up, curl, free_tcp_port, output, wait_until};
use crate::devices::Devices;
use crate::text::Cursor;
use crate::triggers;
use crate::turn::Turn;

/// The other ports are remote, since a host has 4096 PTYs unless it is told otherwise.
const MOST_PTYS: usize = 480;
const PROMPT: &str = r"^[\w.-]{1,32}[#>] ?$";
/// How much each port has printed before a search or a wall.
const HISTORY: usize = 16_000;
const NEEDLE: &str = "Kernel panic";

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Cause {
    Nothing,
    Send,
    Reload,
    Tls,
    Status,
    Metrics,
    Search,
    Wall,
    Ssh,
    Restart,
    Dense,
    Chorus,
}

impl Cause {
    pub fn label(self) -> &'static str {
        match self {
            Self::Nothing => "nothing: the machine's own noise",
            Self::Send => "`send` to all ports, with `--expect`",
            Self::Reload => "a reload that changes every trigger",
            Self::Tls => "a herd of TLS clients, with an RSA-4096 key",
            Self::Status => "`status`",
            Self::Metrics => "metrics scrapes",
            Self::Search => "searches of all logs",
            Self::Wall => "a wall in the browser",
            Self::Ssh => "a herd of SSH logins",
            Self::Restart => "a restart of the far end of all ports",
            Self::Dense => "output dense in trigger words",
            Self::Chorus => "the same from all ports at one moment",
        }
    }

    pub fn measure(self, turn: &Turn, ports: usize) -> Result<Stall> {
        let ptys = if self == Self::Restart { 0 } else { MOST_PTYS };
        let devices = Devices::open(ports, ptys)?;
        let plain = |devices| stage(turn, devices, "");
        let time = turn.time();
        match self {
            Self::Nothing => plain(devices)?.during(|_, devices| devices.serve_for(time)),
            Self::Send => send(plain(devices)?, ports),
            Self::Reload => reload(with_triggers(turn, devices)?),
            Self::Tls => herd::tls(turn, devices),
            Self::Status => status(plain(devices)?, ports, time),
            Self::Metrics => metrics(plain(devices)?, ports, time),
            Self::Search => search(turn, devices),
            Self::Wall => {
                let (mut stage, web) = with_web(turn, devices)?;
                stage.during(|_, devices| wall::watch(&web, devices, time))
            }
            Self::Ssh => herd::ssh(turn, devices),
            Self::Restart => restart(plain(devices)?, ports),
            Self::Dense => dense(with_triggers(turn, devices)?, ports, time),
            Self::Chorus => chorus(with_triggers(turn, devices)?, ports),
        }
    }
}

/// `config` goes before the ports' tables.
pub fn stage(turn: &Turn, devices: Devices, config: &str) -> Result<Stage> {
    let config = format!("{config}{}", devices.config(|_| String::new()));
    Stage::start(turn, devices, &config)
}

fn with_triggers(turn: &Turn, devices: Devices) -> Result<Stage> {
    let config = triggers::config(devices.all.len());
    let mut stage = stage(turn, devices, &config)?;
    triggers::fire_own(&mut stage.devices, triggers::ALARM)?;
    Ok(stage)
}

pub struct Web {
    pub tcp: u16,
    /// The header that logs in.
    pub authorization: String,
}

/// A stage with a web listener, on which every port has a history in its log.
fn with_web(turn: &Turn, devices: Devices) -> Result<(Stage, Web)> {
    let printed = output(Command::new(&turn.options.rackline).arg("token"))?;
    let word = |start| {
        let mut words = printed.split([' ', '\n', '"']);
        words
            .find(|word| word.starts_with(start))
            .context("`rackline token` printed no token")
    };
    let (tcp, hash) = (free_tcp_port()?, word("sha256:")?);
    let authorization = format!("Authorization: Bearer {}", word("rl_")?);
    let config = format!("web = {tcp}\n[users.bench]\ntoken_hashes = \"{hash}\"\nread = \"*\"\n");
    let stage = stage(turn, devices, &config)?;
    let history = [
        Cursor::new(0).peek(HISTORY),
        b"\r\n",
        NEEDLE.as_bytes(),
        b"\r\n",
    ];
    stage.devices.print_on_all(&history.concat())?;
    wait_until("the logs", || {
        // It fails while it finds nothing.
        let hits = stage
            .daemon
            .ask(&["search", "p*", NEEDLE])
            .unwrap_or_default();
        Ok(hits.lines().count() == stage.devices.all.len())
    })?;
    Ok((stage, Web { tcp, authorization }))
}

/// Does `action` once, and again until `time` is over.
fn repeat(time: Duration, mut action: impl FnMut() -> Result<()>) -> Result<()> {
    let began = Instant::now();
    loop {
        action()?;
        if began.elapsed() >= time {
            return Ok(());
        }
    }
}

fn ensure_count(what: &str, found: usize, due: usize) -> Result<()> {
    ensure!(found == due, "{found} {what}, and not {due}");
    Ok(())
}

fn send(mut stage: Stage, ports: usize) -> Result<Stall> {
    let words = [
        "send",
        "p*",
        "show clock",
        "--expect",
        PROMPT,
        "--timeout",
        "60s",
    ];
    stage.during(|daemon, devices| {
        let answers = devices.serve_during(|| daemon.ask(&words))?;
        let prompts = answers
            .lines()
            .filter(|line| line.trim_end().ends_with('#'));
        ensure_count("prompts came back", prompts.count(), ports)
    })
}

fn reload(mut stage: Stage) -> Result<Stall> {
    const WORD: &str = "fault";
    stage
        .daemon
        .edit_config(|config| triggers::changed(&config, WORD))?;
    stage.during(|daemon, devices| {
        devices.serve_during(|| daemon.ask(&["reload"]))?;
        // Also part of the stall, in case the new patterns are compiled later.
        triggers::fire_own(devices, WORD)
    })
}

fn status(mut stage: Stage, ports: usize, time: Duration) -> Result<Stall> {
    stage.during(|daemon, _| {
        repeat(time, || {
            ensure_count(
                "ports are up",
                count_up(&daemon.ask(&["status"])?),
                ports + 1,
            )
        })
    })
}

fn metrics(mut stage: Stage, ports: usize, time: Duration) -> Result<Stall> {
    stage.during(|daemon, _| {
        repeat(time, || {
            ensure_count(
                "ports are up",
                daemon.metrics()?.sum("port_up")? as usize,
                ports + 1,
            )
        })
    })
}

/// Through the API, since on the host `rackline search` reads the files without the daemon.
fn search(turn: &Turn, devices: Devices) -> Result<Stall> {
    let (ports, time) = (devices.all.len(), turn.time());
    let (mut stage, web) = with_web(turn, devices)?;
    let mut request = curl(web.tcp, "/api/v1/search");
    request.args(["-H", &web.authorization, "-G", "--data-urlencode"]);
    request.arg(format!("regex={NEEDLE}"));
    stage.during(|_, _| {
        repeat(time, || {
            ensure_count(
                "lines were found",
                output(&mut request)?.matches(NEEDLE).count(),
                ports,
            )
        })
    })
}

fn restart(mut stage: Stage, ports: usize) -> Result<Stall> {
    const DOWNTIME: Duration = Duration::from_secs(1);
    let stall = stage.during(|_, devices| {
        devices.hang_up();
        devices.serve_for(DOWNTIME)?;
        devices.listen()?;
        devices.serve_until_connected()?;
        devices.serve_for(Duration::from_millis(500))
    })?;
    let metrics = stage.daemon.metrics()?;
    ensure_count(
        "devices were lost",
        metrics.sum("port_device_losses_total")? as usize,
        ports,
    )?;
    ensure_count(
        "ports are up again",
        metrics.sum("port_up")? as usize,
        ports + 1,
    )?;
    Ok(stall)
}

fn dense(mut stage: Stage, ports: usize, time: Duration) -> Result<Stall> {
    // In bytes a second: that of 480 ports at 115200 baud, however many ports share it.
    const RATE: u32 = 480 * 11_520;
    let text = triggers::dense_text().repeat(5);
    let spacing = Duration::from_secs(text.len() as u64) / RATE;
    let stall = stage.during(|_, devices| {
        repeat(time, || {
            let texts = (0..ports).map(|index| (index, text.clone()));
            devices.print_in_turn(texts, spacing)
        })
    })?;
    triggers::ensure_all_fired(&stage.daemon, ports)?;
    Ok(stall)
}

fn chorus(mut stage: Stage, ports: usize) -> Result<Stall> {
    let text = triggers::dense_text().repeat(5);
    stage.during(|daemon, devices| {
        let texts = (0..ports).map(|index| (index, text.clone()));
        devices.print_in_turn(texts, Duration::ZERO)?;
        devices.serve_for(Duration::from_secs(2))?;
        triggers::ensure_all_fired(daemon, ports)
    })
}

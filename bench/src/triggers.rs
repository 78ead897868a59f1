//! Twenty triggers that all ports share and one of each port's own, and the memory that they take.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::daemon::{Daemon, LONG_PATIENCE};
use crate::devices::Devices;
use crate::rig::port_name;
use crate::rows::{Figure, Figures};
use crate::text::Cursor;
use crate::turn::Turn;

const PORTS: usize = 480;

/// Each pattern, and a text that it matches.
#[rustfmt::skip]
pub const SHARED: [(&str, &str); 20] = [
    (r"Kernel panic", "Kernel panic"),
    (r"Oops: [0-9a-f]{4}", "Oops: 0002"),
    (r"BUG: soft lockup - CPU#\d+", "BUG: soft lockup - CPU#3"),
    (r"Out of memory: Killed process \d+", "Out of memory: Killed process 812"),
    (r"(?i)machine check", "Machine Check"),
    (r"Call Trace:", "Call Trace:"),
    (r"I/O error, dev \w+", "I/O error, dev sda"),
    (r"EXT4-fs error", "EXT4-fs error"),
    (r"blocked for more than \d+ seconds", "blocked for more than 120 seconds"),
    (r"segfault at [0-9a-f]+", "segfault at 7f3a"),
    (r"%LINK-\d-UPDOWN", "%LINK-3-UPDOWN"),
    (r"%SYS-\d-(RELOAD|RESTART)", "%SYS-5-RELOAD"),
    (r"(?i)fan \d+ fail", "Fan 2 failed"),
    (r"(?i)temperature (warning|critical)", "Temperature critical"),
    (r"Power supply \d+ (lost|failed)", "Power supply 1 lost"),
    (r"Hit any key to stop autoboot", "Hit any key to stop autoboot"),
    (r"rommon \d+ >", "rommon 1 >"),
    (r"Login incorrect", "Login incorrect"),
    (r"emergency (mode|shell)", "emergency mode"),
    (r"watchdog.*reset", "watchdog caused a reset"),
];

/// The word in each port's own pattern.
pub const ALARM: &str = "alarm";
/// What a port's own trigger types. The shared ones type a dot.
const OWN_ANSWER: u8 = b'!';

pub fn config(ports: usize) -> String {
    let shared = SHARED.iter().enumerate().map(|(n, (pattern, _))| {
        format!("[triggers.shared{n}]\nports = \"p*\"\nmatch = '{pattern}'\nsend = \".\"\n")
    });
    let answer = char::from(OWN_ANSWER);
    let own = (0..ports).map(port_name).map(|name| {
        format!("[triggers.{name}]\nports = \"{name}\"\nmatch = '{name} {ALARM} \\d+'\nsend = \"{answer}\"\n")
    });
    shared.chain(own).collect()
}

/// Returns `config` with every pattern changed, and with `word` in the ports' own.
pub fn changed(config: &str, word: &str) -> String {
    let config = config.replace(&format!(" {ALARM} "), &format!(" {word} "));
    config.replace("match = '", &format!("match = 'no {word} at all|"))
}

/// Has each device print a line with `word`, until its own trigger has answered.
pub fn fire_own(devices: &mut Devices, word: &str) -> Result<()> {
    devices.all.iter_mut().for_each(|it| it.typed.clear());
    let began = Instant::now();
    loop {
        let mut silent = Vec::from_iter(0..devices.all.len());
        silent.retain(|&index| !devices.all[index].typed.contains(&OWN_ANSWER));
        let count = silent.len();
        if count == 0 {
            return Ok(());
        }
        ensure!(
            began.elapsed() < LONG_PATIENCE,
            "{count} ports' triggers did not fire"
        );
        let line = |index| (index, format!("\r\n{} {word} 7\r\n", port_name(index)));
        devices.print_in_turn(silent.into_iter().map(line), Duration::from_micros(200))?;
        devices.serve_for(Duration::from_millis(500))?;
    }
}

/// Lines that hold nothing but what the shared triggers look for.
pub fn dense_text() -> String {
    let lines = SHARED
        .chunks(2)
        .map(|pair| format!("{} {}\r\n", pair[0].1, pair[1].1));
    lines.collect()
}

pub fn ensure_all_fired(daemon: &Daemon, ports: usize) -> Result<()> {
    let firings = daemon.metrics()?.sum("trigger_firings_total")?;
    let due = (1 + SHARED.len()) * ports;
    ensure!(
        firings >= due as f64,
        "only {firings} of {due} triggers fired"
    );
    Ok(())
}

/// The memory is taken once every trigger has fired, since an automaton may be built as it is used.
pub fn measure(turn: &Turn) -> Result<Figures> {
    let mut devices = Devices::open(PORTS, PORTS)?;
    let daemon = Daemon::start(turn, &(devices.config(|_| String::new()) + &config(PORTS)))?;
    devices.serve_until_up(&daemon, 0)?;
    fire_own(&mut devices, ALARM)?;
    devices.print_on_all(Cursor::new(0).peek(2000))?;
    devices.print_on_all(dense_text().as_bytes())?;
    devices.serve_for(turn.time())?;
    let memory = daemon.memory()?;
    ensure_all_fired(&daemon, PORTS)?;
    Ok(vec![(Figure::Memory, memory)])
}

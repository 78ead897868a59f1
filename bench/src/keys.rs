//! Keystrokes: their echo, and how long a BREAK holds them back.

use std::fs::File;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::cores::Precedence;
use crate::load::receive;
use crate::process::ThreadClock;
use crate::rig::Port;

/// Sends `prefix` and then `key`, and waits for the key alone to come out at the other end.
fn pass_key(mut from: &File, prefix: &[u8], key: u8, to: &File) -> Result<()> {
    from.write_all(&[prefix, &[key]].concat())?;
    let mut buffer = [0; 128];
    let got = receive(to, &mut buffer)?;
    let (sent, shown) = (char::from(key), got.escape_ascii());
    ensure!(got == [key], "sent \"{sent}\", got \"{shown}\"");
    Ok(())
}

/// Plays the client that types a key, and the device that echoes it. Returns the time in µs.
fn round_trip(port: &Port, key: u8) -> Result<f64> {
    let sent = Instant::now();
    pass_key(port.client(), &[], key, &port.device).context("keystroke")?;
    pass_key(&port.device, &[], key, port.client()).context("echo")?;
    Ok(sent.elapsed().as_secs_f64() * 1e6)
}

/// Types for `time`. Returns each round trip in µs.
pub fn echo(port: &Port, time: Duration) -> Result<Vec<f64>> {
    let _precedence = Precedence::take();
    let began = Instant::now();
    let mut trips = Vec::new();
    for (count, key) in (0..).zip((b'a'..=b'z').cycle()) {
        trips.push(round_trip(port, key)?);
        if began.elapsed() >= time {
            break;
        }
        // An uneven 2 to 6 ms, so that keys meet every phase of the busy ports' cycle.
        sleep(Duration::from_micros(2000 + count * 1543 % 4001));
    }
    Ok(trips)
}

/// Types until `is_done`. Returns the worst round trip, and the most CPU time that the server's
/// thread used during any one, both in µs.
pub fn worst_echo(
    port: &Port,
    thread: &ThreadClock,
    is_done: impl Fn() -> bool,
) -> Result<(f64, f64)> {
    // A stall that begins in this pause seems that much shorter.
    const PAUSE: Duration = Duration::from_millis(1);
    let _precedence = Precedence::take();
    let (mut worst, mut most_work) = (0.0_f64, Duration::ZERO);
    for key in (b'a'..=b'z').cycle() {
        let before = thread.cpu_time()?;
        worst = worst.max(round_trip(port, key)?);
        most_work = most_work.max(thread.cpu_time()? - before);
        if is_done() {
            break;
        }
        sleep(PAUSE);
    }
    Ok((worst, most_work.as_secs_f64() * 1e6))
}

/// Sends a BREAK with a key behind it, and the next when that key arrives, until `stop`.
/// Returns how long each key was held back, in ms.
pub fn breaks(port: &Port, request: &[u8], stop: &AtomicBool) -> Result<Vec<f64>> {
    // A PTY cannot BREAK, so a server that leaves the timing to the driver is done at once.
    const SHORTEST_TURN: Duration = Duration::from_millis(100);
    let mut holds = Vec::new();
    loop {
        let sent = Instant::now();
        pass_key(port.client(), request, b'x', &port.device).context("key after a BREAK")?;
        holds.push(sent.elapsed().as_secs_f64() * 1e3);
        sleep(SHORTEST_TURN.saturating_sub(sent.elapsed()));
        if stop.load(Relaxed) {
            return Ok(holds);
        }
    }
}

//! A pretend server that boots, loses its disk, panics and boots again.

use std::time::Duration;

use super::pretence::Pretence;

const OK: &str = "[\x1b[32m  OK  \x1b[m] ";
const FAILED: &str = "[\x1b[1;31mFAILED\x1b[m] ";

/// A mark, or none for the kernel's time; the text; and the milliseconds until the next line.
const STEPS: [(Option<&str>, &str, u64); 17] = [
    (Some(""), "Loading the kernel of a pretend server ...", 500),
    (None, "Command line: root=/dev/sda2 console=ttyS0", 100),
    (None, "Memory: 65536 MB available", 200),
    (None, "smp: brought up 2 nodes, 32 CPUs", 400),
    (None, "eth0: link up, 25 Gb/s, full duplex", 700),
    (None, "sda: 1875385008 sectors (960 GB)", 300),
    (None, "sda2: mounted as the root file system", 900),
    (Some(OK), "Started the journal.", 400),
    (Some(OK), "Reached the network.", 800),
    (Some(OK), "Started the time service.", 600),
    (Some(OK), "Started the SSH server.", 4000),
    (None, "sda: a command timed out; resetting the link", 3000),
    (None, "I/O error, dev sda, sector 48211968", 200),
    (None, "I/O error, dev sda, sector 48211976", 1500),
    (Some(FAILED), "Could not start the database.", 3000),
    (
        None,
        "Kernel panic - not syncing: the root disk is gone",
        50,
    ),
    (None, "Rebooting in 20 seconds", 20_000),
];

#[derive(Default)]
pub struct BootLoop {
    step: usize,
    uptime: Duration,
}

impl Pretence for BootLoop {
    fn tick(&mut self, out: &mut Vec<u8>) -> Option<Duration> {
        let (mark, text, millis) = STEPS[self.step];
        let time = format!("[{:8.3}] ", self.uptime.as_secs_f32());
        out.extend(format!("{}{text}\r\n", mark.unwrap_or(&time)).bytes());
        let pause = Duration::from_millis(millis);
        (self.step, self.uptime) = match self.step + 1 {
            next if next < STEPS.len() => (next, self.uptime + pause),
            _ => (0, Duration::ZERO),
        };
        Some(pause)
    }

    fn key(&mut self, _: u8, _: &mut Vec<u8>) {}
}

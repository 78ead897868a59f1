//! Decides how much a serial driver is given. What it has cannot be taken back on USB, so it gets
//! only a moment's worth of the line's time, and the rest stays in the port's queue.
//!
//! This does no I/O: the caller passes in the time and what `TIOCOUTQ` says.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::chip::Chip;
use crate::line::Settings;

const MOMENT: Duration = Duration::from_millis(125);
const LEAST_WINDOW: usize = 4;
/// A driver's queue shrinks by whole writes, so the window is filled in this many.
const PIECES: usize = 3;
/// No chip holds more.
const LARGEST_FIFO: usize = 4096;

const PACE_PERIOD: Duration = Duration::from_millis(100);
const TRIAL: Duration = Duration::from_millis(400);

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(40);

pub struct Window {
    chip: Chip,
    line: Settings,
    blocks: Option<Blocks>,
    looked_at: Instant,
    moved_at: Instant,
    /// What the driver held at the last look, and what it was given since.
    queued: usize,
    /// What a line that runs at exactly its rate would still have to send, the chip's FIFO included.
    modelled: f64,
    fifo: usize,
    /// The most that the chip can still hold, since it got each byte before we saw that go.
    in_chip: f64,
    pace: Pace,
    /// Whether the line has been seen to run at its rate. Only then does the model limit writing,
    /// which keeps the chip's FIFO from filling.
    runs_at_its_rate: bool,
    trial: Option<Trial>,
    pause: Duration,
    is_waiting: bool,
}

/// What left in each of the last periods, the current one first.
struct Pace {
    since: Instant,
    left: [usize; 4],
}

/// A measurement of the line while the driver pushes back.
struct Trial {
    since: Instant,
    left: usize,
    held_up: Duration,
}

/// cdc-acm counts a whole buffer for each write, however short.
#[derive(Default)]
struct Blocks {
    size: usize,
    last_writes: VecDeque<usize>,
}

impl Window {
    /// `line` has the rate that the chip really uses.
    pub fn new(chip: Chip, line: Settings, now: Instant) -> Self {
        Self {
            chip,
            line,
            blocks: (chip == Chip::Acm).then(Blocks::default),
            looked_at: now,
            moved_at: now,
            queued: 0,
            modelled: 0.0,
            fifo: chip.fifo(),
            in_chip: 0.0,
            pace: Pace {
                since: now,
                left: [0; 4],
            },
            runs_at_its_rate: false,
            trial: None,
            pause: SHORTEST_PAUSE,
            is_waiting: false,
        }
    }

    pub fn set_line(&mut self, line: Settings) {
        if (line.baud, line.format) != (self.line.baud, self.line.format) {
            (self.runs_at_its_rate, self.trial) = (false, None);
            self.pace.left = [0; 4];
        }
        self.line = line;
    }

    pub fn queued(&self) -> usize {
        self.queued
    }

    fn bytes_in(&self, time: Duration) -> f64 {
        time.as_secs_f64() * 1e6 / self.line.time_to_send(1_000_000).as_secs_f64()
    }

    fn size(&self) -> usize {
        // A FIFO that fills looks like speed too, but not past its size, nor for three periods on end.
        let unexplained = (self.modelled as usize).saturating_sub(self.queued);
        let is_past_fifo = !self.chip.is_bridge() || unexplained > LARGEST_FIFO * 3 / 4;
        let slowest = self.pace.left[1..].iter().min().copied();
        let measured = slowest.filter(|_| is_past_fifo).unwrap_or(0);
        let nominal = self.bytes_in(MOMENT) as usize;
        nominal.max(measured + measured / 5).max(LEAST_WINDOW)
    }

    /// Takes in what `TIOCOUTQ` says now.
    pub fn look(&mut self, now: Instant, reported: usize) {
        let queued = self.blocks.as_mut().map_or(reported, |b| b.bytes(reported));
        let left = std::mem::replace(&mut self.queued, queued).saturating_sub(queued);
        let passed = now - std::mem::replace(&mut self.looked_at, now);
        if left > 0 || queued == 0 {
            self.moved_at = now;
        }
        self.pace.add(now, left);
        let fifo = self.fifo.max(self.chip.fifo()) as f64;
        self.in_chip = fifo.min((self.in_chip - self.bytes_in(passed)).max(0.0) + left as f64);
        self.modelled = (self.modelled - self.bytes_in(passed)).max(0.0);
        self.modelled = self.modelled.min((queued + LARGEST_FIFO) as f64);
        let has_stopped = now - self.moved_at > MOMENT + self.line.time_to_send(LEAST_WINDOW);
        if has_stopped || queued > self.modelled as usize + self.size() / PIECES {
            // The line has been held up, so the FIFO is full.
            self.modelled = (queued + self.fifo) as f64;
            self.in_chip = fifo;
        }
        if self.chip.is_bridge() && !self.runs_at_its_rate {
            let is_held_up = self.is_waiting && queued > 0;
            self.measure(now, left, is_held_up.then_some(passed));
        }
    }

    fn measure(&mut self, now: Instant, left: usize, held_up: Option<Duration>) {
        let Some(trial) = &mut self.trial else {
            self.trial = (held_up.is_some() && left == 0).then_some(Trial {
                since: now,
                left: 0,
                held_up: Duration::ZERO,
            });
            return;
        };
        trial.left += left;
        trial.held_up += held_up.unwrap_or_default();
        let least = TRIAL.max(self.line.time_to_send(64));
        if let Some(trial) = self.trial.take_if(|trial| now - trial.since >= least) {
            let time = now - trial.since;
            let share = trial.left as f64 / self.bytes_in(time);
            if trial.held_up >= time * 3 / 5 && (0.8..=1.2).contains(&share) {
                self.runs_at_its_rate = true;
                self.fifo = (self.modelled as usize).saturating_sub(self.queued);
            }
        }
    }

    /// After a look: how many of `wanted` bytes to write now, or else when to look again.
    pub fn room(&mut self, wanted: usize) -> Result<usize, Instant> {
        let size = self.size();
        let piece = wanted.min(size / PIECES);
        let excess = (self.modelled as usize + piece).saturating_sub(size);
        if self.runs_at_its_rate && excess > 0 {
            self.is_waiting = false;
            return Err(self.looked_at + self.line.time_to_send(excess).min(MOMENT));
        }
        match self.queued + piece <= size {
            true => Ok(piece),
            false => Err(self.wait()),
        }
    }

    /// The driver has no room. Returns when to look again.
    pub fn wait(&mut self) -> Instant {
        if std::mem::replace(&mut self.is_waiting, true) {
            // The kernel's queue may be as small as a page, and must not run empty meanwhile.
            let longest = match self.looked_at - self.moved_at < Duration::from_secs(1) {
                true => self.line.time_to_send(1024),
                false => LONGEST_PAUSE,
            };
            self.pause = (self.pause * 2).min(longest.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
        self.looked_at + self.pause
    }

    pub fn wrote(&mut self, count: usize) {
        self.is_waiting = false;
        if self.queued == 0 {
            self.pause = SHORTEST_PAUSE;
        }
        self.queued += count;
        self.modelled += count as f64;
        if let Some(blocks) = &mut self.blocks {
            blocks.add(count);
        }
    }

    /// The driver has thrown away this many bytes.
    pub fn discarded(&mut self, count: usize) {
        self.modelled = (self.modelled - count as f64).max(0.0);
    }

    /// After a look: how long the last byte may still take to leave the chip, on a line that moves.
    pub fn time_to_empty(&self) -> Duration {
        let bytes = match self.chip.reports_fifo() {
            true => self.modelled,
            false => self.in_chip + self.queued as f64,
        };
        self.line.time_to_send(bytes.ceil() as usize)
    }
}

impl Pace {
    fn add(&mut self, now: Instant, left: usize) {
        self.left[0] += left;
        let passed = now - self.since;
        if passed >= PACE_PERIOD {
            let share = PACE_PERIOD.div_duration_f64(passed);
            self.left[0] = (self.left[0] as f64 * share) as usize;
            self.left.rotate_right(1);
            (self.since, self.left[0]) = (now, 0);
        }
    }
}

impl Blocks {
    const COUNT: usize = 16;

    fn add(&mut self, count: usize) {
        self.last_writes.truncate(Self::COUNT - 1);
        self.last_writes.push_front(count);
    }

    /// The bytes that the newest writes have in the buffers which the driver reports.
    fn bytes(&mut self, reported: usize) -> usize {
        // Each report is a multiple of the buffers' size.
        let mut rest = reported;
        while rest > 0 {
            (self.size, rest) = (rest, self.size % rest);
        }
        let mut buffers = reported.checked_div(self.size).unwrap_or(0);
        let mut bytes = 0;
        for write in &self.last_writes {
            bytes += (*write).min(buffers * self.size);
            buffers = buffers.saturating_sub(write.div_ceil(self.size.max(1)));
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(1);

    /// A driver's queue of writes, a chip's FIFO and a line, under a paste that never ends.
    struct Bench {
        window: Window,
        now: Instant,
        next_look: Instant,
        writes: VecDeque<usize>,
        fifo: f64,
        fifo_size: f64,
        bytes_a_second: f64,
        sent: f64,
        looks: usize,
    }

    impl Bench {
        fn new(chip: Chip, baud: u32, fifo_size: usize) -> Self {
            let (now, default) = (Instant::now(), Settings::default());
            Self {
                window: Window::new(chip, Settings { baud, ..default }, now),
                now,
                next_look: now,
                writes: VecDeque::new(),
                fifo: 0.0,
                fifo_size: fifo_size as f64,
                bytes_a_second: f64::from(baud) / 10.0,
                sent: 0.0,
                looks: 0,
            }
        }

        fn queued(&self) -> usize {
            self.writes.iter().sum()
        }

        fn write(&mut self) {
            loop {
                let (reported, capacity) = match self.window.chip {
                    Chip::Acm => (self.writes.len() * 1280, 16 * 1280),
                    _ => (self.queued(), 4096),
                };
                self.looks += 1;
                self.window.look(self.now, reported);
                match self.window.room(1280) {
                    Ok(count) if reported < capacity => {
                        let count = count.min(capacity - reported);
                        self.writes.push_back(count);
                        self.window.wrote(count);
                    }
                    Ok(_) => return self.next_look = self.window.wait(),
                    Err(later) => return self.next_look = later,
                }
            }
        }

        /// Returns the bytes that went out, and the most that a kick would have had to wait for.
        fn run(&mut self, seconds: u32) -> (f64, f64) {
            let (before, mut most) = (self.sent, 0.0_f64);
            for _ in 0..seconds * 1000 {
                // A timer fires up to a tick late.
                if self.now > self.next_look {
                    self.write();
                }
                most = most.max(self.fifo + self.queued() as f64);
                let can_send = self.bytes_a_second * TICK.as_secs_f64();
                while let Some(&write) = self.writes.front()
                    && self.fifo + write as f64 <= (self.fifo_size + can_send).max(write as f64)
                {
                    self.fifo += write as f64;
                    self.writes.pop_front();
                }
                self.sent += can_send.min(self.fifo);
                self.fifo -= can_send.min(self.fifo);
                self.now += TICK;
            }
            (self.sent - before, most)
        }
    }

    #[test]
    fn a_paste_fills_the_line_and_stays_a_moment_ahead_of_it() {
        for (chip, fifo) in [
            (Chip::Uart, 0),
            (Chip::Acm, 0),
            (Chip::Pl2303, 256),
            (Chip::Cp210x, 640),
            (Chip::Ftdi, 2048),
        ] {
            for baud in [300, 2400, 9600, 115_200, 921_600] {
                let mut bench = Bench::new(chip, baud, fifo);
                let rate = bench.bytes_a_second;
                let settling = 4 + fifo as u32 * 10 / baud;
                let (first, _) = bench.run(settling);
                let (then, ahead) = bench.run(10);
                let share = (first + then) / rate / f64::from(settling + 10);
                assert!(share > 0.98, "{chip:?} at {baud} fills {share}");
                assert!(ahead <= rate / 4.0, "{chip:?} at {baud} is {ahead} ahead");
            }
        }
    }

    #[test]
    fn a_device_that_is_faster_than_its_baud_rate_is_not_held_to_it() {
        for chip in [Chip::Acm, Chip::Ftdi] {
            let mut bench = Bench::new(chip, 9600, 2048);
            bench.bytes_a_second = 800_000.0;
            bench.run(1);
            let (sent, _) = bench.run(2);
            assert!(sent > 0.95 * 1_600_000.0, "{chip:?} sent {sent}");
        }
    }

    #[test]
    fn a_stopped_line_is_looked_at_seldom_and_the_fifo_empties_again_afterwards() {
        let mut bench = Bench::new(Chip::Cp210x, 9600, 640);
        bench.run(3);
        bench.bytes_a_second = 0.0;
        bench.run(3);
        bench.looks = 0;
        let (_, held) = bench.run(4);
        assert!(bench.looks <= 100 && held <= 640.0 + 120.0);
        bench.bytes_a_second = 960.0;
        bench.run(3);
        let (sent, ahead) = bench.run(5);
        assert!(sent > 0.98 * 4800.0 && ahead <= 240.0, "{sent} {ahead}");
    }

    #[test]
    fn the_last_bytes_are_allowed_for_on_a_chip_that_cannot_report_them() {
        let (now, line) = (Instant::now(), Settings::default());
        let mut window = Window::new(Chip::Pl2303, line, now);
        window.wrote(96);
        // The bytes may have reached the chip only just now.
        window.look(now + Duration::from_millis(25), 0);
        assert_eq!(window.time_to_empty().as_millis(), 100);
        window.look(now + Duration::from_millis(75), 0);
        assert_eq!(window.time_to_empty().as_millis() / 5, 10);
    }
}

//! A pretend firmware setup. It draws its screen once, and after that only what changes.

use std::time::Duration;

use super::pretence::Pretence;

const PANEL: &str = "\x1b[0;97;44m";
const BAR: &str = "\x1b[0;30;47m";
const CHOSEN: &str = "\x1b[0;30;46m";
const FIRST_ROW: usize = 6;

const OPTIONS: [(&str, [&str; 2]); 6] = [
    ("First boot device", ["Disk", "Network"]),
    ("Secure boot", ["Enabled", "Disabled"]),
    ("Console redirection", ["COM1", "COM2"]),
    ("After a power loss", ["Stay off", "Power on"]),
    ("Fan profile", ["Quiet", "Full speed"]),
    ("Memory test", ["Quick", "Thorough"]),
];

#[derive(Default)]
pub struct Setup {
    chosen: usize,
    is_changed: [bool; OPTIONS.len()],
    seconds: u32,
    /// The last byte began an arrow key's sequence, or went on with it.
    in_sequence: bool,
}

fn put(out: &mut Vec<u8>, (row, col): (usize, usize), pen: &str, text: &str) {
    out.extend(format!("\x1b[{row};{col}H{pen}{text}\x1b[m").bytes());
}

impl Setup {
    fn draw(&self, out: &mut Vec<u8>) {
        out.extend(b"\x1b[2J\x1b[?25l");
        put(
            out,
            (1, 1),
            BAR,
            &format!("{:^80}", "Pretend Firmware Setup"),
        );
        for row in 2..24 {
            let line = match row {
                2 => format!("┌{:─<78}┐", ""),
                14 => format!("├{:─<78}┤", ""),
                23 => format!("└{:─<78}┘", ""),
                _ => format!("│{:78}│", ""),
            };
            put(out, (row, 1), PANEL, &line);
        }
        put(out, (4, 6), PANEL, "Boot and power");
        put(out, (16, 6), PANEL, "Health");
        let help = "Up and Down choose    Enter changes    ^L draws the screen again";
        put(out, (24, 1), BAR, &format!("{help:^80}"));
        (0..OPTIONS.len()).for_each(|at| self.draw_option(at, out));
    }

    fn draw_option(&self, at: usize, out: &mut Vec<u8>) {
        let (name, values) = OPTIONS[at];
        let value = format!("[{}]", values[usize::from(self.is_changed[at])]);
        let pen = if at == self.chosen { CHOSEN } else { PANEL };
        put(
            out,
            (FIRST_ROW + at, 7),
            pen,
            &format!(" {name:32}{value:34}"),
        );
    }
}

impl Pretence for Setup {
    fn tick(&mut self, out: &mut Vec<u8>) -> Option<Duration> {
        if self.seconds == 0 {
            self.draw(out);
        }
        self.seconds += 1;
        let readings = [
            ("Processor", format!("{} °C", 41 + self.seconds / 7 % 4)),
            ("Fan", format!("{} rpm", 5200 + self.seconds * 37 % 90)),
            ("Time in setup", format!("{} s", self.seconds)),
        ];
        for (row, (name, value)) in (18..).zip(readings) {
            put(out, (row, 8), PANEL, &format!("{name:32}{value:12}"));
        }
        Some(Duration::from_secs(1))
    }

    fn key(&mut self, byte: u8, out: &mut Vec<u8>) {
        let (before, count) = (self.chosen, OPTIONS.len());
        match (std::mem::take(&mut self.in_sequence), byte) {
            (_, 0x1b) | (true, b'[' | b'O') => return self.in_sequence = true,
            (true, b'A') => self.chosen = (before + count - 1) % count,
            (true, b'B') => self.chosen = (before + 1) % count,
            (_, b'\r' | b' ') => self.is_changed[before] ^= true,
            (_, 0x0c) => return self.draw(out),
            _ => return,
        }
        self.draw_option(before, out);
        self.draw_option(self.chosen, out);
    }
}

//! Recognises a reset pulse in the DTR and RTS changes of an RFC 2217 client, for `on_reset`.
//!
//! A pulse begins when RTS is raised while DTR is off. It is complete when RTS drops again, or,
//! in esptool's way into the bootloader, when DTR is raised.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::line::{Change, Settings};

/// A pulse takes a fraction of a second, plus a round trip for each change.
const LONGEST_PULSE: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq)]
pub struct Verdict {
    pub run_sequence: bool,
    /// What to apply to the line, after the sequence if that runs.
    pub change: Change,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Begun,
    /// The sequence runs in place of the rest of the way into the bootloader.
    Replaced,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ResetWatch {
    /// The levels that the client believes in.
    dtr: bool,
    rts: bool,
    #[serde(skip)]
    phase: Option<(Phase, Instant)>,
    /// The next plain pulse is to start the program that was flashed, so it must pass.
    in_bootloader: bool,
}

impl ResetWatch {
    pub fn new(settings: Settings) -> Self {
        Self {
            dtr: settings.dtr,
            rts: settings.rts,
            phase: None,
            in_bootloader: false,
        }
    }

    pub fn judge(&mut self, mut change: Change, now: Instant) -> Verdict {
        self.dtr = change.dtr.unwrap_or(self.dtr);
        self.rts = change.rts.unwrap_or(self.rts);
        self.phase
            .take_if(|(_, since)| now > *since + LONGEST_PULSE);
        let mut run_sequence = false;
        match (self.phase.map(|(phase, _)| phase), self.dtr, self.rts) {
            (None, false, true) if change.rts.is_some() => self.phase = Some((Phase::Begun, now)),
            (Some(Phase::Begun), true, _) => {
                self.phase = Some((Phase::Replaced, now));
                self.in_bootloader = true;
                (run_sequence, change) = (true, Change::default());
            }
            (Some(Phase::Begun), false, false) => {
                self.phase = None;
                run_sequence = !std::mem::take(&mut self.in_bootloader);
            }
            (Some(Phase::Replaced), false, false) => {
                self.phase = None;
                (change.dtr, change.rts) = (Some(false), Some(false));
            }
            (Some(Phase::Replaced), ..) => change = Change::default(),
            _ => {}
        }
        Verdict {
            run_sequence,
            change,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A capital raises a line and a small letter drops it. `*` is the sequence, `.` no change.
    fn outcome(changes: &str) -> String {
        let mut watch = ResetWatch::new(Settings::default());
        let verdicts = changes.chars().map(|letter| {
            let level = |line: char| letter.eq_ignore_ascii_case(&line).then_some(letter != line);
            let change = Change {
                dtr: level('d'),
                rts: level('r'),
                ..Change::default()
            };
            match watch.judge(change, Instant::now()) {
                verdict if verdict.run_sequence => '*',
                verdict if verdict.change.is_empty() => '.',
                _ => letter,
            }
        });
        verdicts.collect()
    }

    #[test]
    fn a_plain_pulse_is_replaced_but_the_levels_of_an_opening_are_not() {
        assert_eq!(outcome("DRdRr"), "DRdR*");
        assert_eq!(outcome("drDR"), "drDR");
    }

    #[test]
    fn the_way_into_the_bootloader_is_replaced_and_the_way_out_passes() {
        assert_eq!(outcome("DRdRdDrDdRdrd"), "DRdRd*..dRdrd");
    }
}

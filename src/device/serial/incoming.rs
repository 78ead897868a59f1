//! Turns what a tty reads into data, BREAKs, gaps and counts of damaged bytes.

use super::chip::{Chip, LINE_BUFFER};
use super::marks::{Marked, Marks};
use crate::device::interface::Arrival;

const SWALLOWED: &str = "the pl2303 driver dropped the output that came together with this BREAK";
/// The kernel holds no more than this for us.
const LONGEST_BACKLOG: usize = 1 << 20;

pub struct Incoming {
    chip: Chip,
    marks: Marks,
    /// While we read what came during a restart: how much that has been.
    backlog: Option<usize>,
    pub damaged: u64,
}

impl Incoming {
    pub fn new(chip: Chip, inherited: bool) -> Self {
        Self {
            chip,
            marks: Marks::default(),
            backlog: inherited.then_some(0),
            damaged: 0,
        }
    }

    pub fn is_in_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    pub fn end_backlog(&mut self, deliver: &mut dyn FnMut(Arrival<'_>)) {
        if self.backlog.take() >= Some(self.chip.full_backlog()) {
            deliver(Arrival::Overflow);
        }
    }

    pub fn take(&mut self, bytes: &[u8], deliver: &mut dyn FnMut(Arrival<'_>)) {
        match self.chip {
            Chip::Pty => deliver(Arrival::Data(bytes)),
            _ => self.decode(bytes, deliver),
        }
        if let Some(total) = &mut self.backlog {
            *total += bytes.len();
            let has_ended = bytes.len() < LINE_BUFFER && *total >= self.chip.full_backlog();
            if has_ended || *total > LONGEST_BACKLOG {
                self.end_backlog(deliver);
            }
        }
    }

    fn decode(&mut self, bytes: &[u8], deliver: &mut dyn FnMut(Arrival<'_>)) {
        let mut breaks_in_a_row = 0;
        self.marks.decode(bytes, &mut |marked| {
            breaks_in_a_row = (breaks_in_a_row + 1) * usize::from(marked == Marked::Break);
            match marked {
                Marked::Data(data) => deliver(Arrival::Data(data)),
                Marked::Damaged(byte) => {
                    self.damaged += 1;
                    deliver(Arrival::Data(&[byte]));
                }
                // pl2303 reports every byte of the USB packet as a BREAK.
                Marked::Break => match (self.chip, breaks_in_a_row) {
                    (Chip::Pl2303, 2) => deliver(Arrival::Gap(SWALLOWED)),
                    (Chip::Pl2303, 3..) => {}
                    _ => deliver(Arrival::Break),
                },
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first letter of each thing that arrives, with a run of data as one.
    fn arrivals(mut incoming: Incoming, reads: &[&[u8]]) -> String {
        let mut seen = Vec::new();
        let mut note = |arrival: Arrival<'_>| seen.push(format!("{arrival:?}").remove(0));
        reads.iter().for_each(|read| incoming.take(read, &mut note));
        incoming.end_backlog(&mut note);
        seen.dedup_by(|one, other| (*one, *other) == ('D', 'D'));
        seen.into_iter().collect()
    }

    #[test]
    fn a_packet_that_pl2303_flags_is_one_break_and_a_gap() {
        let read: &[u8] = b"a\xff\0\0\xff\0\0\xff\0\0b\xff\0\0";
        let on = |chip| arrivals(Incoming::new(chip, false), &[read]);
        assert_eq!(on(Chip::Pl2303), "DBGDB");
        assert_eq!(on(Chip::Ftdi), "DBBBDB");
    }

    #[test]
    fn a_restart_leaves_a_gap_only_if_the_drivers_buffer_may_have_filled() {
        let after = |chip, reads| {
            let page: &[u8] = &[b'x'; 4095];
            arrivals(Incoming::new(chip, true), &vec![page; reads])
        };
        assert_eq!(after(Chip::Ftdi, 1), "DO");
        assert_eq!(after(Chip::Uart, 100), "D");
        assert_eq!(after(Chip::Uart, 150), "DO");
    }
}

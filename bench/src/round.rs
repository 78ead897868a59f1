//! One round of one work: all servers are up at once, and take turns at the load in short slices.
//!
//! In a lap, each has one slice. The order rotates from lap to lap, so that drift in the machine's
//! speed favours none of them, and a ratio is taken within a lap.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;

use crate::contestant::Contestant;
use crate::report::{Lap, Results};
use crate::rig::Rig;
use crate::rows::{Figure, Figures};
use crate::turn::Turn;
use crate::work::Work;
use crate::{Options, bmc, gateway, slice, triggers};

/// How long a server may put off work that its load caused, such as writing its logs.
const AFTERMATH: Duration = Duration::from_millis(1200);

struct Entrant<'a> {
    turn: Turn<'a>,
    rig: Rig,
    printed: usize,
    /// The last slice with busy ports, and the server's CPU time before it.
    unbilled: Option<(Lap, Duration)>,
}

impl<'a> Entrant<'a> {
    fn start(work: Work, who: Contestant, options: &'a Options) -> Result<Self> {
        let turn = Turn::begin(work, who, "", options)?;
        let rig = Rig::start(&turn, &work.seats()).or_else(|error| turn.end(Err(error)))?;
        Ok(Self {
            turn,
            rig,
            printed: 0,
            unbilled: None,
        })
    }

    /// A slice is charged all the CPU time until the server's next, so that work put off counts.
    fn bill(&mut self, results: &mut Results) -> Result<()> {
        if let Some((lap, before)) = self.unbilled.take() {
            let used = self.rig.server.processes().cpu_time()? - before;
            let share = used.div_duration_f64(slice::WARM_UP + self.turn.time());
            let figures = vec![(Figure::Cpu, 100.0 * share)];
            results.record(self.turn.work, self.turn.who, lap, figures);
        }
        Ok(())
    }

    fn take_slice(&mut self, lap: Lap, results: &mut Results) -> Result<()> {
        self.bill(results)?;
        if matches!(self.turn.work, Work::Busy48 | Work::Busy480) {
            self.unbilled = Some((lap, self.rig.server.processes().cpu_time()?));
        }
        let (figures, printed) = slice::measure(&self.rig, &self.turn)?;
        self.printed += printed;
        results.record(self.turn.work, self.turn.who, lap, figures);
        Ok(())
    }

    fn finish(mut self, outcome: Result<()>, results: &mut Results) {
        let outcome = outcome.and_then(|()| self.bill(results));
        let outcome = outcome.and_then(|()| self.rig.finish(&self.turn, self.printed));
        if let Err(error) = self.turn.end(outcome) {
            results.fail(self.turn.work, self.turn.who, &error);
        }
    }
}

fn interleave(
    work: Work,
    laps: &[Lap],
    due: &[Contestant],
    options: &Options,
    results: &mut Results,
) {
    let mut entrants = Vec::new();
    for &who in due {
        match Entrant::start(work, who, options) {
            Ok(entrant) => entrants.push(entrant),
            Err(error) => results.fail(work, who, &error),
        }
    }
    for &lap in laps {
        for mut entrant in std::mem::take(&mut entrants) {
            match entrant.take_slice(lap, results) {
                Ok(()) => entrants.push(entrant),
                Err(error) => entrant.finish(Err(error), results),
            }
        }
        let by = entrants.len().min(1);
        entrants.rotate_left(by);
    }
    if entrants.iter().any(|entrant| entrant.unbilled.is_some()) {
        sleep(AFTERMATH);
    }
    for entrant in entrants {
        entrant.finish(Ok(()), results);
    }
}

pub fn run(work: Work, round: u16, due: &[Contestant], options: &Options, results: &mut Results) {
    let mut alone = |measure: fn(&Turn) -> Result<Figures>| {
        let who = Contestant::Rackline;
        match Turn::begin(work, who, "", options).and_then(|turn| turn.end(measure(&turn))) {
            Ok(figures) => results.record(work, who, (round, 1), figures),
            Err(error) => results.fail(work, who, &error),
        }
    };
    let count = options.slices.unwrap_or(work.slices().0);
    let laps = Vec::from_iter((1..=count).map(|lap| (round, lap)));
    match work {
        Work::Triggers => alone(triggers::measure),
        Work::Gateway => alone(gateway::measure),
        Work::Bmc => alone(bmc::measure),
        _ if work.is_interleaved() => interleave(work, &laps, due, options, results),
        _ => {
            for lap in laps {
                for &who in due.iter().filter(|&&who| lap.1 == 1 || work.repeats(who)) {
                    interleave(work, &[lap], &[who], options, results);
                }
            }
        }
    }
}

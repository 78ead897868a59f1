//! The table of stalls: the worst echo on a quiet port while something happens on all the others.

mod causes;
mod herd;
mod stage;
mod wall;

use std::collections::HashMap;

use anyhow::Context;

use crate::contestant::Contestant;
use crate::report::{Results, print_table, rounded};
use crate::turn::Turn;
use crate::work::Work;
use crate::{Options, chosen_or_all, name};
pub use causes::Cause;

/// In ms.
pub struct Stall {
    echo: f64,
    /// The most CPU time that the consoles' thread used during one echo.
    work: f64,
    /// The daemon's own figure, before the cause and after it.
    loop_delay: [f64; 2],
    /// How long the cause went on.
    took: f64,
}

impl Stall {
    fn cells(&self) -> [String; 3] {
        // The metric is a maximum since the daemon's start, so a smaller delay leaves no trace.
        let [before, after] = self.loop_delay;
        let bound = if after == before { "≤ " } else { "" };
        [
            rounded(self.echo),
            rounded(self.work),
            format!("{bound}{}", rounded(after)),
        ]
    }
}

#[derive(Default)]
pub struct Stalls(HashMap<(Cause, u16), Option<Stall>>);

impl Stalls {
    /// Each has a daemon of its own, so that the loop delay is not that of an earlier cause.
    pub fn run(&mut self, options: &Options, results: &mut Results) {
        let (work, who) = (Work::Stalls, Contestant::Rackline);
        for &ports in &options.ports {
            for cause in chosen_or_all(&options.causes) {
                let part = format!("-{}-{ports}", name(&cause));
                let what = format!("{} at {ports} ports", name(&cause));
                let stall = Turn::begin(work, who, &part, options)
                    .and_then(|turn| turn.end(cause.measure(&turn, ports.into())))
                    .context(what.clone());
                match &stall {
                    Ok(Stall {
                        echo,
                        work,
                        loop_delay: [before, after],
                        took,
                    }) => eprintln!(
                        "{what}: {took:.0} ms, echo {echo:.1} ms, CPU {work:.1} ms, loop delay from {before:.1} to {after:.1} ms"
                    ),
                    Err(error) => results.fail(work, who, error),
                }
                self.0.insert((cause, ports), stall.ok());
            }
        }
    }

    pub fn print(&self, options: &Options) {
        if self.0.is_empty() {
            return;
        }
        let mut head = vec!["during".to_owned()];
        for ports in &options.ports {
            head.push(format!("{ports} ports: worst echo, ms"));
            head.push("CPU in one echo, ms".to_owned());
            head.push("loop delay, ms".to_owned());
        }
        let rows = chosen_or_all(&options.causes).into_iter().map(|cause| {
            let cells = options
                .ports
                .iter()
                .flat_map(|&ports| match self.0.get(&(cause, ports)) {
                    Some(Some(stall)) => stall.cells(),
                    _ => ["failed".to_owned(), String::new(), String::new()],
                });
            [cause.label().to_owned()]
                .into_iter()
                .chain(cells)
                .collect()
        });
        print_table("Stalls", &head, &Vec::from_iter(rows));
    }
}

//! Collects the figures of all rounds, and prints them as Markdown with a verdict on each target.

use std::collections::HashMap;
use std::fs;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;

use crate::contestant::Contestant;
use crate::process::proc_number;
use crate::rows::{Base, Figure, Row, Source, TABLES, Target};
use crate::work::{Figures, Work};
use crate::{Options, name};

/// Interpolates between the two nearest values. There must be at least one.
pub fn percentile(values: &[f64], percent: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = percent / 100.0 * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

fn rounded(value: f64) -> String {
    let decimals = match value {
        0.0 | 100.0.. => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

#[derive(Default)]
pub struct Results {
    samples: HashMap<(Work, Figure, Contestant), Vec<f64>>,
    failures: Vec<(Work, Contestant, String)>,
}

impl Results {
    pub fn record(&mut self, work: Work, who: Contestant, outcome: Result<Figures>) {
        match outcome {
            Ok(figures) => {
                for (figure, value) in figures {
                    self.samples
                        .entry((work, figure, who))
                        .or_default()
                        .push(value);
                }
            }
            Err(error) => self.failures.push((work, who, format!("{error:#}"))),
        }
    }

    pub fn all_passed(&self) -> bool {
        self.failures.is_empty()
    }

    fn failed(&self, source: Source, who: Contestant) -> bool {
        matches!(source, Source::Measured(work, _)
            if self.failures.iter().any(|f| (f.0, f.1) == (work, who)))
    }

    /// One value for each round.
    fn values(&self, source: Source, who: Contestant) -> Option<Vec<f64>> {
        match source {
            Source::Measured(work, figure) => self.samples.get(&(work, figure, who)).cloned(),
            Source::Growth(figure) => {
                let few = self.samples.get(&(Work::Busy48, figure, who))?;
                let many = self.samples.get(&(Work::Busy480, figure, who))?;
                Some(many.iter().zip(few).map(|(many, few)| many / few).collect())
            }
        }
    }

    fn median(&self, source: Source, who: Contestant) -> Option<f64> {
        Some(percentile(&self.values(source, who)?, 50.0))
    }

    fn cell(&self, source: Source, who: Contestant) -> Option<String> {
        if self.failed(source, who) {
            return Some("failed".to_owned());
        }
        let values = self.values(source, who)?;
        let [low, median, high] = [0.0, 50.0, 100.0].map(|p| rounded(percentile(&values, p)));
        Some(if low == high {
            median
        } else {
            format!("{median} ({low}–{high})")
        })
    }

    /// The target in words, rackline's ratio to the peer that it names, and the verdict.
    fn judge(&self, source: Source, target: Target) -> [String; 3] {
        let (sign, factor, base, best): (_, _, _, fn(f64, f64) -> f64) = match target {
            Target::AtMost(factor, base) => ("≤", factor, base, f64::min),
            Target::AtLeast(factor, base) => ("≥", factor, base, f64::max),
        };
        let peers = Contestant::value_variants()
            .iter()
            .filter(|who| who.is_peer());
        let peers = peers.filter_map(|&who| self.median(source, who));
        let (words, reference) = match base {
            Base::BestPeer => (" × best peer", peers.reduce(best)),
            Base::Conserver => (" × conserver", self.median(source, Contestant::Conserver)),
            Base::One => ("", Some(1.0)),
        };
        let goal = format!("{sign} {factor}{words}");
        if self.failed(source, Contestant::Rackline) {
            return [goal, String::new(), "**failed**".to_owned()];
        }
        let Some((ours, reference)) = self.median(source, Contestant::Rackline).zip(reference)
        else {
            return [goal, String::new(), "not compared".to_owned()];
        };
        let ratio = match base {
            Base::One => String::new(),
            _ => format!("{:.2}", ours / reference),
        };
        let limit = factor * reference;
        let verdict = if best(ours, limit) == ours {
            "met".to_owned()
        } else if limit == 0.0 {
            "**missed**".to_owned()
        } else {
            format!(
                "**missed** by {} %",
                rounded((ours / limit - 1.0).abs() * 100.0)
            )
        };
        [goal, ratio, verdict]
    }

    /// Prints the rows and the columns that have a figure.
    fn print_table(&self, title: &str, rows: &[Row]) {
        let mut columns = Contestant::value_variants().to_vec();
        columns.retain(|&who| rows.iter().any(|row| self.cell(row.1, who).is_some()));
        if columns.is_empty() {
            return;
        }
        let names: Vec<_> = columns.iter().map(name).collect();
        println!("### {title}\n");
        println!(
            "| work | {} | target | ratio | verdict |",
            names.join(" | ")
        );
        println!("|{}", " --- |".repeat(columns.len() + 4));
        for &(label, source, target) in rows {
            let cells: Vec<_> = columns.iter().map(|&who| self.cell(source, who)).collect();
            if cells.iter().any(Option::is_some) {
                let verdict = target.map(|target| self.judge(source, target));
                let cells = cells.into_iter().map(Option::unwrap_or_default);
                let cells: Vec<_> = cells.chain(verdict.unwrap_or_default()).collect();
                println!("| {label} | {} |", cells.join(" | "));
            }
        }
        println!();
    }

    pub fn print(&self, options: &Options, took: Duration) {
        for (title, rows) in TABLES {
            self.print_table(title, rows);
        }
        println!(
            "- Figures: median (lowest–highest). Rounds: {}, in {} s. 100 % CPU is one core.",
            options.rounds,
            took.as_secs()
        );
        println!("- Hardware: {}.", hardware());
        println!("- Versions: {}.", versions(options));
        if let Some(wrapper) = &options.wrap {
            println!("- Each server ran under `{wrapper}`, which changes its figures.");
        }
        for (work, who, error) in &self.failures {
            println!("- {} failed `{}`: {error}", name(who), name(work));
        }
    }
}

fn hardware() -> String {
    let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpus
        .lines()
        .find_map(|line| Some(line.strip_prefix("model name")?.split_once(": ")?.1))
        .unwrap_or(std::env::consts::ARCH);
    let guest = if cpus.contains(" hypervisor") {
        " (virtual)"
    } else {
        ""
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let memory = proc_number("/proc/meminfo", "MemTotal:").unwrap_or(0) as f64 / f64::from(1 << 20);
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "{model}, {cores} cores{guest}, {memory:.0} GiB, Linux {}",
        kernel.trim()
    )
}

fn versions(options: &Options) -> String {
    let ours = Command::new(&options.rackline).arg("--version").output();
    let ours = ours.map(|output| output.stdout).unwrap_or_default();
    let ours = String::from_utf8_lossy(&ours);
    let peers = fs::read_to_string(options.scratch.join("peers/versions")).unwrap_or_default();
    let peers = peers.lines().filter(|line| !line.starts_with("lib"));
    let lines: Vec<_> = ours.lines().take(1).chain(peers).collect();
    lines.join(", ").replace('\t', " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Source = Source::Measured(Work::Down, Figure::Rate);

    fn rates() -> Results {
        let mut results = Results::default();
        for (who, rate) in [
            (Contestant::Rackline, 90.0),
            (Contestant::Ser2net, 10.0),
            (Contestant::Conserver, 100.0),
            (Contestant::Floor, 500.0),
        ] {
            results.record(Work::Down, who, Ok(vec![(Figure::Rate, rate)]));
        }
        results
    }

    #[test]
    fn the_best_peer_depends_on_the_direction_and_is_never_the_floor() {
        let judge = |target| rates().judge(RATE, target)[1..].join(" ");
        assert_eq!(
            judge(Target::AtLeast(1.2, Base::BestPeer)),
            "0.90 **missed** by 25.0 %"
        );
        assert_eq!(judge(Target::AtLeast(0.8, Base::BestPeer)), "0.90 met");
        assert_eq!(
            judge(Target::AtMost(1.0, Base::BestPeer)),
            "9.00 **missed** by 800 %"
        );
    }

    #[test]
    fn one_failed_round_outweighs_the_good_ones() {
        let mut results = rates();
        results.record(
            Work::Down,
            Contestant::Rackline,
            Err(anyhow::anyhow!("lost")),
        );
        assert_eq!(
            results.judge(RATE, Target::AtLeast(1.0, Base::One))[2],
            "**failed**"
        );
    }

    #[test]
    fn the_median_of_an_even_count_lies_between_the_middle_values() {
        assert_eq!(percentile(&[4.0, 1.0, 2.0, 9.0], 50.0), 3.0);
    }
}

//! Collects the figures of all slices, and prints them as Markdown with rackline's ratios.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::Error;
use clap::ValueEnum;

use crate::contestant::Contestant;
use crate::cores::Precedence;
use crate::rows::{Figure, Figures, Peer, Row, Source, TABLES};
use crate::stats::{FEWEST_FOR_AN_INTERVAL, interval, percentile};
use crate::work::Work;
use crate::{Options, machine, name};

/// A round, and a lap in it. Each contestant has one slice in a lap, so these pair the samples.
pub type Lap = (u16, u16);
type Samples = BTreeMap<Lap, f64>;

pub fn rounded(value: f64) -> String {
    let decimals = match value {
        0.0 | 100.0.. => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

pub fn print_table(title: &str, head: &[String], rows: &[Vec<String>]) {
    println!("### {title}\n\n| {} |", head.join(" | "));
    println!("|{}", " --- |".repeat(head.len()));
    for row in rows {
        println!("| {} |", row.join(" | "));
    }
    println!();
}

/// Divides the samples of the laps that both have.
fn quotients(above: &Samples, below: &Samples) -> Samples {
    let pairs = above
        .iter()
        .filter_map(|(lap, a)| Some((*lap, a / below.get(lap)?)));
    pairs.filter(|(_, quotient)| quotient.is_finite()).collect()
}

#[derive(Default)]
pub struct Results {
    samples: HashMap<(Work, Figure, Contestant), Samples>,
    failures: Vec<(Work, Contestant, String)>,
}

impl Results {
    pub fn record(&mut self, work: Work, who: Contestant, lap: Lap, figures: Figures) {
        for (figure, value) in figures {
            let samples = self.samples.entry((work, figure, who)).or_default();
            samples.insert(lap, value);
        }
    }

    pub fn fail(&mut self, work: Work, who: Contestant, error: &Error) {
        eprintln!("{} FAILED {}: {error:#}", name(&who), name(&work));
        self.failures.push((work, who, format!("{error:#}")));
    }

    pub fn all_passed(&self) -> bool {
        self.failures.is_empty()
    }

    fn failed(&self, source: Source, who: Contestant) -> bool {
        matches!(source, Source::Measured(work, _)
            if self.failures.iter().any(|f| (f.0, f.1) == (work, who)))
    }

    /// A contestant that failed once has none, whatever its other slices gave.
    fn samples(&self, source: Source, who: Contestant) -> Option<Samples> {
        let samples = match source {
            _ if self.failed(source, who) => return None,
            Source::Measured(work, figure) => self.samples.get(&(work, figure, who))?.clone(),
            Source::Growth(figure) => quotients(
                &self.samples(Source::Measured(Work::Busy480, figure), who)?,
                &self.samples(Source::Measured(Work::Busy48, figure), who)?,
            ),
        };
        (!samples.is_empty()).then_some(samples)
    }

    fn values(&self, source: Source, who: Contestant) -> Option<Vec<f64>> {
        Some(self.samples(source, who)?.into_values().collect())
    }

    fn cell(&self, source: Source, who: Contestant) -> Option<String> {
        if self.failed(source, who) {
            return Some("failed".to_owned());
        }
        let values = self.values(source, who)?;
        let (low, high) = interval(&values);
        let [low, median, high] = [low, percentile(&values, 50.0), high].map(rounded);
        Some(if low == high {
            median
        } else {
            format!("{median} ({low}–{high})")
        })
    }

    fn peer(&self, source: Source, peer: Peer) -> Option<Contestant> {
        let peers = Contestant::value_variants()
            .iter()
            .filter(|who| who.is_peer());
        let medians =
            peers.filter_map(|&who| Some((who, percentile(&self.values(source, who)?, 50.0))));
        match peer {
            Peer::Lowest => Some(medians.min_by(|a, b| a.1.total_cmp(&b.1))?.0),
            Peer::Highest => Some(medians.max_by(|a, b| a.1.total_cmp(&b.1))?.0),
            Peer::Conserver => Some(Contestant::Conserver),
        }
    }

    /// The median of rackline's figure over that of `other` in the same lap.
    fn ratio(&self, source: Source, other: Contestant) -> Option<String> {
        let ours = self.samples(source, Contestant::Rackline)?;
        let ratios = Vec::from_iter(quotients(&ours, &self.samples(source, other)?).into_values());
        let median = (!ratios.is_empty()).then(|| percentile(&ratios, 50.0))?;
        let other = name(&other);
        if ratios.len() < FEWEST_FOR_AN_INTERVAL {
            return Some(format!(
                "{median:.2} × {other}, with too few slices for an interval"
            ));
        }
        // Rounded outward, so that the word agrees with the interval as it is printed.
        let (low, high) = interval(&ratios);
        let (low, high) = ((low * 100.0).floor() / 100.0, (high * 100.0).ceil() / 100.0);
        let tie = if (low..=high).contains(&1.0) {
            ", a tie"
        } else {
            ""
        };
        Some(format!("{median:.2} ({low:.2}–{high:.2}) × {other}{tie}"))
    }

    /// A cell for each contestant, and then the two ratios.
    fn cells(&self, &(_, source, peer): &Row) -> Vec<Option<String>> {
        let figures = Contestant::value_variants()
            .iter()
            .map(|&who| self.cell(source, who));
        let others = [
            peer.and_then(|peer| self.peer(source, peer)),
            peer.and(Some(Contestant::Floor)),
        ];
        figures
            .chain(others.map(|other| self.ratio(source, other?)))
            .collect()
    }

    /// Prints the rows and the columns that have a figure.
    fn print_rows(&self, title: &str, rows: &[Row]) {
        let mut rows = Vec::from_iter(rows.iter().map(|row| (row.0, self.cells(row))));
        rows.retain(|(_, cells)| cells.iter().any(Option::is_some));
        let names = Contestant::value_variants().iter().map(name);
        let ratios = ["ratio to a peer", "ratio to the floor"].map(String::from);
        let mut head = vec!["work".to_owned()];
        let mut lines = Vec::from_iter(rows.iter().map(|(label, _)| vec![label.to_string()]));
        for (column, name) in names.chain(ratios).enumerate() {
            if rows.iter().any(|(_, cells)| cells[column].is_some()) {
                head.push(name);
                for (line, (_, cells)) in lines.iter_mut().zip(&rows) {
                    line.push(cells[column].clone().unwrap_or_default());
                }
            }
        }
        if !lines.is_empty() {
            print_table(title, &head, &lines);
        }
    }

    pub fn print_tables(&self) {
        for (title, rows) in TABLES {
            self.print_rows(title, rows);
        }
    }

    pub fn print_notes(&self, options: &Options, took: Duration) {
        println!(
            "- Figures: median (95 % interval, or the range of fewer than {FEWEST_FOR_AN_INTERVAL} slices). \
             100 % CPU is one core."
        );
        println!("- Rounds: {}, in {} s.", options.rounds, took.as_secs());
        println!("- Hardware: {}.", machine::hardware());
        println!("- Versions: {}.", machine::versions(options));
        if !Precedence::take().granted {
            println!("- The thread that types had no real-time priority.");
        }
        if let Some(cores) = &options.server_cores {
            println!("- The servers ran with `--server-cores {}`.", name(cores));
        }
        if let Some(wrapper) = &options.wrap {
            println!("- Each server ran under `{wrapper}`, which changes its figures.");
        }
        for (work, who, error) in &self.failures {
            println!("- {} failed `{}`: {error}", name(who), name(work));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: Source = Source::Measured(Work::Down, Figure::Rate);

    /// The machine's speed grows from lap to lap. `ours` is rackline's share of conserver's rate.
    fn rates(ours: &[f64]) -> Results {
        let mut results = Results::default();
        for (lap, share) in (1..).zip(ours) {
            for (who, rate) in [
                (Contestant::Rackline, 64.0 * share),
                (Contestant::Ser2net, 8.0),
                (Contestant::Conserver, 64.0),
                (Contestant::Floor, 500.0),
            ] {
                let figures = vec![(Figure::Rate, rate * f64::from(lap))];
                results.record(Work::Down, who, (1, lap), figures);
            }
        }
        results
    }

    fn ratio(ours: &[f64]) -> String {
        rates(ours).ratio(RATE, Contestant::Conserver).unwrap()
    }

    #[test]
    fn the_best_peer_depends_on_the_direction_and_is_never_the_floor() {
        let peer = |peer| name(&rates(&[1.0]).peer(RATE, peer).unwrap());
        assert_eq!(peer(Peer::Highest), "conserver");
        assert_eq!(peer(Peer::Lowest), "ser2net");
    }

    #[test]
    fn drift_in_the_machine_cancels_out_of_a_ratio() {
        assert_eq!(ratio(&[1.25; 6]), "1.25 (1.25–1.25) × conserver");
    }

    #[test]
    fn an_interval_that_includes_one_is_a_tie() {
        let ours = [0.75, 1.25, 1.25, 1.25, 1.25, 1.5];
        assert_eq!(ratio(&ours), "1.25 (0.75–1.50) × conserver, a tie");
    }

    #[test]
    fn five_slices_give_no_interval() {
        assert!(ratio(&[1.25; 5]).contains("too few slices"));
    }

    #[test]
    fn one_failure_outweighs_the_good_slices() {
        let mut results = rates(&[1.0; 6]);
        results.fail(Work::Down, Contestant::Rackline, &anyhow::anyhow!("lost"));
        assert_eq!(results.cell(RATE, Contestant::Rackline).unwrap(), "failed");
        assert_eq!(results.ratio(RATE, Contestant::Conserver), None);
    }
}

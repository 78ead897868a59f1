//! The benchmark's arguments, and the loop that gives each contestant its turn.
//!
//! Each work starts a fresh server on fresh PTYs. A round runs every work on every contestant,
//! and the order of the contestants rotates from round to round, so that drift in the machine's
//! speed favours none of them.

mod client;
mod contestant;
mod load;
mod process;
mod relay;
mod report;
mod rig;
mod rows;
mod search;
mod ssh;
mod text;
mod work;

use std::path::{self, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser, ValueEnum};
use rustix::process::{Resource, getrlimit, setrlimit};

use contestant::Contestant;
use report::Results;
use work::Work;

/// Enough for 2,000 ports with a device, a listener, a client and a log each.
const OPEN_FILES: u64 = 16_384;

#[derive(Parser)]
enum Cli {
    /// Measures rackline beside its peers and prints Markdown tables.
    ///
    /// Exits 1 if a contestant failed a work, as by losing a byte. A missed target is only printed.
    #[command(override_usage = "bench/run [OPTIONS]")]
    Run(Options),
    /// Serves as the floor: relays bytes between devices and loopback TCP ports.
    Relay {
        /// A file with one `TCP-PORT DEVICE` on each line
        ports: PathBuf,
    },
}

#[derive(Args)]
struct Options {
    /// The works to run, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',')]
    works: Vec<Work>,
    /// The contestants to run, separated by commas [default: all]
    #[arg(short, long, value_delimiter = ',')]
    contestants: Vec<Contestant>,
    /// How often each work runs; `quiet`, `idle` and conserver's `start` run once
    #[arg(short, long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Measure for this long, such as `10s`, in place of each work's own time
    #[arg(short, long, value_parser = parse_seconds)]
    time: Option<Duration>,
    /// Run each server under this command, such as 'strace -f -c -o /tmp/{}.txt'
    ///
    /// It is split at spaces, and `{}` becomes CONTESTANT-WORK.
    #[arg(long, value_name = "COMMAND")]
    wrap: Option<String>,
    /// Keep each server's config, output and logs, which otherwise stay only after a failure
    #[arg(long)]
    keep: bool,
    /// The binary to measure; `bench/run` passes it
    #[arg(long, hide = true)]
    rackline: PathBuf,
    /// The folder that holds `peers`, and takes the servers' files; `bench/run` passes it
    #[arg(long, hide = true)]
    scratch: PathBuf,
}

fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds: f64 = text.trim_end_matches('s').parse()?;
    ensure!(
        (0.1..=3600.0).contains(&seconds),
        "give 0.1 to 3600 seconds"
    );
    Ok(Duration::from_secs_f64(seconds))
}

/// The name of a work or a contestant on the command line.
fn name(value: &impl ValueEnum) -> String {
    value
        .to_possible_value()
        .map_or_else(String::new, |value| value.get_name().to_owned())
}

fn chosen_or_all<T: ValueEnum>(chosen: &[T]) -> Vec<T> {
    match chosen {
        [] => T::value_variants().to_vec(),
        _ => chosen.to_vec(),
    }
}

/// The servers inherit the limit, so all have the same one.
fn raise_file_limit() -> Result<()> {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = Some(limit.maximum.map_or(OPEN_FILES, |max| max.min(OPEN_FILES)));
    setrlimit(Resource::Nofile, limit).context("cannot raise the limit on open files")
}

fn run(mut options: Options) -> Result<()> {
    raise_file_limit()?;
    options.scratch = path::absolute(&options.scratch)?;
    let works = chosen_or_all(&options.works);
    let mut contestants = chosen_or_all(&options.contestants);
    ensure!(
        works
            .iter()
            .any(|work| contestants.iter().any(|&who| work.suits(who))),
        "none of these contestants runs these works (sshd runs only the SSH works)"
    );

    let began = Instant::now();
    let mut results = Results::default();
    for round in 1..=options.rounds {
        for &work in &works {
            let is_due = |who| work.suits(who) && (round == 1 || work.repeats(who));
            for &who in contestants.iter().filter(|&&who| is_due(who)) {
                eprint!("round {round}, {}, {}: ", name(&work), name(&who));
                let turn = Instant::now();
                let outcome = work.run(who, &options);
                match &outcome {
                    Ok(figures) => eprintln!("{figures:.1?} in {:.1?}", turn.elapsed()),
                    Err(error) => eprintln!("FAILED: {error:#}"),
                }
                results.record(work, who, outcome);
            }
        }
        contestants.rotate_left(1);
    }
    results.print(&options, began.elapsed());
    ensure!(results.all_passed(), "a contestant failed a work");
    Ok(())
}

fn main() -> ExitCode {
    let outcome = match Cli::parse() {
        Cli::Run(options) => run(options),
        Cli::Relay { ports } => relay::serve(&ports),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("rackline-bench: {error:#}");
            ExitCode::FAILURE
        }
    }
}

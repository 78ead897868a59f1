//! The benchmark's arguments, and the order of its works.

mod bmc;
mod client;
mod comport;
mod contestant;
mod cores;
mod daemon;
mod devices;
mod gateway;
mod keys;
mod load;
mod machine;
mod process;
mod relay;
mod report;
mod rig;
mod round;
mod rows;
mod search;
mod slice;
mod ssh;
mod stalls;
mod stats;
mod text;
mod triggers;
mod turn;
mod work;

use std::path::{self, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser, ValueEnum};
use rustix::process::{Resource, getrlimit, setrlimit};

use contestant::Contestant;
use cores::Cores;
use report::Results;
use stalls::{Cause, Stalls};
use work::Work;

#[derive(Parser)]
enum Cli {
    /// Measures rackline beside its peers and prints Markdown tables.
    ///
    /// Exits 1 if a contestant failed a work, as by losing a byte.
    #[command(override_usage = "bench/run [OPTIONS]")]
    Run(Box<Options>),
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
    /// How often the servers are started anew for each work; `quiet`, `idle`, the large sites and `stalls` run once
    #[arg(short, long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// How many slices each server has in a round, in place of each work's own number
    #[arg(short, long, value_parser = clap::value_parser!(u16).range(1..))]
    slices: Option<u16>,
    /// Measure each slice or stall for this long, such as `10s`, in place of each work's own time
    #[arg(short, long, value_parser = parse_seconds)]
    time: Option<Duration>,
    /// The causes that `stalls` tries, separated by commas [default: all]
    #[arg(long, value_delimiter = ',')]
    causes: Vec<Cause>,
    /// The numbers of ports that `stalls` tries
    #[arg(long, value_delimiter = ',', default_value = "480,4800", value_parser = clap::value_parser!(u16).range(1..))]
    ports: Vec<u16>,
    /// How long the daemon rests before a stall; after `125s`, its loop delay no longer has its start
    #[arg(long, default_value = "0.5s", value_parser = parse_seconds)]
    settle: Duration,
    /// Where the servers run, in place of each work's own choice
    #[arg(long)]
    server_cores: Option<Cores>,
    /// Run each server under this command, such as 'strace -f -c -o /tmp/{}.txt'
    ///
    /// It is split at spaces, and `{}` becomes CONTESTANT-WORK, or rackline-stalls-CAUSE-PORTS.
    #[arg(long, value_name = "COMMAND")]
    wrap: Option<String>,
    /// Keep each server's config, output and logs, which otherwise stay only after a failure
    #[arg(long)]
    keep: bool,
    /// The binary to measure; `bench/run` passes it
    #[arg(long, hide = true)]
    rackline: PathBuf,
    /// The command that serves simulated BMCs; `bench/run` passes it
    #[arg(long, hide = true, num_args = 2)]
    bmcs: Vec<PathBuf>,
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
    // Enough for 10,000 remote ports with a log each.
    const OPEN_FILES: u64 = 32_768;
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = Some(limit.maximum.map_or(OPEN_FILES, |max| max.min(OPEN_FILES)));
    setrlimit(Resource::Nofile, limit).context("cannot raise the limit on open files")
}

fn run(mut options: Options) -> Result<()> {
    raise_file_limit()?;
    cores::pin_load()?;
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
    let mut stalls = Stalls::default();
    for round in 1..=options.rounds {
        for &work in &works {
            let mut due = contestants.clone();
            due.retain(|&who| work.suits(who) && (round == 1 || work.repeats(who)));
            if due.is_empty() {
                continue;
            }
            let began = Instant::now();
            match work {
                Work::Stalls => stalls.run(&options, &mut results),
                _ => round::run(work, round, &due, &options, &mut results),
            }
            eprintln!("round {round}, {}: {:.1?}", name(&work), began.elapsed());
        }
        contestants.rotate_left(1);
    }
    results.print_tables();
    stalls.print(&options);
    results.print_notes(&options, began.elapsed());
    ensure!(results.all_passed(), "a contestant failed a work");
    Ok(())
}

fn main() -> ExitCode {
    let outcome = match Cli::parse() {
        Cli::Run(options) => run(*options),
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

//! `rackline send`.

use std::time::Duration;

use super::{Outcome, Places, print, print_json};
use crate::proto::control::{PortAnswer, Request};
use crate::text::Pattern;

#[derive(clap::Args)]
pub struct Arguments {
    /// A port's name, or a glob such as 'leaf-*'
    ports: String,
    /// What to type
    text: String,
    /// Do not press Enter after it
    #[arg(long)]
    no_enter: bool,
    /// Read each answer until this matches [default: until 1 s of silence]
    #[arg(long, value_name = "REGEX", value_parser = Pattern::new)]
    expect: Option<Pattern>,
    /// How long to wait for the answers: 500ms, 2m, or a number of seconds
    #[arg(long, value_name = "T", default_value = "10s", value_parser = duration)]
    timeout: Duration,
    /// Print {"ports": [{"name", "output", "timed_out", "error"}]}
    #[arg(long)]
    json: bool,
}

fn duration(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).map_err(|error| error.to_string()),
        Err(_) => humantime::parse_duration(text).map_err(|error| error.to_string()),
    }
}

pub fn run(arguments: Arguments, places: &Places) -> Outcome {
    let answers: Vec<PortAnswer> = places.daemon()?.ask(&Request::Send {
        ports: arguments.ports,
        text: arguments.text,
        enter: !arguments.no_enter,
        expect: arguments.expect.map(|pattern| pattern.to_string()),
        timeout_ms: arguments.timeout.as_millis().try_into().unwrap_or(u64::MAX),
    })?;
    if arguments.json {
        print_json(&serde_json::json!({ "ports": answers }))?;
    } else {
        for answer in &answers {
            // Indented, so that a device cannot print what looks like another port's heading.
            let lines = answer.output.lines().map(|line| format!("  {line}\n"));
            print(format!("{}:\n{}", answer.name, lines.collect::<String>()))?;
        }
    }
    let (late, others): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.timed_out);
    let late: Vec<_> = late.iter().map(|answer| answer.name.as_str()).collect();
    let late = (!late.is_empty()).then(|| format!("timed out: {}", late.join(", ")));
    let failed = others
        .iter()
        .filter_map(|a| Some(format!("{}: {}", a.name, a.error.as_ref()?)));
    match failed.chain(late).collect::<Vec<_>>().join("\nrackline: ") {
        none if none.is_empty() => Ok(()),
        failures => Err(failures),
    }
}

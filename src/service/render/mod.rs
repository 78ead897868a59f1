//! A reply as the text that a command prints, on the host and over SSH alike.

mod list;
mod probe;
mod reload;
mod status;

use serde::Serialize;
use serde_json::json;

use super::policy::{self, Ports};
use super::reply::{PortOutcome, Reply};
use super::request::Request;
use super::words::Invocation;
use crate::registry::is_glob;
use crate::sequence::{Finding, PortAnswer};
pub use list::port_lines;

#[derive(Debug, Default)]
pub struct Printout {
    pub stdout: String,
    /// Lines for stderr that do not make the command fail.
    pub warnings: Vec<String>,
    /// And those that do.
    pub failures: Vec<String>,
}

/// `width` is that of the terminal, if there is one.
pub fn render(asked: &Invocation, reply: &Reply, width: Option<u16>) -> Printout {
    let named = match policy::rule(&asked.request).ports {
        Ports::One(name) | Ports::Any(Some(name)) if !is_glob(name) => Some(name),
        _ => None,
    };
    let mut out = Printout::default();
    out.stdout = match reply {
        Reply::Granted => String::new(),
        Reply::Line(line) if asked.json => {
            let outcome = PortOutcome {
                name: named.unwrap_or_default().into(),
                message: Some(line.clone()),
                error: None,
            };
            pretty(&json!({ "ports": [outcome] }))
        }
        Reply::Line(line) => format!("{line}\n"),
        Reply::Status(status) => match (&asked.request, asked.json) {
            (Request::List { .. }, true) => pretty(&list::json(&status.ports)),
            (Request::List { .. }, false) => lines(port_lines(&status.ports)),
            (_, true) => pretty(status),
            (_, false) => {
                let width = width.map_or(usize::MAX, |cols| usize::from(cols).max(20));
                status::text(status, named, width)
            }
        },
        Reply::Answers(answers) => {
            out.failures = unanswered(answers);
            match asked.json {
                true => pretty(&json!({ "ports": answers })),
                false => answers.iter().map(answer).collect(),
            }
        }
        Reply::Outcomes(outcomes) => {
            out.failures = outcomes.iter().filter_map(|o| o.error.clone()).collect();
            match asked.json {
                true => pretty(&json!({ "ports": outcomes })),
                false => lines(outcomes.iter().filter_map(|o| o.message.clone())),
            }
        }
        Reply::Screen(shown) if asked.json => pretty(shown),
        Reply::Screen(shown) => {
            let used = shown.lines.iter().rposition(|line| !line.is_empty());
            lines(shown.lines[..used.map_or(0, |last| last + 1)].to_vec())
        }
        Reply::Probed { probed } => {
            if !probed
                .iter()
                .any(|it| matches!(it.finding, Finding::Found { .. }))
            {
                out.failures.push("no rate was found".into());
            }
            match asked.json {
                true => pretty(&json!({ "ports": probed })),
                false => probed.iter().map(probe::text).collect(),
            }
        }
        Reply::Reloaded(reloaded) => {
            out.warnings = reloaded.warnings.clone();
            match asked.json {
                true => pretty(reloaded),
                false => lines(reload::lines(reloaded)),
            }
        }
    };
    out
}

fn pretty(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).unwrap_or_default() + "\n"
}

fn lines(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| line + "\n").collect()
}

/// Indented, so that a device cannot print what looks like another port's heading.
fn answer(answer: &PortAnswer) -> String {
    let output = answer.output.lines().map(|line| format!("  {line}"));
    format!("{}:\n{}", answer.name, lines(output))
}

fn unanswered(answers: &[PortAnswer]) -> Vec<String> {
    let (late, others): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.timed_out);
    let late: Vec<_> = late.iter().map(|answer| answer.name.as_str()).collect();
    let late = (!late.is_empty()).then(|| format!("timed out: {}", late.join(", ")));
    let failed = others
        .iter()
        .filter_map(|a| Some(format!("{}: {}", a.name, a.error.as_ref()?)));
    failed.chain(late).collect()
}

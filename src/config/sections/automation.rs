//! Reads each `[sequences.NAME]` and `[triggers.NAME]`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::port_names::PortNames;
use super::program::{DEFAULT_TIMEOUT, program};
use super::text::text;
use crate::config::keys::{BAUD, Section};
use crate::config::kit::{MAX_DURATION, Problem, Table, Value, did_you_mean};
use crate::config::model::{Globs, Runners, Sequence, Step, Trigger, TriggerAction};
use crate::config::words;
use crate::line::{BreakLength, Change};
use crate::text::Pattern;

pub type Sequences = BTreeMap<String, Arc<Sequence>>;

const DEFAULT_COOLDOWN: Duration = Duration::from_secs(60);
const LINE_KEYS: [&str; 3] = ["baud", "dtr", "rts"];

pub fn find_sequence(value: Value<'_>, sequences: &Sequences) -> Result<Arc<Sequence>, Problem> {
    let name = value.text()?;
    sequences.get(name).cloned().ok_or_else(|| {
        let hint = did_you_mean(name, sequences.keys().map(String::as_str))
            .unwrap_or_else(|| format!("define it as [sequences.{name}]"));
        let problem = value.problem(format!("unknown sequence `{name}`"));
        problem.hint(hint)
    })
}

pub fn sequence(
    name: &str,
    table: &Table<'_>,
    ports: &PortNames<'_>,
    runners: Option<Runners>,
) -> Sequence {
    let mut steps = Vec::new();
    if let Some(value) = table.require("steps", "[{ break = true }, { send = \"s\" }]") {
        if value.items().is_empty() {
            table.findings.error(value.must_be("one or more steps"));
        }
        let tables = value.list(|item| item.table(&Section::Step));
        steps.extend(tables.iter().filter_map(step));
    }
    Sequence {
        name: name.to_owned(),
        ports: ports_or_all(table, ports),
        steps,
        runners,
    }
}

fn step(table: &Table<'_>) -> Option<Step> {
    let hint =
        "a step has one of send, break, wait, expect, exec and power, or any of baud, dtr and rts";
    let actions = table.known().filter(|entry| entry.key != "timeout");
    let action = only_action(table, actions, hint)?;
    let timeout = timeout(table, action);
    table.findings.accept(match action.key {
        "send" => text(action).map(Step::Send),
        "break" => break_length(action).map(Step::Break),
        "wait" => action.duration(MAX_DURATION).map(Step::Wait),
        "expect" => pattern(action).map(|pattern| Step::Expect { pattern, timeout }),
        "exec" => program(action, timeout).map(Step::Exec),
        "power" => action.word(words::POWER).map(Step::Power),
        _ => Ok(Step::Line(Change {
            baud: table.read("baud", |value| value.number(BAUD)),
            dtr: table.read("dtr", Value::boolean),
            rts: table.read("rts", Value::boolean),
            ..Change::default()
        })),
    })
}

pub fn trigger(
    name: &str,
    table: &Table<'_>,
    ports: &PortNames<'_>,
    sequences: &Sequences,
) -> Option<Trigger> {
    let watched = ports_or_all(table, ports);
    let pattern = table
        .require("match", "\"Kernel panic\"")
        .and_then(|value| table.findings.accept(pattern(value)));
    let mut cooldown = DEFAULT_COOLDOWN;
    table.set("cooldown", &mut cooldown, |value| {
        Ok(value.optional_duration(MAX_DURATION)?.unwrap_or_default())
    });

    let is_action = |entry: &Value<'_>| matches!(entry.key, "send" | "sequence" | "exec");
    let hint = "a trigger has exactly one of send, sequence and exec";
    let value = only_action(table, table.known().filter(is_action), hint)?;
    let timeout = timeout(table, value);
    let action = table.findings.accept(match value.key {
        "send" => text(value).map(TriggerAction::Send),
        "exec" => program(value, timeout).map(TriggerAction::Exec),
        _ => find_sequence(value, sequences).map(TriggerAction::Sequence),
    })?;
    if let TriggerAction::Sequence(sequence) = &action
        && let Some(port) = ports.find(|p| watched.matches(p) && !sequence.ports.matches(p))
    {
        let message = format!(
            "trigger `{name}` watches port `{port}`, where sequence `{}` may not run",
            sequence.name
        );
        let hint = "give the trigger and the sequence the same `ports`";
        table.findings.warn(value.problem(message).hint(hint));
    }
    Some(Trigger {
        name: name.to_owned(),
        ports: watched,
        pattern: pattern?,
        action,
        cooldown,
    })
}

/// The one thing that a step or a trigger does. The keys of the line count as one.
fn only_action<'a>(
    table: &Table<'a>,
    mut actions: impl Iterator<Item = Value<'a>>,
    hint: &str,
) -> Option<Value<'a>> {
    let Some(first) = actions.next() else {
        table.lacks("there is nothing to do here", hint);
        return None;
    };
    let moves_line = |entry: &Value<'_>| LINE_KEYS.contains(&entry.key);
    if let Some(other) = actions.find(|other| !(moves_line(&first) && moves_line(other))) {
        let message = format!("`{}` cannot go with `{}`", other.key, first.key);
        let problem = other.key_place.problem(message);
        table.findings.error(problem.hint(hint));
    }
    Some(first)
}

fn timeout(table: &Table<'_>, action: Value<'_>) -> Duration {
    let timeout = table.read("timeout", |value| {
        if !matches!(action.key, "expect" | "exec") {
            let problem = value.problem(format!("`{}` takes no `timeout`", action.key));
            return Err(problem.hint("only `expect` and `exec` do"));
        }
        value.time_limit()
    });
    timeout.unwrap_or(DEFAULT_TIMEOUT)
}

fn ports_or_all(table: &Table<'_>, ports: &PortNames<'_>) -> Globs {
    match table.get("ports") {
        Some(value) => ports.globs(value),
        None => Globs {
            included: glob::Pattern::new("*").into_iter().collect(),
            excluded: Vec::new(),
        },
    }
}

fn break_length(value: Value<'_>) -> Result<Option<BreakLength>, Problem> {
    if value.raw.as_bool() == Some(true) {
        return Ok(None);
    }
    let length = value.duration(MAX_DURATION)?;
    let millis = u64::try_from(length.as_millis()).unwrap_or(u64::MAX);
    Ok((millis != 0).then(|| value.break_length(millis)))
}

fn pattern(value: Value<'_>) -> Result<Pattern, Problem> {
    Pattern::new(value.text()?).map_err(|error| value.problem(error))
}

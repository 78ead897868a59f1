//! Reads the programs that rackline runs, and what they are given: `exec`, `power` and `vars`.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use toml::de::DeValue;

use crate::config::keys::Section;
use crate::config::kit::{MAX_DURATION, Problem, Value};
use crate::config::model::{Power, Program, Variables};

pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const CYCLE_PAUSE: Duration = Duration::from_secs(5);

fn why_it_cannot_run(program: &Path) -> Option<&'static str> {
    let is_runnable = |file: &Path| {
        file.metadata()
            .is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    if program.is_relative() {
        let folders = std::env::var_os("PATH")?;
        let is_found =
            std::env::split_paths(&folders).any(|folder| is_runnable(&folder.join(program)));
        return (!is_found).then_some("is in no folder of PATH");
    }
    // A folder that is closed to this user may be open to the daemon.
    match program.try_exists().ok()? {
        true => (!is_runnable(program)).then_some("is not executable"),
        false => Some("does not exist"),
    }
}

pub fn program(value: Value<'_>, timeout: Duration) -> Result<Program, Problem> {
    let items = value.items();
    let (true, Some((program, arguments))) = (value.raw.is_array(), items.split_first()) else {
        let hint = "there is no shell; write it as [\"/usr/local/bin/pdu\", \"cycle\"]";
        let problem = value.must_be("a list of a program and its arguments");
        return Err(problem.hint(hint));
    };
    let path: PathBuf = match program.path_text()? {
        name if !name.contains('/') => name.into(),
        _ => program.path()?,
    };
    if let Some(fault) = why_it_cannot_run(&path) {
        let problem = program.problem(format!("the program {} {fault}", path.display()));
        value
            .findings
            .warn(problem.hint("it will fail whenever it is due"));
    }
    let argument = |item: &Value<'_>| match item.text()? {
        text if text.contains('\0') => Err(item.problem("an argument cannot hold a NUL")),
        text => Ok(text.to_owned()),
    };
    Ok(Program {
        path,
        arguments: arguments.iter().map(argument).collect::<Result<_, _>>()?,
        timeout,
    })
}

pub fn power(value: Value<'_>) -> Result<Arc<Power>, Problem> {
    let table = value.table(&Section::Power)?;
    let timeout = table
        .read("timeout", Value::time_limit)
        .unwrap_or(DEFAULT_TIMEOUT);
    let cycle_pause = table.read("cycle_pause", |value| value.duration(MAX_DURATION));
    let keys = ["on", "off", "cycle", "status"];
    if keys.iter().all(|key| table.get(key).is_none()) {
        table.lacks(
            "the `power` table has no program",
            "add `on`, `off` and `status`",
        );
    }
    let [on, off, cycle, status] = keys.map(|key| table.read(key, |value| program(value, timeout)));
    let cycle_pause = cycle_pause.unwrap_or(CYCLE_PAUSE);
    Ok(Arc::new(Power {
        on,
        off,
        cycle,
        status,
        cycle_pause,
    }))
}

/// Adds the table's values to `vars`.
pub fn add_variables(value: Value<'_>, vars: &mut Variables) -> Result<(), Problem> {
    for entry in value.entries()? {
        vars.extend(value.findings.accept(variable(entry)));
    }
    Ok(())
}

fn variable(entry: Value<'_>) -> Result<(String, String), Problem> {
    let name = entry.key;
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        let problem = entry
            .key_place
            .problem(format!("`{name}` cannot be the name of a variable"));
        return Err(problem.hint("use ASCII letters, digits and `_`"));
    }
    let text = match (entry.raw, entry.as_number()) {
        (DeValue::String(text), _) if !text.contains('\0') => text.to_string(),
        (DeValue::Boolean(level), _) => level.to_string(),
        (DeValue::Integer(_), Some(number)) => number.to_string(),
        _ => return Err(entry.must_be("text with no NUL, a whole number, true or false")),
    };
    Ok((format!("RACKLINE_VAR_{}", name.to_ascii_uppercase()), text))
}

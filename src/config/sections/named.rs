//! Finds the named tables of all files, and checks their names.

use std::collections::HashMap;

use super::ranges::{self, Made};
use crate::config::keys::Section;
use crate::config::kit::{Place, Problem, Table, Value};
use crate::text::is_name;

pub type Named<'a> = Vec<(&'a str, Table<'a>)>;

fn entries<'a>(roots: &[Table<'a>], noun: &str) -> Vec<Value<'a>> {
    let key = format!("{noun}s");
    let entries = roots
        .iter()
        .filter_map(|root| root.read(&key, Value::entries));
    entries.flatten().collect()
}

/// The `[NOUNs.NAME]` tables of all files, in order.
pub fn named<'a>(roots: &[Table<'a>], noun: &str, section: &'static Section) -> Named<'a> {
    let mut seen = HashMap::new();
    let table = |entry: Value<'a>| Some((entry.key, table(entry, noun, section, &mut seen)?));
    entries(roots, noun).into_iter().filter_map(table).collect()
}

fn table<'a>(
    entry: Value<'a>,
    noun: &str,
    section: &'static Section,
    seen: &mut HashMap<&'a str, Place>,
) -> Option<Table<'a>> {
    let (name, findings) = (entry.key, entry.findings);
    findings.accept(check_name(name, entry.key_place, noun));
    findings.accept(match seen.insert(name, entry.key_place) {
        Some(first) => {
            let message = format!(
                "{noun} `{name}` is already defined at {}",
                findings.locate(first)
            );
            Err(entry.key_place.problem(message).hint("rename one of them"))
        }
        None => entry.table(section).map_err(|problem| {
            problem.hint(format!(
                "each {noun} has a header of its own: [{noun}s.NAME]"
            ))
        }),
    })
}

/// Each entry of `[ports]`, with the ports that it makes if it is a range.
pub struct PortEntries<'a>(Vec<(Value<'a>, Option<Made<'a>>)>);

impl<'a> PortEntries<'a> {
    pub fn new(roots: &[Table<'a>]) -> Self {
        let mut room = ranges::MAX_BYTES;
        let expand = |entry: Value<'a>| {
            let made = || entry.findings.accept(ranges::expand(entry, &mut room));
            (
                entry,
                ranges::is_range(&entry)
                    .then(made)
                    .map(Option::unwrap_or_default),
            )
        };
        Self(entries(roots, "port").into_iter().map(expand).collect())
    }

    /// A port that is written out adds to the one of its name that a range makes, and keeps that one's place.
    pub fn tables(&self) -> Named<'_> {
        let (mut made, mut written) = (HashMap::new(), HashMap::new());
        let mut all = Vec::new();
        for (entry, range) in &self.0 {
            for (key, raw) in range.iter().flatten() {
                let entry = Value { key, raw, ..*entry };
                all.extend(
                    table(entry, "port", &Section::Port, &mut made)
                        .map(|table| (entry.key, table, true)),
                );
            }
            if range.is_none() {
                all.extend(
                    table(*entry, "port", &Section::Port, &mut written)
                        .map(|table| (entry.key, table, false)),
                );
            }
        }
        let additions = all.extract_if(.., |(name, _, is_made)| {
            !*is_made && made.contains_key(name)
        });
        let mut additions: HashMap<_, _> =
            additions.map(|(name, table, _)| (name, table)).collect();
        for (name, table, _) in &mut all {
            if let Some(addition) = additions.remove(name) {
                addition.known().for_each(ranges::warn_of_number);
                table.add(addition, &["device", "usb", "exec"]);
            }
        }
        all.into_iter()
            .map(|(name, table, _)| (name, table))
            .collect()
    }
}

/// Names become file names, arguments of commands and halves of SSH's `USER:PORT`.
pub fn check_name(name: &str, place: Place, noun: &str) -> Result<(), Problem> {
    let marks = if noun == "user" { "._-@" } else { "._-" };
    if is_name(name, marks) {
        return Ok(());
    }
    let hint = match noun == "port" && name.contains("{n") {
        true => "a range needs its numbers, as in each = \"1-48\"".into(),
        false => format!(
            "use 1 to 64 ASCII letters, digits and any of `{marks}`, and do not start with `.` or `-`"
        ),
    };
    Err(place
        .problem(format!("`{name}` cannot be the name of a {noun}"))
        .hint(hint))
}

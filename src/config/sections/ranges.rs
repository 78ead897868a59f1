//! Makes a table for each number of a port's `each`.

use std::collections::BTreeSet;

use toml::de::DeValue;

use crate::config::kit::{Place, Problem, Value};

const MAX_PORTS: usize = 10_000;
/// What all ranges together may expand to. Each value counts for some bytes besides its text.
pub const MAX_BYTES: usize = 64 << 20;
const VALUE_COST: usize = 128;
const FORMS: &str = "write {n}, {n+7000}, {n-1} or {n:02}";

/// The name and the table of each port. Every value keeps its place in the file.
pub type Made<'a> = Vec<(String, DeValue<'a>)>;

pub fn is_range(entry: &Value<'_>) -> bool {
    entry.raw.get("each").is_some()
}

pub fn expand<'a>(entry: Value<'a>, room: &mut usize) -> Result<Made<'a>, Problem> {
    let each = entry
        .entries()?
        .into_iter()
        .find(|value| value.key == "each");
    let numbers = each.map(numbers).transpose()?.unwrap_or_default();
    expect_repeats(entry);
    let mut ports = Vec::<(String, _)>::new();
    for n in numbers {
        let name = fill_in(entry.key, n).map_err(|why| entry.key_place.problem(why).hint(FORMS))?;
        if ports.first().is_some_and(|(first, _)| *first == name) {
            let problem = entry
                .key_place
                .problem("each port of a range needs a name of its own");
            return Err(problem.hint(format!("put the number in it: [ports.\"{name}{{n}}\"]")));
        }
        let mut table = entry.raw.clone();
        let size = name.len() + fill_all(&mut table, entry.place, n)?;
        *room = room.checked_sub(size).ok_or_else(|| {
            let limit = MAX_BYTES >> 20;
            entry.key_place.problem(format!(
                "the ranges of a config may expand to {limit} MiB in all"
            ))
        })?;
        ports.push((name, table));
    }
    Ok(ports)
}

/// For a value of a port that is written out beside its range.
pub fn warn_of_number(value: Value<'_>) {
    let has_number = |text: &str| fill_in(text, 1).is_ok_and(|filled| filled != text);
    if value.raw.as_str().is_some_and(has_number) {
        let problem = value.problem("{n} is filled in only in the table that has `each`");
        value
            .findings
            .warn(problem.hint("write this port's number out"));
    }
}

fn expect_repeats(value: Value<'_>) {
    value.findings.expect_repeats(value.key_place);
    value.findings.expect_repeats(value.place);
    let parts = match value.raw {
        DeValue::Array(_) => value.items(),
        _ => value.entries().unwrap_or_default(),
    };
    parts.into_iter().for_each(expect_repeats);
}

fn numbers(value: Value<'_>) -> Result<Vec<u32>, Problem> {
    let wrong = || value.must_be("numbers and rising ranges, such as \"1-48\" or \"1-24,33\"");
    if let Some(count) = value.as_number() {
        return Err(wrong().hint(format!("for {count} ports, write each = \"1-{count}\"")));
    }
    let (mut numbers, mut seen) = (Vec::new(), BTreeSet::new());
    for part in value.raw.as_str().ok_or_else(wrong)?.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let [first, last] = [first, last].map(|end| end.trim().parse::<u32>().ok());
        let (first, last) = first
            .zip(last)
            .filter(|(first, last)| first <= last)
            .ok_or_else(wrong)?;
        for n in first..=last {
            if !seen.insert(n) {
                return Err(value.problem(format!("`each` has {n} twice")));
            } else if seen.len() > MAX_PORTS {
                return Err(value.must_be(format_args!("at most {MAX_PORTS} numbers")));
            }
            numbers.push(n);
        }
    }
    Ok(numbers)
}

/// Returns the value's size.
fn fill_all(value: &mut DeValue<'_>, place: Place, n: u32) -> Result<usize, Problem> {
    let parts: Vec<_> = match value {
        DeValue::String(text) => {
            if text.contains("{n") {
                *text = fill_in(text, n)
                    .map_err(|why| place.problem(why).hint(FORMS))?
                    .into();
            }
            return Ok(VALUE_COST + text.len());
        }
        DeValue::Array(items) => items.iter_mut().collect(),
        DeValue::Table(table) => table.iter_mut().map(|(_, value)| value).collect(),
        _ => Vec::new(),
    };
    parts.into_iter().try_fold(VALUE_COST, |size, part| {
        let place = Place::new(place.file, part.span());
        Ok(size + fill_all(part.get_mut(), place, n)?)
    })
}

/// Other braces, such as those of `{name}`, stay as they are.
fn fill_in(mut text: &str, n: u32) -> Result<String, String> {
    let mut filled = String::new();
    while let Some((before, rest)) = text.split_once("{n") {
        filled += before;
        text = match rest.split_once('}') {
            Some((form, rest)) if !form.starts_with(|c: char| c.is_alphanumeric() || c == '_') => {
                filled += &number(form, n)
                    .ok_or_else(|| format!("`{{n{form}}}` gives no number for {n}"))?;
                rest
            }
            _ => {
                filled += "{n";
                rest
            }
        };
    }
    Ok(filled + text)
}

fn number(form: &str, n: u32) -> Option<String> {
    let form = form.replace(' ', "");
    let (offset, width) = match form.split_once(':') {
        Some((offset, width)) => (
            offset,
            width
                .strip_prefix('0')?
                .parse()
                .ok()
                .filter(|&width| width <= 16)?,
        ),
        None => (&*form, 0),
    };
    let offset: i32 = match offset.chars().next() {
        None => 0,
        Some('+' | '-') => offset.parse().ok()?,
        Some(_) => return None,
    };
    Some(format!("{:0width$}", n.checked_add_signed(offset)?))
}

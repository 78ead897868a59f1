//! One table of a config file: finds its keys, and reports those that it should not have.

use toml::de::DeTable;

use super::findings::{Findings, Place, Problem};
use super::value::Value;

/// The keys that a kind of table may have.
pub trait KeySet {
    /// The table's name in messages.
    fn title(&self) -> &'static str;
    fn has(&self, key: &str) -> bool;
    /// What the writer of an entry with an unknown key may have meant.
    fn hint(&self, unknown: Value<'_>) -> String;
}

pub struct Table<'a> {
    pub findings: &'a Findings<'a>,
    /// Where its name stands.
    pub place: Place,
    section: &'static dyn KeySet,
    entries: Vec<Value<'a>>,
}

impl<'a> Value<'a> {
    /// The entries of a table whose keys are names, in the order of the file.
    pub fn entries(self) -> Result<Vec<Self>, Problem> {
        let Some(table) = self.raw.as_table() else {
            let hint = if self.raw.is_array() {
                "a table's header has one pair of brackets, as in [ports.NAME]"
            } else {
                "put its keys under a [header], or in braces: { key = value }"
            };
            return Err(self.must_be("a table").hint(hint));
        };
        Ok(entries(self.findings, self.place.file, table))
    }

    pub fn table(self, section: &'static dyn KeySet) -> Result<Table<'a>, Problem> {
        let entries = self.entries()?;
        Ok(Table::new(self.findings, self.key_place, section, entries))
    }
}

fn entries<'a>(findings: &'a Findings<'a>, file: usize, table: &'a DeTable<'a>) -> Vec<Value<'a>> {
    let mut entries: Vec<_> = table
        .iter()
        .map(|(key, value)| Value {
            findings,
            key: key.get_ref(),
            key_place: Place::new(file, key.span()),
            place: Place::new(file, value.span()),
            raw: value.get_ref(),
        })
        .collect();
    entries.sort_by_key(|entry| entry.key_place);
    entries
}

/// A file's `[server]` entries with no check of their keys, for use before validation.
pub fn server_entries<'a>(findings: &'a Findings<'a>, root: &'a DeTable<'a>) -> Vec<Value<'a>> {
    let server = root.get("server").and_then(|v| v.get_ref().as_table());
    server.map_or_else(Vec::new, |server| entries(findings, 0, server))
}

impl<'a> Table<'a> {
    pub fn root(
        findings: &'a Findings<'a>,
        file: usize,
        root: &'a DeTable<'a>,
        section: &'static dyn KeySet,
    ) -> Self {
        let entries = entries(findings, file, root);
        Self::new(findings, Place::new(file, 0..0), section, entries)
    }

    fn new(
        findings: &'a Findings<'a>,
        place: Place,
        section: &'static dyn KeySet,
        entries: Vec<Value<'a>>,
    ) -> Self {
        for entry in entries.iter().filter(|entry| !section.has(entry.key)) {
            let message = format!("unknown key `{}` in {}", entry.key, section.title());
            findings.error(entry.key_place.problem(message).hint(section.hint(*entry)));
        }
        Self {
            findings,
            place,
            section,
            entries,
        }
    }

    /// Lays another table over this one. Any of `alternatives` replaces the others too.
    pub fn add(&mut self, other: Self, alternatives: &[&str]) {
        let is_same =
            |a: &str, b: &str| a == b || (alternatives.contains(&a) && alternatives.contains(&b));
        self.entries
            .retain(|own| !other.entries.iter().any(|new| is_same(own.key, new.key)));
        self.entries.extend(other.entries);
    }

    /// The entries whose keys are known.
    pub fn known(&self) -> impl Iterator<Item = Value<'a>> {
        let entries = self.entries.iter().copied();
        entries.filter(|entry| self.section.has(entry.key))
    }

    pub fn get(&self, key: &str) -> Option<Value<'a>> {
        debug_assert!(self.section.has(key), "`{key}` is not in the key table");
        self.entries.iter().copied().find(|entry| entry.key == key)
    }

    /// `None` if the key is absent, or if its value is wrong, which is noted as an error.
    pub fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(Value<'a>) -> Result<T, Problem>,
    ) -> Option<T> {
        self.findings.accept(read(self.get(key)?))
    }

    /// The items of a key's list that can be read. An absent key has none.
    pub fn list<T>(&self, key: &str, read: impl FnMut(Value<'a>) -> Result<T, Problem>) -> Vec<T> {
        self.get(key)
            .map(|value| value.list(read))
            .unwrap_or_default()
    }

    /// Overwrites `target` if the table has a good value for it.
    pub fn set<T>(
        &self,
        key: &str,
        target: &mut T,
        read: impl FnOnce(Value<'a>) -> Result<T, Problem>,
    ) {
        if let Some(value) = self.read(key, read) {
            *target = value;
        }
    }

    /// The value of a key that must be there.
    pub fn require(&self, key: &str, example: &str) -> Option<Value<'a>> {
        let value = self.get(key);
        if value.is_none() {
            let message = format!("`{key}` is missing from {}", self.section.title());
            self.lacks(message, format!("add one, as in {key} = {example}"));
        }
        value
    }

    /// Reports that a key is missing, unless an unknown key, likely its typo, was reported.
    pub fn lacks(&self, message: impl Into<String>, hint: impl Into<String>) {
        if self.known().count() == self.entries.len() {
            self.findings.error(self.place.problem(message).hint(hint));
        }
    }
}

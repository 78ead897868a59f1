//! The names and aliases of all ports, and the globs that are held against them.

use std::collections::{BTreeMap, BTreeSet};

use super::named::{Named, check_name};
use crate::config::kit::{Problem, Value, did_you_mean};
use crate::config::model::Globs;

pub struct PortNames<'a> {
    names: BTreeSet<&'a str>,
    /// Each with its port's real name.
    aliases: BTreeMap<&'a str, &'a str>,
}

impl<'a> PortNames<'a> {
    pub fn new(ports: &Named<'a>) -> Self {
        let names = ports.iter().map(|(name, _)| *name).collect();
        let mut all = Self {
            names,
            aliases: BTreeMap::new(),
        };
        for (name, table) in ports {
            table.list("aliases", |alias| all.add_alias(alias, name));
        }
        all
    }

    fn add_alias(&mut self, item: Value<'a>, port: &'a str) -> Result<(), Problem> {
        let alias = item.text()?;
        check_name(alias, item.place, "port")?;
        match self
            .names
            .get(alias)
            .copied()
            .or_else(|| self.aliases.insert(alias, port))
        {
            Some(other) => Err(item.problem(format!("`{alias}` already names port `{other}`"))),
            None => Ok(()),
        }
    }

    pub fn find(&self, test: impl Fn(&str) -> bool) -> Option<&str> {
        self.names.iter().copied().find(|name| test(name))
    }

    /// A whole alias stands for its port. A pattern matches only real names, so no alias can widen a right.
    pub fn globs(&self, value: Value<'_>) -> Globs {
        let mut globs = Globs::default();
        value.list(|item| {
            let text = item.text()?;
            match text.strip_prefix('!') {
                Some(text) => globs.excluded.push(self.glob(text, item)?),
                None => globs.included.push(self.glob(text, item)?),
            }
            Ok(())
        });
        if globs.included.is_empty() && !globs.excluded.is_empty() {
            let problem = value.problem(format!(
                "`{}` only excludes, so it matches no port",
                value.key
            ));
            value
                .findings
                .warn(problem.hint("put \"*\" before the exclusions"));
        }
        globs
    }

    fn glob(&self, text: &str, item: Value<'_>) -> Result<glob::Pattern, Problem> {
        let text = self.aliases.get(text).copied().unwrap_or(text);
        let glob = glob::Pattern::new(text).map_err(|error| {
            item.problem(format!("`{text}` is not a glob: {}", error.msg))
                .hint("a glob has *, ? and [a-z], as in \"lab-*\"")
        })?;
        if !self.names.contains(text) && self.find(|name| glob.matches(name)).is_none() {
            let hint = did_you_mean(text, self.names.iter().copied())
                .unwrap_or_else(|| "a glob must match the whole name of a port".to_owned());
            item.findings
                .warn(item.problem(format!("`{text}` matches no port")).hint(hint));
        }
        Ok(glob)
    }
}

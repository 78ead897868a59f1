//! Reads globs of port names, and warns of those that match no port.

use std::collections::BTreeSet;

use crate::config::kit::{Value, did_you_mean};
use crate::config::model::Globs;

/// The names of all ports, to hold globs against.
pub struct PortNames<'a>(pub BTreeSet<&'a str>);

impl PortNames<'_> {
    pub fn find(&self, test: impl Fn(&str) -> bool) -> Option<&str> {
        self.0.iter().copied().find(|name| test(name))
    }

    pub fn globs(&self, value: Value<'_>) -> Globs {
        Globs(value.list(|item| {
            let text = item.text()?;
            let glob = glob::Pattern::new(text).map_err(|error| {
                item.problem(format!("`{text}` is not a glob: {}", error.msg))
                    .hint("a glob has *, ? and [a-z], as in \"lab-*\"")
            })?;
            if !self.0.contains(text) && self.find(|name| glob.matches(name)).is_none() {
                let hint = did_you_mean(text, self.0.iter().copied())
                    .unwrap_or_else(|| "a glob must match the whole name of a port".to_owned());
                let problem = item.problem(format!("`{text}` matches no port"));
                item.findings.warn(problem.hint(hint));
            }
            Ok(glob)
        }))
    }
}

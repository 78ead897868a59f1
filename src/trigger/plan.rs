//! Finds each port's triggers and compiles them: off the runtime's thread, and once for all ports that share them.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{Config, Trigger};
use crate::error::Result;
use crate::sys::{self, Work};
use crate::text::PatternSet;

const LIMIT: Duration = Duration::from_secs(300);

/// Triggers that are compiled together, by their places in the config.
type Members = Vec<usize>;

pub struct TriggerSet {
    pub triggers: Vec<Arc<Trigger>>,
    pub patterns: Rc<PatternSet>,
}

pub type Compiled = std::result::Result<Rc<TriggerSet>, String>;

#[derive(Default)]
pub struct Plan {
    sets: Vec<Compiled>,
    /// The places in `sets` of each port's.
    ports: HashMap<String, Vec<usize>>,
}

impl Plan {
    pub async fn new(config: &Arc<Config>) -> Result<Self> {
        if config.triggers.is_empty() {
            return Ok(Self::default());
        }
        let own = config.clone();
        let compiling = sys::off_thread(Work::Compute, LIMIT, move || {
            let (sets, ports) = divide(&own);
            let compile = |members: Members| {
                let triggers = Vec::from_iter(members.iter().map(|&at| own.triggers[at].clone()));
                let patterns =
                    Vec::from_iter(triggers.iter().map(|trigger| trigger.pattern.clone()));
                PatternSet::new(&patterns).map(|patterns| (triggers, patterns))
            };
            (Vec::from_iter(sets.into_iter().map(compile)), ports)
        });
        let (sets, ports) = compiling.await?;
        let share = |(triggers, patterns)| {
            Rc::new(TriggerSet {
                triggers,
                patterns: Rc::new(patterns),
            })
        };
        let sets = sets.into_iter().map(|set| set.map(share)).collect();
        Ok(Self { sets, ports })
    }

    pub fn of(&self, port: &str) -> Vec<Compiled> {
        let places = self.ports.get(port).into_iter().flatten();
        places.map(|&at| self.sets[at].clone()).collect()
    }
}

/// A port gets one set for the triggers that it shares and one for its own, so that a trigger of
/// its own does not cost it a copy of all the others.
fn divide(config: &Config) -> (Vec<Members>, HashMap<String, Vec<usize>>) {
    let places: HashMap<_, _> = config
        .ports
        .iter()
        .zip(0..)
        .map(|(port, at)| (&*port.name, at))
        .collect();
    let mut of_ports = vec![[Members::new(), Members::new()]; config.ports.len()];
    for (number, trigger) in config.triggers.iter().enumerate() {
        let watched: Vec<usize> = match &trigger.ports.included[..] {
            // Most name one port, and thousands of those must not each be held against thousands.
            [only] if places.contains_key(only.as_str()) => vec![places[only.as_str()]],
            _ => places.values().copied().collect(),
        };
        let watched = Vec::from_iter(
            watched
                .into_iter()
                .filter(|&at| trigger.ports.matches(&config.ports[at].name)),
        );
        for &at in &watched {
            of_ports[at][usize::from(watched.len() == 1)].push(number);
        }
    }
    let (mut sets, mut known, mut ports) = (Vec::new(), HashMap::new(), HashMap::new());
    for (port, own) in config
        .ports
        .iter()
        .zip(of_ports)
        .filter(|(port, _)| port.enabled)
    {
        let mut place = |members: Members| {
            *known
                .entry(members)
                .or_insert_with_key(|members: &Members| {
                    sets.push(members.clone());
                    sets.len() - 1
                })
        };
        let own = Vec::from_iter(
            own.into_iter()
                .filter(|members| !members.is_empty())
                .map(&mut place),
        );
        ports.insert(port.name.clone(), own);
    }
    (sets, ports)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Sources;

    #[test]
    fn ports_share_one_set_for_the_triggers_that_they_share() {
        let trigger =
            |(at, ports)| format!("[triggers.t{at}]\nports = '{ports}'\nmatch = 'x'\nsend = 'y'\n");
        let triggers =
            String::from_iter(["*", "p1", "p?", "*2"].into_iter().enumerate().map(trigger));
        let text = format!("[ports.'p{{n}}']\neach = '1-3'\nexec = ['cat']\n{triggers}");
        let config = Sources::from_text("/a.toml".as_ref(), &text)
            .parse()
            .unwrap()
            .config;
        let (sets, ports) = divide(&config);
        assert_eq!(sets, [vec![0, 2], vec![1], vec![3]]);
        assert_eq!(
            ["p1", "p2", "p3"].map(|name| &ports[name][..]),
            [&[0, 1][..], &[0, 2], &[0]]
        );
    }
}

//! Names the sequences of some ports, and writes each one once.

use std::collections::HashMap;

use super::literal::{bytes, duration, list, quote, table};
use crate::import::plan::{Port, Sequence, Step};

pub struct Sequences<'a> {
    /// Each with its name and its ports.
    all: Vec<(&'a Sequence, String, Vec<&'a str>)>,
    indexes: HashMap<&'a Sequence, usize>,
}

impl<'a> Sequences<'a> {
    pub fn of(ports: &'a [Port]) -> Self {
        let (mut all, mut indexes) = (Vec::new(), HashMap::new());
        let mut copies = HashMap::<&str, usize>::new();
        for port in ports {
            let of_listeners = port.listeners.iter().map(|listener| &listener.access);
            let hooks = of_listeners.chain([&port.access]);
            let hooks = hooks.flat_map(|access| [&access.on_connect, &access.on_disconnect]);
            for sequence in hooks.flatten().chain(&port.sequences) {
                let index = *indexes.entry(sequence).or_insert_with(|| {
                    let copy = copies.entry(&sequence.name).or_default();
                    *copy += 1;
                    let name = match *copy {
                        1 => sequence.name.clone(),
                        number => format!("{}-{number}", sequence.name),
                    };
                    all.push((sequence, name, Vec::new()));
                    all.len() - 1
                });
                let names = &mut all[index].2;
                if names.last() != Some(&port.name.as_str()) {
                    names.push(port.name.as_str());
                }
            }
        }
        Self { all, indexes }
    }

    /// As a TOML string.
    pub fn name(&self, sequence: &Sequence) -> Option<String> {
        Some(quote(&self.all.get(*self.indexes.get(sequence)?)?.1))
    }

    pub fn tables(&self) -> String {
        let step = |step: &Step| {
            table([match step {
                Step::Send(text) => ("send", bytes(text)),
                Step::Wait(time) => ("wait", duration(*time)),
                Step::Break => ("break", "true".to_owned()),
            }])
        };
        let tables = self.all.iter().map(|(sequence, name, ports)| {
            let ports = list(ports.iter().map(|name| quote(name)));
            let steps = list(sequence.steps.iter().map(step));
            format!("\n[sequences.{name}]\nports = {ports}\nsteps = {steps}\n")
        });
        tables.collect()
    }
}

//! Reads conserver's `conserver.cf`.

mod access;
mod breaks;
mod console;
mod devices;
mod keywords;
mod list;
mod subst;
mod syntax;

use std::collections::HashMap;

use super::plan::Plan;
use super::source::{File, Files, Setting};
use access::{Groups, Hosts};
use breaks::Breaks;
use syntax::Block;

const BLOCKS: [&str; 7] = [
    "access", "break", "config", "console", "default", "group", "task",
];

const ADVICE: &str = "A conserver console has no TCP port of its own, so these ports have no listener yet.\n\
    `rackline connect NAME` reaches them on this host. For other hosts, set `ssh = \"[::]:2222\"`\n\
    under [server], and give each user a key or a password in [users.NAME].";

pub fn recognizes(line: &str) -> bool {
    let first = line.split([' ', '\t', '{']).next().unwrap_or_default();
    BLOCKS.iter().any(|kind| first.eq_ignore_ascii_case(kind))
}

const REPLACED: &str = "a later block of the same name replaces it";

pub fn read(file: &File, files: &mut Files) -> Result<Plan, String> {
    let mut plan = Plan {
        advice: ADVICE,
        ..Plan::default()
    };
    let mut templates = Templates::default();
    let mut groups = Groups::default();
    let mut hosts = Hosts::default();
    let blocks = syntax::parse(file, files)?;
    let breaks = Breaks::read(&blocks, &mut plan.notes);
    let key = |head: &Setting| (head.name.clone(), head.value.to_lowercase());
    let last: HashMap<_, _> = blocks
        .iter()
        .map(|block| key(&block.head))
        .zip(0..)
        .collect();
    for (at, block) in blocks.into_iter().enumerate() {
        let head = &block.head;
        // A later block of the same name replaces this one, and may have taken rights away.
        let is_replaced = last.get(&key(head)) != Some(&at);
        match head.name.as_str() {
            "console" if is_replaced => plan.notes.push(head.dropped(REPLACED)),
            "default" => {
                let settings = templates.expand("default", &block, files)?;
                templates.define(head, settings);
            }
            "console" => {
                let mut settings = templates
                    .copy("default", "*", head, files)?
                    .unwrap_or_default();
                settings.append(&mut templates.expand("default", &block, files)?);
                match console::port(head, &settings, &mut plan.passwords) {
                    Ok(mut port) => {
                        groups.grant(&mut port, &settings, files)?;
                        let chosen = settings.iter().rfind(|setting| setting.name == "break");
                        let chosen = chosen.filter(|setting| !setting.value.is_empty());
                        breaks.give(&mut port, chosen, &settings, files)?;
                        plan.add(port)?;
                    }
                    Err(why) => plan.leave_out(&head.place, &head.value, &why),
                }
            }
            "access" => {
                let settings = templates.expand("access", &block, files)?;
                match is_replaced {
                    true => plan.notes.push(head.dropped(REPLACED)),
                    false => hosts.add_rules(head, &settings, &mut plan.notes),
                }
                templates.define(head, settings);
            }
            "config" => hosts.configure(&block, &mut plan.notes),
            "group" => groups.define(&block, files, &mut plan.notes)?,
            "break" => {}
            "task" => plan
                .notes
                .push(head.dropped("write it as a [sequences.NAME] table")),
            other => {
                let kinds = BLOCKS.join(", ");
                return Err(head.place.says(format!(
                    "`{other}` is not a kind of block; those are {kinds}"
                )));
            }
        }
    }
    let allow = hosts.allowed(&file.place(1), files, &mut plan.notes)?;
    for port in &mut plan.ports {
        files.spend(
            &port.place,
            allow
                .as_ref()
                .map_or(0, |nets| size_of_val(nets.as_slice())),
        )?;
        port.access.allow.clone_from(&allow);
    }
    Ok(plan)
}

/// The blocks that an `include` can name, by kind and name.
#[derive(Default)]
struct Templates(HashMap<(String, String), Vec<Setting>>);

impl Templates {
    fn define(&mut self, head: &Setting, settings: Vec<Setting>) {
        self.0
            .insert((head.name.clone(), head.value.to_lowercase()), settings);
    }

    fn copy(
        &self,
        kind: &str,
        name: &str,
        user: &Setting,
        files: &mut Files,
    ) -> Result<Option<Vec<Setting>>, String> {
        let found = self.0.get(&(kind.to_owned(), name.to_lowercase()));
        found
            .map(|all| {
                all.iter()
                    .map(|setting| files.copy(&user.place, setting))
                    .collect()
            })
            .transpose()
    }

    /// A block's settings, with each `include` replaced by what it names.
    fn expand(&self, kind: &str, block: &Block, files: &mut Files) -> Result<Vec<Setting>, String> {
        let mut all = Vec::new();
        for setting in &block.settings {
            if setting.name != "include" {
                all.push(files.copy(&setting.place, setting)?);
                continue;
            }
            let name = &setting.value;
            let missing = || {
                setting.place.says(format!(
                    "there is no `{kind} {name}` above this line to include"
                ))
            };
            all.append(&mut self.copy(kind, name, setting, files)?.ok_or_else(missing)?);
        }
        Ok(all)
    }
}

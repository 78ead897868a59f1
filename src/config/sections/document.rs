//! Joins the tables of all files into one config, and checks the names that tie them together.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use toml::de::DeTable;

use super::automation::{self, Sequences};
use super::clashes::{Addresses, Devices};
use super::listener::Scope;
use super::port::PortReader;
use super::port_names::PortNames;
use super::{server, user};
use crate::config::keys::Section;
use crate::config::kit::{Findings, Problem, Table, Value};
use crate::config::model::{Config, Open, PortConfig, Trigger, User};

const MAX_NAME: usize = 64;

/// The result is only whole if `findings` has no errors afterwards.
pub fn read<'a>(
    findings: &'a Findings<'a>,
    documents: &'a [DeTable<'a>],
    follow_links: bool,
) -> Config {
    let root = |(file, document)| Table::root(findings, file, document, &Section::Root);
    let roots: Vec<_> = documents.iter().enumerate().map(root).collect();
    if documents.iter().all(|document| document.is_empty()) {
        let problem = roots[0]
            .place
            .problem("the config is empty, so no port is served");
        findings.warn(
            problem.hint("`rackline discover` prints a table for each of this host's devices"),
        );
    }
    let mut addresses = Addresses::default();
    let (server, bind) = server::read(server_table(&roots).as_ref(), &mut addresses);

    let port_tables = named(&roots, "port", &Section::Port);
    let names = PortNames(port_tables.iter().map(|(name, _)| *name).collect());
    let mut sequences = Sequences::new();
    for (name, table) in named(&roots, "sequence", &Section::Sequence) {
        let sequence = automation::sequence(name, &table, &names);
        sequences.insert(name.to_owned(), Arc::new(sequence));
    }
    let users: BTreeMap<_, _> = named(&roots, "user", &Section::User)
        .iter()
        .map(|(name, table)| ((*name).to_owned(), user::read(table, &names)))
        .collect();
    let triggers: Vec<_> = named(&roots, "trigger", &Section::Trigger)
        .iter()
        .filter_map(|(name, table)| automation::trigger(name, table, &names, &sequences))
        .map(Arc::new)
        .collect();

    let defaults = defaults_table(&roots);
    let scope = Scope {
        bind,
        tls: server.tls.as_ref(),
        sequences: &sequences,
        defaults: defaults.as_ref(),
    };
    let mut reader = PortReader::new(scope, addresses, Devices::new(follow_links));
    let mut ports = Vec::new();
    for (name, table) in &port_tables {
        if let Some(port) = reader.read(name, table) {
            check_login(&port, table, &users);
            check_triggers(&port, table, &triggers);
            ports.push(Arc::new(port));
        }
    }
    Config {
        server,
        ports,
        users,
        sequences,
        triggers,
    }
}

fn check_triggers(port: &PortConfig, table: &Table<'_>, triggers: &[Arc<Trigger>]) {
    if port.enabled
        && port.open == Open::OnDemand
        && let Some(trigger) = triggers
            .iter()
            .find(|trigger| trigger.ports.matches(&port.name))
    {
        let message = format!(
            "trigger `{}` sees port `{}` only while a client is connected",
            trigger.name, port.name
        );
        table.findings.warn(
            table
                .place
                .problem(message)
                .hint("set open = \"always\" on the port"),
        );
    }
}

/// The main file's `[server]`. That of another file may only include more files.
fn server_table<'a>(roots: &[Table<'a>]) -> Option<Table<'a>> {
    let mut main = None;
    for root in roots {
        let Some(table) = root.read("server", |value| value.table(&Section::Server)) else {
            continue;
        };
        if let Some(include) = table.get("include") {
            include.list(Value::path_text);
        }
        if root.place.file == 0 {
            main = Some(table);
        } else {
            for entry in table.known().filter(|entry| entry.key != "include") {
                root.findings.error(only_in_main_file(entry));
            }
        }
    }
    main
}

fn defaults_table<'a>(roots: &[Table<'a>]) -> Option<Table<'a>> {
    let (main, included) = roots.split_first()?;
    for entry in included.iter().filter_map(|root| root.get("defaults")) {
        main.findings.error(only_in_main_file(entry));
    }
    main.read("defaults", |value| value.table(&Section::Defaults))
}

fn only_in_main_file(entry: Value<'_>) -> Problem {
    let message = format!("`{}` cannot be set in an included file", entry.key);
    let problem = entry.key_place.problem(message);
    problem.hint("move it to the main file")
}

/// The `[NOUNs.NAME]` tables of all files, in order.
fn named<'a>(
    roots: &[Table<'a>],
    noun: &str,
    section: &'static Section,
) -> Vec<(&'a str, Table<'a>)> {
    let key = format!("{noun}s");
    let entries = roots.iter().filter_map(|r| r.read(&key, Value::entries));
    let mut seen = HashMap::new();
    let mut tables = Vec::new();
    for entry in entries.flatten() {
        let (name, findings) = (entry.key, entry.findings);
        findings.accept(check_name(entry, noun, *section));
        let table = if let Some(first) = seen.insert(name, entry.key_place) {
            let first = findings.locate(first);
            let message = format!("{noun} `{name}` is already defined at {first}");
            Err(entry.key_place.problem(message).hint("rename one of them"))
        } else {
            entry.table(section).map_err(|problem| {
                problem.hint(format!("each {noun} has a header of its own: [{key}.NAME]"))
            })
        };
        tables.extend(findings.accept(table).map(|table| (name, table)));
    }
    tables
}

/// Names become file names, arguments of commands and halves of SSH's `USER:PORT`.
fn check_name(entry: Value<'_>, noun: &str, section: Section) -> Result<(), Problem> {
    let name = entry.key;
    let marks = if section == Section::User {
        "._-@"
    } else {
        "._-"
    };
    let fits = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
    if (1..=MAX_NAME).contains(&name.len())
        && name.chars().all(fits)
        && !name.starts_with(['.', '-'])
    {
        return Ok(());
    }
    let message = format!("`{name}` cannot be the name of a {noun}");
    Err(entry.key_place.problem(message).hint(format!(
        "use 1 to {MAX_NAME} ASCII letters, digits and any of `{marks}`, \
         and do not start with `.` or `-`"
    )))
}

fn check_login(port: &PortConfig, table: &Table<'_>, users: &BTreeMap<String, User>) {
    let name = &port.name;
    let needs_user = port.access.login || port.listeners.iter().any(|l| l.access.login);
    let may_read = |user: &User| {
        let rights = [&user.read, &user.write, &user.send_break, &user.control];
        rights.iter().any(|right| right.matches(name))
    };
    if port.enabled && needs_user && !users.values().any(may_read) {
        let message = format!("port `{name}` has `login`, but no user may read it");
        let hint = format!("add read = [\"{name}\"] to a [users.NAME]");
        table.findings.warn(table.place.problem(message).hint(hint));
    }
}

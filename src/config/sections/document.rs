//! Joins the tables of all files into one config, and checks the names that tie them together.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::de::DeTable;

use super::automation::{self, Sequences};
use super::clashes::{Addresses, Devices};
use super::key_files::Origin;
use super::listener::Scope;
use super::named::{PortEntries, named};
use super::port::PortReader;
use super::port_names::PortNames;
use super::{people_checks, server, user};
use crate::config::keys::Section;
use crate::config::kit::{Findings, Problem, Table, Value};
use crate::config::model::{Config, Open, PortConfig, Trigger};

/// The result is only whole if `findings` has no errors afterwards.
pub fn read<'a>(
    findings: &'a Findings<'a>,
    documents: &'a [DeTable<'a>],
    origin: Origin,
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
    let (server, bind) = server::read(server_table(&roots).as_ref(), &mut addresses, origin);

    let port_entries = PortEntries::new(&roots);
    let port_tables = port_entries.tables();
    let names = PortNames::new(&port_tables);
    let (user_tables, group_tables) = (
        named(&roots, "user", &Section::User),
        named(&roots, "group", &Section::Group),
    );
    let users = user_tables
        .iter()
        .map(|(name, table)| ((*name).to_owned(), user::read(table, &names, origin)));
    let users: BTreeMap<_, _> = users.collect();
    let is_user = |name: &str| users.contains_key(name) || server.knows_others();
    let groups = group_tables
        .iter()
        .map(|(name, table)| ((*name).to_owned(), user::group(table, &names, &is_user)));
    let groups: BTreeMap<_, _> = groups.collect();
    let mut sequences = Sequences::new();
    for (name, table) in named(&roots, "sequence", &Section::Sequence) {
        let runners = user::runners(&table, &is_user, &groups);
        let sequence = automation::sequence(name, &table, &names, runners);
        sequences.insert(name.to_owned(), Arc::new(sequence));
    }
    let triggers: Vec<_> = named(&roots, "trigger", &Section::Trigger)
        .iter()
        .filter_map(|(name, table)| automation::trigger(name, table, &names, &sequences))
        .map(Arc::new)
        .collect();
    let mut config = Config {
        server,
        ports: Vec::new(),
        users,
        groups,
        sequences,
        triggers,
    };
    people_checks::check(&config, &user_tables, &group_tables, &names);

    let defaults = defaults_table(&roots);
    let scope = Scope {
        bind,
        tls: config.server.tls.as_ref(),
        sequences: &config.sequences,
        defaults: defaults.as_ref(),
    };
    let mut reader = PortReader::new(scope, addresses, Devices::new(origin != Origin::Stored));
    let mut ports = Vec::new();
    for (name, table) in &port_tables {
        if let Some(port) = reader.read(name, table) {
            people_checks::check_login(&config, &port, table);
            check_triggers(&port, table, &config.triggers);
            ports.push(Arc::new(port));
        }
    }
    config.ports = ports;
    config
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

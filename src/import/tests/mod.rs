//! Imports configs and compares what the config parser makes of the output.

mod conserver;
mod devices;
mod limits;
mod listeners;
mod ser2net3;
mod ser2net4;

use std::ffi::OsString;
use std::io;
use std::path::Path;

use super::{Disk, Imported, convert};
use crate::config::{Access, Config, PortConfig, Sources};
use crate::text::printable;

const SER2NET4: &str = include_str!("../../../tests/fixtures/import/ser2net.yaml");
const SER2NET3: &str = include_str!("../../../tests/fixtures/import/ser2net.conf");
const CONSERVER: &str = include_str!("../../../tests/fixtures/import/conserver.cf");

struct Outcome {
    toml: String,
    notes: Vec<String>,
    config: Config,
}

impl Outcome {
    fn port(&self, name: &str) -> &PortConfig {
        let port = self.config.ports.iter().find(|port| port.name == name);
        port.unwrap_or_else(|| panic!("no port {name} in\n{}", self.toml))
    }

    /// A line for each port: name, device, line settings and listeners.
    fn ports(&self) -> Vec<String> {
        let describe = |port: &PortConfig| {
            let listeners = port
                .listeners
                .iter()
                .map(|l| format!(" {:?}={}", l.protocol, l.address));
            let listeners: String = listeners.collect();
            let state = if port.enabled { "" } else { " disabled" };
            format!(
                "{} {} {}{listeners}{state}",
                port.name, port.device, port.settings
            )
        };
        self.config
            .ports
            .iter()
            .map(|port| describe(port))
            .collect()
    }

    #[track_caller]
    fn assert_note(&self, line: usize, words: &str) {
        let place = format!("etc/old:{line}: ");
        let found = self
            .notes
            .iter()
            .any(|note| note.starts_with(&place) && note.contains(words));
        assert!(found, "no {words:?} at line {line} in {:#?}", self.notes);
    }
}

fn allowed(access: &Access) -> String {
    let list = |nets: &Vec<_>| {
        nets.iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(" ")
    };
    access.allow.as_ref().map_or("any".to_owned(), list)
}

/// Paths with their texts.
struct Listed<'a>(&'a [(&'a str, &'a str)]);

impl Disk for Listed<'_> {
    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let file = self.0.iter().find(|(name, _)| Path::new(name) == path);
        file.map(|(_, text)| text.as_bytes().to_vec())
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn list(&mut self, folder: &Path) -> io::Result<Vec<OsString>> {
        let paths = self.0.iter().map(|(name, _)| Path::new(name));
        let below = paths.filter_map(|path| path.strip_prefix(folder).ok()?.iter().next());
        let mut names: Vec<_> = below.map(ToOwned::to_owned).collect();
        names.dedup();
        match names.is_empty() {
            true => Err(io::ErrorKind::NotFound.into()),
            false => Ok(names),
        }
    }
}

fn attempt(bytes: &[u8], files: &[(&str, &str)]) -> Result<Imported, String> {
    convert(Path::new("etc/old"), bytes, &mut Listed(files))
}

/// Checks what holds for every import: the output parses, and each note is in it as a comment.
fn checked(Imported { toml, notes }: Imported) -> Outcome {
    let loaded = Sources::from_text(Path::new("/new.toml"), &toml).parse();
    let config = loaded
        .unwrap_or_else(|report| panic!("{report}\n{toml}"))
        .config;
    for note in &notes {
        assert!(toml.contains(&format!("\n# {note}\n")), "{note}\n{toml}");
    }
    for line in toml.split('\n') {
        assert_eq!(printable(line), line);
    }
    Outcome {
        toml,
        notes,
        config,
    }
}

#[track_caller]
fn import_with(text: &str, files: &[(&str, &str)]) -> Outcome {
    checked(attempt(text.as_bytes(), files).unwrap())
}

#[track_caller]
fn import(text: &str) -> Outcome {
    import_with(text, &[])
}

/// One connection, `a`, whose options start on line 5.
fn connection(accepter: &str, connector: &str, options: &[&str]) -> Outcome {
    let options = options.join("\n    ");
    import(&format!(
        "connection: &a\n  accepter: {accepter}\n  connector: {connector}\n  options:\n    {options}\n"
    ))
}

#[track_caller]
fn assert_refused(text: &str, files: &[(&str, &str)], words: &str) {
    let error = attempt(text.as_bytes(), files).unwrap_err();
    assert!(error.contains(words), "{error}");
}

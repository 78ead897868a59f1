//! `log`, `search` and `cast`. They read the files themselves, so they also work while the daemon is down.

use std::io::{self, ErrorKind, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::client::Client;
use super::host::{Outcome, Places, print, remark};
use crate::config::{self, Paths};
use crate::logstore;
use crate::registry::{is_glob, no_such, parse_glob};
use crate::service::{Invocation, Reading, Reply, Request};
use crate::sys;

const SYSTEM_LOG_DIR: &str = "/var/log/rackline";
const FOLLOW_EVERY: Duration = Duration::from_millis(100);

pub fn run(asked: &Invocation, places: &Places) -> Outcome {
    // A search holds every file of every port that it has begun.
    sys::process::raise_descriptor_limit();
    let (mut reading, mut piece) = (open(asked, places)?, Vec::new());
    loop {
        piece.clear();
        let has_more = reading
            .read(&mut piece)
            .map_err(|error| format!("cannot read the log: {}", explain(error)))?;
        reading.take_remarks().into_iter().for_each(remark);
        print(&piece)?;
        match (has_more, asked.request.follows()) {
            (true, _) => {}
            (false, true) => std::thread::sleep(FOLLOW_EVERY),
            (false, false) => return reading.outcome(),
        }
    }
}

fn explain(error: io::Error) -> String {
    match error.kind() {
        ErrorKind::PermissionDenied => format!(
            "{} (use sudo, or join the daemon's group)",
            sys::cause(error)
        ),
        _ => sys::cause(error),
    }
}

/// The ports that a name or a glob stands for, of those that have a log here.
fn ports_in(folder: &Path, named: &str) -> io::Result<Vec<String>> {
    if !is_glob(named) {
        return Ok(vec![named.into()]);
    }
    let glob = parse_glob(named)
        .map_err(|error| io::Error::new(ErrorKind::InvalidInput, error.to_string()))?;
    // A folder that may not be read must not pass for an empty one.
    std::fs::read_dir(folder)?;
    Ok(Vec::from_iter(
        logstore::ports(folder)
            .into_iter()
            .filter(|port| glob.matches(port)),
    ))
}

/// A log has its port's real name. The daemon knows that of an alias, and else the config does.
fn real_name(named: &str, places: &Places) -> String {
    let ask = |daemon: Client| match daemon.ask(&Request::List {
        ports: Some(named.into()),
    }) {
        Ok(Reply::Status(status)) => status.ports.into_iter().next().map(|port| port.name),
        _ => None,
    };
    let look_up = || {
        let ports = config::load(&places.config).ok()?.config.ports;
        let port = ports
            .iter()
            .find(|port| port.aliases.iter().any(|alias| alias == named))?;
        Some(port.name.clone())
    };
    let found = (!is_glob(named)).then(|| places.daemon().map_or_else(|_| look_up(), ask));
    found.flatten().unwrap_or_else(|| named.into())
}

fn open(asked: &Invocation, places: &Places) -> Result<Reading, String> {
    let named = &real_name(asked.request.logs().unwrap_or_default(), places);
    let in_colour =
        io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    let mut folders: Vec<PathBuf> = match places
        .daemon()
        .and_then(|daemon| daemon.ask(&Request::LogDir))
    {
        Ok(folder) => vec![folder],
        Err(_) => vec![
            Paths::salvage(&places.config).log_dir,
            SYSTEM_LOG_DIR.into(),
        ],
    };
    folders.dedup();
    for folder in &folders {
        match ports_in(folder, named)
            .and_then(|ports| Reading::open(folder, asked, ports, in_colour))
        {
            Ok(reading) => return Ok(reading),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) if error.kind() == ErrorKind::InvalidInput => return Err(error.to_string()),
            Err(error) => {
                let folder = folder.display();
                return Err(format!(
                    "cannot read the log in {folder}: {}",
                    explain(error)
                ));
            }
        }
    }
    let known: Vec<String> = folders
        .iter()
        .flat_map(|folder| logstore::ports(folder))
        .collect();
    let shown: Vec<_> = folders
        .iter()
        .map(|folder| folder.display().to_string())
        .collect();
    let missing = no_such("log of a port", named, known.iter().map(String::as_str));
    Err(format!("{missing} (looked in {})", shown.join(" and ")))
}

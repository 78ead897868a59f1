//! `rackline log`. It reads the files itself, so it also works while the daemon is down.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use super::host::{Outcome, Places, print, remark};
use crate::config::Paths;
use crate::logstore::{self, Query, Reader};
use crate::registry::no_such;
use crate::service::{Log, Request};
use crate::sys;

const SYSTEM_LOG_DIR: &str = "/var/log/rackline";
const FOLLOW_EVERY: Duration = Duration::from_millis(100);

pub fn run(arguments: &Log, places: &Places) -> Outcome {
    let mut reader = open(arguments, places)?;
    if reader.has_raw_file() && !arguments.raw {
        remark(
            "this port has log = \"raw\", so these are only its events; --raw prints its output",
        );
    }
    let mut piece = Vec::new();
    loop {
        piece.clear();
        let has_more = reader
            .read(&mut piece)
            .map_err(|error| format!("cannot read the log: {}", sys::cause(error)))?;
        print(&piece)?;
        match (has_more, arguments.follow) {
            (true, _) => {}
            (false, true) => std::thread::sleep(FOLLOW_EVERY),
            (false, false) => return Ok(()),
        }
    }
}

fn open(arguments: &Log, places: &Places) -> Result<Reader, String> {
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
    let query = Query::from(arguments);
    for folder in &folders {
        match Reader::open(folder, &arguments.port, query) {
            Ok(reader) => return Ok(reader),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => {
                let is_denied = error.kind() == ErrorKind::PermissionDenied;
                let hint = if is_denied {
                    " (use sudo, or join the daemon's group)"
                } else {
                    ""
                };
                return Err(format!(
                    "cannot read the log in {}: {}{hint}",
                    folder.display(),
                    sys::cause(error)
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
    let missing = no_such(
        "log of a port",
        &arguments.port,
        known.iter().map(String::as_str),
    );
    Err(format!("{missing} (looked in {})", shown.join(" and ")))
}

//! `rackline serve`.

use std::time::Duration;

use super::{Outcome, Places, remark};
use crate::config;
use crate::daemon::{self, Start, last_good};
use crate::sys::{journal, systemd};

#[derive(clap::Args)]
pub struct Arguments {
    /// If the config is bad, serve the last good one and say so
    #[arg(long)]
    fallback: bool,
}

pub fn run(arguments: Arguments, places: Places) -> Outcome {
    journal::start(tracing::Level::INFO);
    let (loaded, fault) = match config::load(&places.config) {
        Ok(loaded) => (loaded, None),
        Err(report) => {
            remark(&report);
            let fault = report.summary();
            systemd::notify(&format!("STATUS=The config is bad: {fault}"));
            if !arguments.fallback {
                return Err(String::new());
            }
            let loaded = last_good::load(&places.config)
                .ok_or("there is no last good config to fall back on")?;
            tracing::error!(
                "SERVING THE LAST GOOD CONFIG, because of {fault}; fix that, then run `rackline reload`"
            );
            (loaded, Some(fault))
        }
    };
    let start = Start {
        loaded,
        fault,
        file: Some(places.config),
        socket: places.socket,
    };
    let outcome = daemon::run(start, || {});
    journal::flush(Duration::from_millis(200));
    outcome
}

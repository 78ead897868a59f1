//! `rackline serve`.

use std::time::Duration;

use super::host::{Outcome, Places, remark};
use crate::config::{self, LogFilter};
use crate::daemon::{self, Start, last_good};
use crate::error::Error;
use crate::registry::stale_config_notice;
use crate::sys::{journal, process, systemd};

#[derive(clap::Args)]
pub struct Arguments {
    /// If the config is bad, serve the last good one and say so
    #[arg(long)]
    fallback: bool,
    /// How much to log: error, warn, info, debug, or a tracing filter [default: RUST_LOG, else the config's log_level]
    #[arg(long, value_name = "FILTER")]
    log_level: Option<LogFilter>,
}

pub fn run(arguments: Arguments, places: Places) -> Outcome {
    process::tune_allocator();
    let log_level = arguments.log_level.or_else(level_in_environment);
    journal::start(&log_level.clone().unwrap_or_default());
    let (loaded, fault) = match config::load(&places.config) {
        Ok(loaded) => (loaded, None),
        Err(report) => {
            remark(&report);
            let fault = report.summary();
            systemd::notify(&format!("STATUS=The config is bad: {fault}"));
            if !arguments.fallback {
                return Err(Error::reported());
            }
            let loaded = last_good::load(&places.config)
                .ok_or("there is no last good config to fall back on")?;
            let notice = stale_config_notice(&fault);
            tracing::error!("{notice}; fix that, then run `rackline reload`");
            (loaded, Some(fault))
        }
    };
    let start = Start {
        loaded,
        fault,
        file: Some(places.config),
        socket: places.socket,
        log_level,
    };
    let outcome = daemon::run(start, || {});
    journal::flush(Duration::from_millis(200));
    outcome
}

/// The variable may be meant for another program, so a bad one does not keep the consoles down.
fn level_in_environment() -> Option<LogFilter> {
    let text = std::env::var("RUST_LOG")
        .ok()
        .filter(|text| !text.is_empty())?;
    let complain = |why| remark(format_args!("warning: RUST_LOG is ignored: {why}"));
    text.parse().map_err(complain).ok()
}

//! `rackline pty`: a local tty for a port of another server.

mod link;
mod relay;
mod tty;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use super::host::Outcome;
use crate::config::{DeviceSpec, LogFilter, PortConfig, Protocol, Sources};
use crate::line::{Format, Settings};
use crate::sys::{self, journal};
use tty::Tty;

/// How many reads from the tool may wait for the line, each with the settings of its time.
const QUEUE: usize = 64;

#[derive(clap::Args)]
pub struct Arguments {
    /// The port: rfc2217://HOST:PORT, or telnet:// or tcp://, which carry no settings
    #[arg(value_name = "URL", value_parser = remote_port)]
    port: Arc<PortConfig>,
    /// The symbolic link to make, which tools open
    #[arg(long, value_name = "PATH")]
    link: PathBuf,
    /// The line's baud rate until a tool sets one [default: 9600]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    baud: Option<u32>,
    /// The line's format, since a PTY hides a tool's data bits and parity [default: 8N1]
    #[arg(long)]
    format: Option<Format>,
}

/// Has the config read the URL, so that the two take the same ones.
fn remote_port(url: &str) -> Result<Arc<PortConfig>, &'static str> {
    let text = format!("[ports.pty]\ndevice = {}\n", toml::Value::from(url));
    let loaded = Sources::from_text(Path::new("/pty.toml"), &text).parse();
    let port = loaded.ok().and_then(|mut loaded| loaded.config.ports.pop());
    port.filter(|port| matches!(port.device, DeviceSpec::Remote(_)))
        .ok_or("write rfc2217://HOST:PORT, telnet://HOST:PORT or tcp://HOST:PORT")
}

impl Arguments {
    fn settings(&self) -> Result<Settings, clap::Error> {
        let device = &self.port.device;
        let has_settings =
            matches!(device, DeviceSpec::Remote(remote) if remote.protocol == Protocol::Rfc2217);
        if !has_settings && (self.baud.is_some() || self.format.is_some()) {
            let message = format!("{device} cannot carry --baud or --format; rfc2217:// can\n");
            let kind = clap::error::ErrorKind::ArgumentConflict;
            return Err(clap::Error::raw(kind, message));
        }
        let usual = Settings::default();
        Ok(Settings {
            baud: self.baud.unwrap_or(usual.baud),
            format: self.format.unwrap_or(usual.format),
            ..usual
        })
    }
}

pub fn run(arguments: Arguments) -> Outcome {
    let settings = arguments.settings().unwrap_or_else(|usage| usage.exit());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build_local(Default::default())
        .map_err(cannot_start)?;
    journal::start(&LogFilter::default());
    let outcome = runtime.block_on(serve(&arguments, settings));
    // A thread may be stuck in the resolver.
    runtime.shutdown_background();
    journal::flush(Duration::from_millis(200));
    outcome
}

fn cannot_start(error: std::io::Error) -> String {
    format!("cannot start: {}", sys::cause(error))
}

async fn serve(arguments: &Arguments, settings: Settings) -> Outcome {
    // Before the link is made, so that no signal leaves it behind.
    let listen = |kind| signal(kind).map_err(cannot_start);
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    let minds_hangup = !is_hangup_ignored();
    let mut hangup = listen(SignalKind::hangup())?;

    let tty = Tty::new(&arguments.link, settings)?;
    let (sender, input) = mpsc::channel(QUEUE);
    tokio::select! {
        failure = tty.attend(sender) => failure,
        failure = relay::run(&arguments.port, &tty, settings, input) => failure,
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
        _ = hangup.recv(), if minds_hangup => Ok(()),
    }
}

/// Whether we were started as `nohup` starts a program.
fn is_hangup_ignored() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (libc::SIGHUP - 1)) != 0)
}

//! What every command has of the host: the places of the config and the daemon, and its output.

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;

use super::client::Client;
use crate::config::Paths;
use crate::error::Error;
use crate::sys;

const SYSTEM_SOCKET: &str = "/run/rackline/control.sock";

#[derive(clap::Args)]
pub struct Places {
    /// The config file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        default_value = "/etc/rackline/rackline.toml",
        display_order = 100
    )]
    pub config: PathBuf,
    /// The daemon's control socket [default: the config's, else the user's, else the system's]
    #[arg(long, global = true, value_name = "PATH", display_order = 101)]
    pub socket: Option<PathBuf>,
}

pub type Outcome = Result<(), Error>;

impl Places {
    /// A socket that was asked for by name is the only one tried: another would be another daemon.
    pub fn daemon(&self) -> Result<Client, Error> {
        let mut candidates = match &self.socket {
            Some(socket) => vec![socket.clone()],
            None => vec![
                Paths::salvage(&self.config).control_socket,
                Paths::defaults().control_socket,
                SYSTEM_SOCKET.into(),
            ],
        };
        candidates.dedup();
        Client::connect(&candidates)
    }
}

/// Writes a result. A reader that has had enough, such as `head`, is no cause for a message.
pub fn print(bytes: impl AsRef<[u8]>) -> Outcome {
    let mut stdout = io::stdout().lock();
    match stdout
        .write_all(bytes.as_ref())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Error::reported()),
        outcome => outcome
            .map_err(|error| format!("cannot write the output: {}", sys::cause(error)).into()),
    }
}

/// Writes a line to stderr, which `eprintln!` would panic on if that is closed.
pub fn remark(text: impl std::fmt::Display) {
    let text = text.to_string();
    let priority = match sys::systemd::stderr_is_journal() {
        true if text.starts_with("warning") => "<4>",
        true => "<3>",
        false => "",
    };
    let lines = text
        .trim_end()
        .split('\n')
        .map(|line| format!("{priority}{line}\n"));
    let _ = io::stderr().write_all(lines.collect::<String>().as_bytes());
}

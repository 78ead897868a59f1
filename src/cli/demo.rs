//! `rackline demo`: the real daemon, with one built-in device and a temporary folder.

use std::fs::{self, DirBuilder};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::host::{Outcome, Places, print};
use crate::config::{DeviceSpec, LogFilter, Paths, Sources};
use crate::daemon::{self, Start};
use crate::sys::{self, journal};

const USUAL_PORT: u16 = 7001;

#[derive(clap::Args)]
pub struct Arguments {
    /// The TCP port on loopback [default: 7001, or any free one if that is taken]
    #[arg(long)]
    port: Option<u16>,
}

pub fn run(arguments: Arguments, places: Places) -> Outcome {
    let free = |port| {
        Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, port))?
            .local_addr()?
            .port())
    };
    let port: std::io::Result<u16> = match arguments.port {
        Some(port) => free(port),
        None => free(USUAL_PORT).or_else(|_| free(0)),
    };
    let port = port.map_err(|error| {
        format!(
            "cannot listen on 127.0.0.1:{}: {}",
            arguments.port.unwrap_or(0),
            sys::cause(error)
        )
    })?;
    let folder = temporary_folder()?;
    journal::start(&LogFilter::default());
    let outcome = serve(&folder, port, places.socket);
    journal::flush(Duration::from_millis(200));
    let _ = fs::remove_dir_all(&folder);
    outcome
}

fn temporary_folder() -> Result<PathBuf, String> {
    let since = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    let folder = std::env::temp_dir().join(format!("rackline-demo-{:x}", since.as_micros() as u32));
    match DirBuilder::new().mode(0o700).create(&folder) {
        Ok(()) => Ok(folder),
        Err(error) => Err(format!(
            "cannot make {}: {}",
            folder.display(),
            sys::cause(error)
        )),
    }
}

fn serve(folder: &Path, port: u16, socket: Option<PathBuf>) -> Outcome {
    // No file can name the built-in device, so it takes the place of this one afterwards.
    let text = format!(
        "[ports.demo]\ndevice = 'tcp://demo:1'\ntelnet = {port}\n\
         banner = true\nreplay_lines = 20\ncommand_key = '^T'\n"
    );
    let sources = Sources::from_text(&folder.join("demo.toml"), &text);
    let mut loaded = sources.parse().map_err(|report| report.summary())?;
    for port in &mut loaded.config.ports {
        Arc::make_mut(port).device = DeviceSpec::Demo;
    }
    let socket = socket.unwrap_or_else(|| folder.join("control.sock"));
    let program = std::env::args().next().unwrap_or_else(|| "rackline".into());
    let instructions = format!(
        "\nA pretend switch is on a rackline port. In another terminal, run\n\n    \
         telnet 127.0.0.1 {port}\n\nor, with no telnet client,\n\n    \
         {program} --socket {} connect demo\n\n\
         There, ^T b sends a BREAK and ^T q quits. Here, ^C stops the demo.\n\n",
        socket.display(),
    );
    loaded.config.server.paths = Paths {
        state_dir: folder.to_owned(),
        log_dir: folder.to_owned(),
        control_socket: socket,
    };
    let start = Start {
        loaded,
        file: None,
        fault: None,
        socket: None,
        log_level: None,
    };
    daemon::run(start, || {
        journal::flush(Duration::from_millis(200));
        let _ = print(instructions);
    })
}

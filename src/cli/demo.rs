//! `rackline demo`: the real daemon, with built-in devices and a temporary folder.

use std::fs::{self, DirBuilder};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::host::{Outcome, Places, print};
use crate::auth::token;
use crate::config::{DeviceSpec, LogFilter, Paths, Sources};
use crate::daemon::{self, Start};
use crate::frontend::http;
use crate::sys::{self, journal, process};

const USUAL_PORT: u16 = 7001;
const USUAL_WEB_PORT: u16 = 7080;

/// Beside the port `demo`. The first word of a name picks the device.
const RACK: [(&str, &str); 5] = [
    ("leaf-1", "Top-of-rack switch, row A"),
    ("leaf-2", "Top-of-rack switch, row B"),
    ("bios-1", "A server in its firmware setup"),
    ("db-1", "A server with a failing disk"),
    ("spare-1", "A port with no adapter"),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// The TCP port on loopback [default: 7001, or any free one if that is taken]
    #[arg(long)]
    port: Option<u16>,
    /// That of the web page [default: 7080, or any free one if that is taken or --port is given]
    #[arg(long, value_name = "PORT")]
    web_port: Option<u16>,
}

/// Holds the port that is `wanted`, or else the `usual` one, or else any.
fn reserve(wanted: Option<u16>, usual: u16) -> Result<(u16, TcpListener), String> {
    let bind = |port| {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        std::io::Result::Ok((listener.local_addr()?.port(), listener))
    };
    let bound = match wanted {
        Some(port) => bind(port),
        None => bind(usual).or_else(|_| bind(0)),
    };
    let port = wanted.unwrap_or(0);
    bound.map_err(|error| format!("cannot listen on 127.0.0.1:{port}: {}", sys::cause(error)))
}

pub fn run(arguments: Arguments, places: Places) -> Outcome {
    let ports = {
        let telnet = reserve(arguments.port, USUAL_PORT)?;
        let web = reserve(
            arguments.web_port,
            arguments.port.map_or(USUAL_WEB_PORT, |_| 0),
        )?;
        (telnet.0, web.0)
    };
    let folder = temporary_folder()?;
    process::tune_allocator();
    journal::start(&LogFilter::default());
    let outcome = serve(&folder, ports, places.socket);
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

/// No file can name a built-in device, so those take the place of these afterwards.
fn config((port, web_port): (u16, u16), token_hash: &str) -> String {
    let mut text = format!(
        "[server]\nweb = {web_port}\n\
         [users.demo]\ntoken_hashes = ['{token_hash}']\n\
         write = ['*']\nbreak = ['*']\ncontrol = ['*']\nmanage = ['*']\n\
         [sequences.reboot]\nports = ['demo', 'leaf-*']\n\
         steps = [{{ send = \"reboot\\r\" }}, {{ expect = 'Loading system' }}]\n\
         [ports.demo]\ndevice = 'tcp://demo:1'\ntelnet = {port}\n\
         description = 'A switch to type on'\n\
         banner = true\nreplay_lines = 20\ncommand_key = '^T'\n"
    );
    for (name, description) in RACK {
        text +=
            &format!("[ports.{name}]\ndevice = 'tcp://{name}:1'\ndescription = '{description}'\n");
    }
    text
}

fn serve(folder: &Path, ports: (u16, u16), socket: Option<PathBuf>) -> Outcome {
    let ((port, web_port), (token, hash)) = (ports, token::generate()?);
    http::invite(&token);
    let text = config(ports, &hash);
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
         There, ^T b sends a BREAK and ^T q quits.\n\n\
         This link opens it and a few more devices in a browser. It works once.\n\n  http://127.0.0.1:{web_port}/?token={token}\n\n\
         Here, ^C stops the demo.\n\n",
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

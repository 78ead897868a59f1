//! The command line: arguments and output, with a file for each command that has any of its own.

mod admin;
mod check;
mod connect;
mod demo;
mod discover;
mod generate;
mod import;
mod log;
mod passwd;
mod send;
mod serve;
mod status;

use std::io::{self, ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};

use crate::config::Paths;
use crate::control::client::Client;
use crate::sys;

const SYSTEM_SOCKET: &str = "/run/rackline/control.sock";

/// A console server: serial ports over telnet, SSH, RFC 2217 and raw TCP
#[derive(Parser)]
#[command(
    name = "rackline",
    version,
    propagate_version = true,
    after_long_help = "The manual is in /usr/share/doc/rackline, or in docs/ of the source."
)]
struct Cli {
    #[command(flatten)]
    places: Places,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct Places {
    /// The config file
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        default_value = "/etc/rackline/rackline.toml",
        display_order = 100
    )]
    config: PathBuf,
    /// The daemon's control socket [default: the config's, else the user's, else the system's]
    #[arg(long, global = true, value_name = "PATH", display_order = 101)]
    socket: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon in the foreground
    Serve(serve::Arguments),
    /// Serve a built-in pretend device, and print how to reach it
    Demo(demo::Arguments),
    /// Validate the config, and print each port with its settings and listeners
    Check,
    /// Show ports, devices, listeners, counters and clients
    Status(status::Arguments),
    /// Attach this terminal to a port
    Connect(connect::Arguments),
    /// Print a port's console log
    Log(log::Arguments),
    /// Type a line on every port that matches a glob, and print the answers
    Send(send::Arguments),
    #[command(flatten)]
    Admin(admin::Command),
    /// List this host's serial ports as config to paste
    Discover,
    /// Print a ser2net or conserver config as rackline's
    Import(import::Arguments),
    /// Read a password from the terminal or standard input, and print its hash
    Passwd,
    /// Make the files that a package ships
    #[command(subcommand, hide = true)]
    Generate(generate::What),
}

/// An error is printed after `rackline: `. An empty one has been explained already.
type Outcome = Result<(), String>;

/// Runs the program with this process's arguments.
pub fn run() -> ExitCode {
    let Cli { places, command } = Cli::parse();
    let outcome = match command {
        Command::Serve(arguments) => serve::run(arguments, places),
        Command::Demo(arguments) => demo::run(arguments, places),
        Command::Check => check::run(&places),
        Command::Status(arguments) => status::run(&arguments, &places),
        Command::Connect(arguments) => connect::run(arguments, &places),
        Command::Log(arguments) => log::run(&arguments, &places),
        Command::Send(arguments) => send::run(arguments, &places),
        Command::Admin(command) => admin::run(command, &places),
        Command::Discover => discover::run(&places),
        Command::Import(arguments) => import::run(&arguments),
        Command::Passwd => passwd::run(),
        Command::Generate(what) => generate::run(what),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(reason) => {
            if !reason.is_empty() {
                remark(format_args!("rackline: {}", reason.trim_end()));
            }
            ExitCode::FAILURE
        }
    }
}

impl Places {
    /// A socket that was asked for by name is the only one tried: another would be another daemon.
    fn daemon(&self) -> Result<Client, String> {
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
fn print(bytes: impl AsRef<[u8]>) -> Outcome {
    let mut stdout = io::stdout().lock();
    match stdout
        .write_all(bytes.as_ref())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(String::new()),
        outcome => {
            outcome.map_err(|error| format!("cannot write the output: {}", sys::cause(error)))
        }
    }
}

fn print_json(value: &impl serde::Serialize) -> Outcome {
    print(serde_json::to_string_pretty(value).map_err(|error| error.to_string())? + "\n")
}

/// Writes a line to stderr, which `eprintln!` would panic on if that is closed.
fn remark(text: impl std::fmt::Display) {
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

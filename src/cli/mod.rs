//! The command line: arguments and output, with a file for each command that has any of its own.

mod ask;
mod check;
mod client;
mod connect;
mod demo;
mod discover;
mod generate;
mod host;
mod import;
mod log;
mod passwd;
mod pty;
mod serve;
mod token;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Kind;
use crate::service::{Invocation, Request};
use host::{Places, remark};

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

#[derive(Subcommand)]
enum Command {
    /// Run the daemon in the foreground
    Serve(serve::Arguments),
    /// Serve a built-in pretend device, and print how to reach it
    Demo(demo::Arguments),
    /// Validate the config, and print each port with its settings and listeners
    Check(check::Arguments),
    #[command(flatten)]
    Request(Invocation),
    /// List this host's serial ports as config to paste
    Discover,
    /// Print a ser2net or conserver config as rackline's
    Import(import::Arguments),
    /// Read a password from the terminal or standard input, and print its hash
    Passwd,
    /// Print a new token for the HTTP API, and the line for the config
    Token,
    /// Make a local tty for a port of another server
    Pty(pty::Arguments),
    /// Make the files that a package ships
    #[command(subcommand, hide = true)]
    Generate(generate::What),
}

/// Runs the program with this process's arguments.
pub fn run() -> ExitCode {
    let Cli { places, command } = Cli::parse();
    let outcome = match command {
        Command::Serve(arguments) => serve::run(arguments, places),
        Command::Demo(arguments) => demo::run(arguments, places),
        Command::Check(arguments) => check::run(&arguments, &places),
        Command::Request(asked) => match asked.request {
            Request::Connect(asked) => connect::run(asked, &places),
            _ if asked.request.logs().is_some() => log::run(&asked, &places),
            _ => ask::run(&asked, &places),
        },
        Command::Discover => discover::run(&places),
        Command::Import(arguments) => import::run(&arguments),
        Command::Passwd => passwd::run(),
        Command::Token => token::run(),
        Command::Pty(arguments) => pty::run(arguments),
        Command::Generate(what) => generate::run(what, Cli::command()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if error.kind() != Kind::Reported {
                remark(format_args!("rackline: {error}"));
            }
            error.kind().exit_code().into()
        }
    }
}

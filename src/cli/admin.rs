//! The commands that send one request and print one line.

use clap::{ArgGroup, Subcommand, ValueEnum};

use super::{Outcome, Places, print, remark};
use crate::line::Format;
use crate::proto::control::{Reloaded, Request};

#[derive(Subcommand)]
pub enum Command {
    /// Send a BREAK, ahead of any queued input, and print its length
    Break {
        /// The port's name, as in the config
        port: String,
        /// Its length in milliseconds, clamped to 500 to 3000 [default: the port's break_ms]
        #[arg(value_name = "MS")]
        millis: Option<u64>,
    },
    /// Run a sequence, and wait for its end
    Run {
        /// The port's name, as in the config
        port: String,
        /// The sequence's name, as in the config
        sequence: String,
    },
    /// Change the live line, until a restart, a release, or a change of that key in the config
    #[command(group(ArgGroup::new("change").required(true).multiple(true)))]
    Set {
        /// The port's name, as in the config
        port: String,
        /// The baud rate
        #[arg(long, value_name = "N", group = "change", value_parser = clap::value_parser!(u32).range(1..))]
        baud: Option<u32>,
        /// Data bits, parity and stop bits, as in 8N1
        #[arg(long, value_name = "F", group = "change")]
        format: Option<Format>,
        /// The level of DTR
        #[arg(long, group = "change", ignore_case = true)]
        dtr: Option<Level>,
        /// The level of RTS
        #[arg(long, group = "change", ignore_case = true)]
        rts: Option<Level>,
    },
    /// Disconnect a port's clients, and drop their queued input
    Kick {
        /// The port's name, as in the config
        port: String,
        /// Only the clients with this id, user or address [default: all, and any sequence]
        client: Option<String>,
    },
    /// Close a port's device, so that another program can use it
    Release {
        /// The port's name, as in the config
        port: String,
    },
    /// Open a released device again
    Acquire {
        /// The port's name, as in the config
        port: String,
    },
    /// Apply the changes in the config file; a bad file changes nothing
    Reload,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Level {
    On,
    Off,
}

pub fn run(command: Command, places: &Places) -> Outcome {
    let request = match command {
        Command::Reload => return reload(places),
        Command::Break { port, millis } => Request::Break {
            port,
            millis: millis.unwrap_or(0),
        },
        Command::Run { port, sequence } => Request::Run { port, sequence },
        Command::Set {
            port,
            baud,
            format,
            dtr,
            rts,
        } => Request::Set {
            port,
            baud,
            format: format.map(|format| format.to_string()),
            dtr: dtr.map(|level| level == Level::On),
            rts: rts.map(|level| level == Level::On),
        },
        Command::Kick { port, client } => Request::Kick { port, client },
        Command::Release { port } => Request::Release { port },
        Command::Acquire { port } => Request::Acquire { port },
    };
    print(places.daemon()?.ask::<String>(&request)? + "\n")
}

fn reload(places: &Places) -> Outcome {
    let reloaded: Reloaded = places.daemon()?.ask(&Request::Reload)?;
    for warning in &reloaded.warnings {
        remark(format_args!("warning: {warning}"));
    }
    print(reloaded.summary + "\n")
}

//! The requests. clap makes one from a command line, and serde from the control socket's JSON.
//!
//! The doc comments are the commands' help. A release reads the JSON of every earlier one.

use std::time::{Duration, SystemTime};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgAction, ArgGroup, Args, Subcommand};
use serde::{Deserialize, Serialize};

use crate::line::{Format, PowerAction};
use crate::proto::control::Terminal;
use crate::text::{Finder, Pattern, is_time_of_day, moment, printable};

#[derive(Clone, Debug, PartialEq, Subcommand, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    /// Show ports, devices, listeners, counters and clients
    Status {
        /// A glob such as 'leaf-*', or a port's name to show all that is known of it
        ports: Option<String>,
    },
    /// Print a line for each port: its state, who is on it, and what holds it up
    List {
        /// A port's name, or a glob such as 'leaf-*'
        ports: Option<String>,
    },
    /// Attach this terminal to a port
    Connect(Connect),
    /// Print a port's console log
    Log(Log),
    /// Find lines in the console logs, as a person saw them, merged by time
    Search(Search),
    /// Print a port's console log with its timing, for asciinema
    Cast {
        /// The port's name, as in the config
        port: String,
        #[command(flatten)]
        period: Period,
    },
    /// Print what a console shows now, as text
    Screen {
        /// The port's name, as in the config
        port: String,
    },
    /// Find the baud rate and the prompt of each port that nobody is using, and print config
    Probe {
        /// A port's name, or a glob such as 'leaf-*'
        ports: String,
        /// Send nothing, not even Enter
        #[arg(long)]
        listen_only: bool,
    },
    /// Type a line on every port that matches a glob, and print the answers
    Send(Send),
    /// Send a BREAK, and print its length; on the host or with `manage`, queued input is dropped first
    Break {
        /// The port's name, as in the config
        port: String,
        /// Its length in milliseconds, clamped to 500 to 3000 [default: the port's break_ms]
        #[arg(value_name = "MS", default_value = "0", hide_default_value = true, value_parser = number::<u64>)]
        millis: u64,
    },
    /// Run a sequence, and wait for its end
    Run {
        /// The port's name, as in the config
        port: String,
        /// The sequence's name, as in the config
        sequence: String,
    },
    /// Change the live line, until a restart, a release, or a change of that key in the config
    Set(Set),
    /// Switch machines on or off, through their BMCs or their `power` programs
    Power(Power),
    /// End a port's running sequence, and drop the input and requests that wait
    Cancel {
        /// The port's name, as in the config
        port: String,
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
    /// Where the host's commands find the logs.
    #[command(skip)]
    LogDir,
}

#[derive(Clone, Debug, Default, PartialEq, Args, Serialize, Deserialize)]
pub struct Connect {
    /// The port's name, as in the config
    pub port: String,
    /// Only watch
    #[arg(long, conflicts_with = "force")]
    pub read_only: bool,
    /// Take the keyboard, and disconnect another client if that is the only way in
    #[arg(long)]
    pub force: bool,
    /// Pass every byte as it is, for a file transfer: no pacing, conversion, triggers or other typists
    #[arg(long, conflicts_with = "read_only")]
    #[serde(default)]
    pub transparent: bool,
    #[arg(skip)]
    pub terminal: Option<Terminal>,
}

#[derive(Clone, Debug, PartialEq, Args, Serialize, Deserialize)]
pub struct Log {
    /// The port's name, as in the config
    pub port: String,
    /// Print only the last N records; with --raw, the last N lines
    #[arg(short = 'n', long, value_name = "N", value_parser = number::<usize>, overrides_with = "lines")]
    pub lines: Option<usize>,
    /// Go on with what is logged later
    #[arg(short, long)]
    pub follow: bool,
    /// Print the device's own stream, escape sequences included, with no times or events
    #[arg(long)]
    pub raw: bool,
}

#[derive(Clone, Debug, PartialEq, Args, Serialize, Deserialize)]
pub struct Search {
    /// A port's name, or a glob such as 'leaf-*'
    pub ports: String,
    /// What a line or an event must have in it [default: anything]
    #[arg(value_parser = |text: &str| Finder::new(text, false).map(|_| text.to_owned()))]
    pub regex: Option<String>,
    #[command(flatten)]
    pub period: Period,
    /// Also print N lines of the same port before and after each hit, up to 1000
    #[arg(short = 'C', long, value_name = "N", default_value = "0", hide_default_value = true, value_parser = clap::value_parser!(u16).range(..=1000))]
    pub context: u16,
    /// Take upper and lower case as the same
    #[arg(short, long)]
    pub ignore_case: bool,
    /// Go on with what is logged later
    #[arg(short, long, conflicts_with = "until")]
    pub follow: bool,
}

#[derive(Clone, Debug, PartialEq, Args, Serialize, Deserialize)]
pub struct Period {
    /// From this time on: an age such as 12h, or a time in UTC such as 03:07 or '2026-12-24 03:07'
    #[arg(long, value_name = "T", value_parser = |text: &str| moment(text, SystemTime::now()))]
    pub since: Option<SystemTime>,
    /// Up to this time
    #[arg(long, value_name = "T", value_parser = until)]
    pub until: Option<Until>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Until {
    pub time: SystemTime,
    pub is_time_of_day: bool,
}

fn until(text: &str) -> Result<Until, String> {
    Ok(Until {
        time: moment(text, SystemTime::now())?,
        is_time_of_day: is_time_of_day(text),
    })
}

#[derive(Clone, Debug, PartialEq, Args, Serialize, Deserialize)]
pub struct Send {
    /// A port's name, or a glob such as 'leaf-*'
    pub ports: String,
    /// What to type
    pub text: String,
    /// Do not press Enter after it
    #[arg(long = "no-enter", action = ArgAction::SetFalse)]
    pub enter: bool,
    /// Read each answer until this matches [default: until 1 s of silence]
    #[arg(long, value_name = "REGEX", value_parser = |text: &str| Pattern::new(text).map(|_| text.to_owned()))]
    pub expect: Option<String>,
    /// How long to wait for the answers: 500ms, 2m, or a number of seconds
    #[arg(long = "timeout", value_name = "T", default_value = "10s", value_parser = millis)]
    pub timeout_ms: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Args, Serialize, Deserialize)]
#[command(group(ArgGroup::new("change").required(true).multiple(true)))]
pub struct Set {
    /// A port's name, or a glob such as 'leaf-*'
    #[serde(rename = "port")]
    pub ports: String,
    /// The baud rate
    #[arg(long, value_name = "N", group = "change", value_parser = clap::value_parser!(u32).range(1..))]
    pub baud: Option<u32>,
    /// Data bits, parity and stop bits, as in 8N1
    #[arg(long, value_name = "F", group = "change", value_parser = |text: &str| text.parse::<Format>().map(|f| f.to_string()))]
    pub format: Option<String>,
    /// The level of DTR
    #[arg(long, group = "change", ignore_case = true, value_parser = level())]
    pub dtr: Option<bool>,
    /// The level of RTS
    #[arg(long, group = "change", ignore_case = true, value_parser = level())]
    pub rts: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Args, Serialize, Deserialize)]
pub struct Power {
    /// A port's name, or a glob such as 'leaf-*'
    pub ports: String,
    /// What to do
    #[arg(ignore_case = true)]
    pub action: PowerAction,
    /// Switch every port that the glob matches, a second apart
    #[arg(long)]
    #[serde(default)]
    pub yes: bool,
}

fn level() -> impl TypedValueParser<Value = bool> {
    PossibleValuesParser::new(["on", "off"]).map(|word| word.eq_ignore_ascii_case("on"))
}

fn number<T: std::str::FromStr>(word: &str) -> Result<T, String> {
    word.parse()
        .map_err(|_| format!("\"{}\" is not a number", printable(word)))
}

fn millis(text: &str) -> Result<u64, String> {
    let time = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).map_err(|error| error.to_string()),
        Err(_) => humantime::parse_duration(text).map_err(|error| error.to_string()),
    };
    Ok(time?.as_millis().try_into().unwrap_or(u64::MAX))
}

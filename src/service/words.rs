//! A request as a command line. The host and SSH share this parser, and so its help.

use clap::{Arg, ArgAction, ArgMatches, Command, FromArgMatches, Subcommand};

use super::request::Request;
use crate::error::Error;
use crate::text::printable;

/// These have a format of their own. Every other command reports, and so takes `--json`.
const STREAMS: [&str; 3] = ["connect", "log", "cast"];

/// A request, and how its caller wants the reply.
#[derive(Debug)]
pub struct Invocation {
    pub request: Request,
    pub json: bool,
}

impl FromArgMatches for Invocation {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let own = matches.subcommand().map(|(_, own)| own);
        Ok(Self {
            request: Request::from_arg_matches(matches)?,
            json: own.is_some_and(|own| matches!(own.try_get_one("json"), Ok(Some(true)))),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl Subcommand for Invocation {
    fn augment_subcommands(command: Command) -> Command {
        let json = Arg::new("json").long("json").action(ArgAction::SetTrue);
        Request::augment_subcommands(command).mut_subcommands(|own| {
            match Request::has_subcommand(own.get_name()) && !STREAMS.contains(&own.get_name()) {
                true => own.arg(json.clone().help("Print JSON")),
                false => own,
            }
        })
    }

    fn augment_subcommands_for_update(command: Command) -> Command {
        Self::augment_subcommands(command)
    }

    fn has_subcommand(name: &str) -> bool {
        Request::has_subcommand(name)
    }
}

pub enum Parsed {
    Invocation(Invocation),
    /// The help or the version, which was asked for.
    Text(String),
}

fn parser() -> Command {
    Invocation::augment_subcommands(Command::new("rackline"))
        .about("To attach, give a port's name, or log in as USER:PORT")
        .long_about(None)
        .bin_name("ssh USER@HOST")
        .version(env!("CARGO_PKG_VERSION"))
        .no_binary_name(true)
        .subcommand_required(true)
}

pub fn command_names() -> Vec<String> {
    let own = parser();
    let names = own.get_subcommands().map(Command::get_name);
    names.chain(["help"]).map(String::from).collect()
}

/// Reads a remote caller's command. Quotes work as in a shell, and nothing else of one does.
/// A regex in it is compiled, so this can take long.
pub fn parse(line: &str) -> Result<Parsed, Error> {
    let words = shlex::split(line).ok_or_else(|| Error::invalid("a quote is not closed"))?;
    let matches = parser().try_get_matches_from(words);
    match matches.and_then(|matches| Invocation::from_arg_matches(&matches)) {
        Ok(invocation) => Ok(Parsed::Invocation(invocation)),
        Err(help) if !help.use_stderr() => Ok(Parsed::Text(help.to_string())),
        Err(error) => {
            let text = error.to_string();
            let lines = text.trim_start_matches("error: ").lines().map(printable);
            Err(Error::invalid(Vec::from_iter(lines).join("\n")))
        }
    }
}

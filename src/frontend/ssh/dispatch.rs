//! Decides what a session is for: a console, the chooser, or a command.

use std::rc::Rc;

use super::channel::Channel;
use super::{commands, console};
use crate::auth::Who;
use crate::registry::{Registry, no_such};

/// `port` is the one in a `USER:PORT` login. An empty error has been explained to the client.
pub async fn run(
    registry: &Rc<Registry>,
    who: Who,
    port: Option<&str>,
    command: Option<&str>,
    channel: &mut Channel,
) -> Result<(), String> {
    let port = match (command.map(str::trim), port) {
        (Some(word), _) if may_name_a_port(word) => console::find(registry, word, &who)
            .map_err(|_| neither_port_nor_command(registry, &who, word))?,
        (Some(command), _) => return commands::run(registry, who, command, channel).await,
        (None, Some(name)) => console::find(registry, name, &who)?,
        (None, None) if channel.terminal.is_none() => return Err(commands::USAGE.into()),
        (None, None) => return console::choose_and_attach(registry, who, channel).await,
    };
    console::attach(registry, &port, who, channel).await
}

/// A command's name wins over a port's, so that no config can change what a script's command does.
fn may_name_a_port(command: &str) -> bool {
    let is_word = !command.is_empty() && !command.contains(char::is_whitespace);
    is_word && !command.starts_with('-') && !commands::names().iter().any(|name| name == command)
}

fn neither_port_nor_command(registry: &Registry, who: &Who, word: &str) -> String {
    let (ports, commands) = (registry.readable_by(who), commands::names());
    let known = ports.iter().map(|port| &port.name).chain(&commands);
    let complaint = no_such("port or command", word, known.map(String::as_str));
    format!("{complaint}\n{}", commands::USAGE)
}

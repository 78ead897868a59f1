//! Decides what a session is for: a console, the chooser, or a command.

use std::rc::Rc;

use super::channel::Channel;
use super::{commands, console};
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::registry::{Registry, no_such};
use crate::service::{self, Connect, Invocation, Parsed, Request, Service, command_names};

/// `port` is the one in a `USER:PORT` login.
pub async fn run(
    service: &Rc<Service>,
    who: Principal,
    port: Option<&str>,
    command: Option<&str>,
    channel: &mut Channel,
) -> Result<()> {
    let registry = &service.registry;
    let plainly = |port: &str| Connect {
        port: port.into(),
        ..Connect::default()
    };
    let connect = match (command.map(str::trim), port) {
        (None, Some(name)) => plainly(name),
        (Some("transparent"), Some(name)) => Connect {
            transparent: true,
            ..plainly(name)
        },
        (None, None) if channel.terminal.is_some() => {
            return console::choose_and_attach(service, who, channel).await;
        }
        (None | Some(""), _) => return Err(Error::invalid(commands::usage())),
        (Some(word), _) if may_name_a_port(word) => match registry.find_or_audit(word, &who) {
            Ok(_) => plainly(word),
            Err(_) => return Err(neither_port_nor_command(registry, &who, word)),
        },
        (Some(line), _) => match service::parse_off_thread(line).await? {
            Parsed::Text(text) => return channel.print(text).await,
            Parsed::Invocation(Invocation {
                request: Request::Connect(connect),
                ..
            }) => connect,
            Parsed::Invocation(asked) => return run_command(service, who, asked, channel).await,
        },
    };
    console::attach(service, who, connect, channel).await
}

async fn run_command(
    service: &Rc<Service>,
    who: Principal,
    asked: Invocation,
    channel: &mut Channel,
) -> Result<()> {
    // An admin who reloads their own login away still gets the report.
    let may_be_revoked = asked.request != Request::Reload;
    tokio::select! {
        biased;
        error = service.registry.revocation(&who), if may_be_revoked => Err(error),
        outcome = Box::pin(commands::run(service, who.clone(), asked, channel)) => outcome,
    }
}

/// A command's name wins over a port's, so that no config can change what a script's command does.
fn may_name_a_port(command: &str) -> bool {
    let is_word = !command.contains(char::is_whitespace) && !command.starts_with('-');
    is_word && !command_names().iter().any(|name| name == command)
}

fn neither_port_nor_command(registry: &Registry, who: &Principal, word: &str) -> Error {
    let (ports, commands) = (registry.readable_by(who), command_names());
    let known = ports.iter().map(|port| &port.name).chain(&commands);
    let complaint = no_such("port or command", word, known.map(String::as_str));
    Error::not_found(format!("{complaint}\n{}", commands::usage()))
}

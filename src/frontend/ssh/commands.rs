//! What a user can do over SSH: attach, choose a port, or run one command.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::timeout;

use super::channel::Channel;
use crate::auth::{Right, Who, audit};
use crate::logstore::{Query, Reader};
use crate::port::Port;
use crate::registry::Registry;
use crate::session::{Session, Wishes, commands};
use crate::sys;
use crate::text::printable;

const USAGE: &str = "the commands are: list | log PORT [-n N] [-f] [--raw] | \
    break PORT [MS] | run PORT SEQUENCE; to attach, log in as USER:PORT";
const CHOOSER_LIMIT: Duration = Duration::from_secs(600);
const DISK_LIMIT: Duration = Duration::from_secs(30);
const FOLLOW_EVERY: Duration = Duration::from_millis(250);

/// An empty error has been explained to the client already.
pub async fn run(
    registry: &Rc<Registry>,
    who: Who,
    port: Option<String>,
    command: Option<String>,
    channel: &mut Channel,
) -> Result<(), String> {
    let find = |name: &str| {
        registry.find(name, &who).inspect_err(|_| {
            let reason = registry
                .port(name)
                .and_then(|p| registry.permits(&p, &who, Right::Read).err());
            audit::refusal(
                &who,
                Some(name),
                reason
                    .as_ref()
                    .map(|error| error.message())
                    .unwrap_or("there is no such port"),
            );
        })
    };
    let Some(command) = command else {
        let port = match port {
            Some(name) => find(&name)?,
            None if channel.terminal.is_none() => return Err(USAGE.into()),
            None => match timeout(CHOOSER_LIMIT, choose(registry, &who, channel)).await {
                Ok(Ok(Some(port))) => port,
                Ok(outcome) => return outcome.map(drop),
                Err(_) => return Err("no port was chosen".into()),
            },
        };
        return attach(registry, &port, who, channel).await;
    };
    let answer = match command.split_whitespace().collect::<Vec<_>>()[..] {
        ["list"] => {
            return channel
                .print(list(&registry.readable_by(&who), false))
                .await;
        }
        ["log", ref words @ ..] => {
            let (name, query) = log_query(words)?;
            return log(registry, &*find(name)?, &who, query, channel).await;
        }
        ["break", name, ref length @ ..] if length.len() <= 1 => {
            let millis = length.first().map_or(Ok(0), |millis| number(millis))?;
            commands::send_break(registry, &find(name)?, &who, millis).await?
        }
        ["run", name, sequence] => {
            commands::run_sequence(registry, &find(name)?, &who, sequence).await?
        }
        _ => return Err(USAGE.into()),
    };
    channel.print(answer + "\n").await
}

async fn attach(
    registry: &Rc<Registry>,
    port: &Rc<Port>,
    who: Who,
    channel: &mut Channel,
) -> Result<(), String> {
    let session = Session::begin(registry, port, who, channel.kind(), Wishes::default())?;
    session
        .seat()
        .window
        .set(channel.terminal.and_then(|terminal| terminal.window));
    match session.run(channel).await.is_fault {
        true => Err(String::new()),
        false => Ok(()),
    }
}

async fn choose(
    registry: &Registry,
    who: &Who,
    channel: &mut Channel,
) -> Result<Option<Rc<Port>>, String> {
    let ports = registry.readable_by(who);
    if ports.is_empty() {
        return Err("there is no port that you may read".into());
    }
    let mut question = list(&ports, true);
    loop {
        question += "port (name or number; q quits): ";
        let Some(answer) = channel.ask(&question).await else {
            return Ok(None);
        };
        let answer = answer.trim();
        let numbered = answer
            .parse()
            .ok()
            .and_then(|n: usize| ports.get(n.checked_sub(1)?));
        let by_number = |error| numbered.map_or(Err(error), |port| registry.find(&port.name, who));
        question = match registry.find(answer, who).or_else(by_number) {
            Ok(port) => return Ok(Some(port)),
            Err(_) if answer == "q" => return Ok(None),
            Err(_) if answer.is_empty() => String::new(),
            Err(reason) => format!("{reason}\n"),
        };
    }
}

fn list(ports: &[Rc<Port>], numbered: bool) -> String {
    let width = ports.iter().map(|port| port.name.len()).max().unwrap_or(0);
    let line = |(number, port): (usize, &Rc<Port>)| {
        let number = if numbered {
            format!("{number:>3}  ")
        } else {
            String::new()
        };
        let (name, state, settings) =
            (&port.name, port.state().name(), port.settings().to_string());
        let (clients, description) = (port.clients().len(), printable(&port.config().description));
        let line = format!(
            "{number}{name:width$}  {state:8}  {settings:10}  {clients} attached  {description}"
        );
        format!("{}\n", line.trim_end())
    };
    (1..).zip(ports).map(line).collect()
}

fn number<T: std::str::FromStr>(word: &str) -> Result<T, String> {
    word.parse()
        .map_err(|_| format!("\"{}\" is not a number", printable(word)))
}

fn log_query<'a>(mut words: &[&'a str]) -> Result<(&'a str, Query), String> {
    let (mut port, mut query) = (None, Query::default());
    loop {
        match words.split_off_first() {
            None => return Ok((port.ok_or(USAGE)?, query)),
            Some(&"-f") => query.follow = true,
            Some(&"--raw") => query.raw = true,
            Some(&"-n") => query.lines = Some(number(words.split_off_first().ok_or(USAGE)?)?),
            Some(name) if port.is_none() && !name.starts_with('-') => port = Some(*name),
            Some(_) => return Err(USAGE.into()),
        }
    }
}

async fn log(
    registry: &Registry,
    port: &Port,
    who: &Who,
    query: Query,
    channel: &mut Channel,
) -> Result<(), String> {
    let failed = |cause| format!("cannot read the log of {}: {cause}", port.name);
    audit::record("log", who, Some(&port.name), "read");
    let (folder, name) = (registry.log_dir.clone(), port.name.clone());
    let opening = sys::off_thread(sys::Work::Disk, DISK_LIMIT, move || {
        Reader::open(&folder, &name, query).map_err(|error| match error.kind() {
            ErrorKind::NotFound => "it has none".into(),
            _ => sys::cause(error),
        })
    });
    let mut reader = opening
        .await
        .map_err(String::from)
        .flatten()
        .map_err(failed)?;
    loop {
        let reading = sys::off_thread(sys::Work::Disk, DISK_LIMIT, move || {
            let mut piece = Vec::new();
            let has_more = reader.read(&mut piece).map_err(sys::cause)?;
            Ok((reader, piece, has_more))
        });
        let (piece, has_more);
        (reader, piece, has_more) = reading
            .await
            .flatten()
            .map_err(|error| failed(error.into()))?;
        // A reload may have taken the right away.
        registry.find(&port.name, who)?;
        channel.print(piece).await?;
        if !has_more {
            let waiting = timeout(FOLLOW_EVERY, poll_fn(|cx| channel.poll_interrupt(cx)));
            if !query.follow || waiting.await.is_ok() {
                return Ok(());
            }
        }
    }
}

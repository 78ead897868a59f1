//! Runs the command that an SSH client gives in place of attaching.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::timeout;

use super::channel::Channel;
use super::{chooser, console};
use crate::auth::{Who, audit};
use crate::logstore::{Query, Reader};
use crate::port::Port;
use crate::registry::Registry;
use crate::session::commands;
use crate::sys;
use crate::text::printable;

pub const USAGE: &str = "the commands are: list | log PORT [-n N] [-f] [--raw] | \
    break PORT [MS] | run PORT SEQUENCE; to attach, log in as USER:PORT";
const DISK_LIMIT: Duration = Duration::from_secs(30);
const FOLLOW_EVERY: Duration = Duration::from_millis(250);

/// The first words of the commands. A port with one of these names is reached as `USER:PORT`.
pub fn names() -> Vec<String> {
    ["list", "log", "break", "run"].map(String::from).into()
}

/// An empty error has been explained to the client already.
pub async fn run(
    registry: &Rc<Registry>,
    who: Who,
    command: &str,
    channel: &mut Channel,
) -> Result<(), String> {
    let find = |name: &str| console::find(registry, name, &who);
    let answer = match command.split_whitespace().collect::<Vec<_>>()[..] {
        ["list"] => {
            return channel.print(list(&registry.readable_by(&who))).await;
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

fn list(ports: &[Rc<Port>]) -> String {
    chooser::table(ports, false)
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

//! The commands that act on a port's line: `break`, `run` and `set`.

use super::caller::Caller;
use super::policy::{self, Target};
use super::reply::{PortOutcome, Reply};
use super::request::{Request, Set};
use crate::error::{Error, Result};
use crate::line::{BreakLength, Change, Format};
use crate::port::{self, Action, Layer, Port, Sender, Terms};
use crate::registry::{Registry, is_glob};
use crate::sequence;

/// Says what a request's failure on this port is about.
pub fn failure(caller: &Caller, request: &Request, port: &Port, error: Error) -> Error {
    let error = match request {
        Request::Break { .. } => error.context("no BREAK was sent"),
        _ => error,
    };
    caller.placed(error, port)
}

/// An action in a port's queue. The sender keeps an on-demand device open until this is dropped.
struct Queued {
    reply: port::Reply,
    _sender: Option<Sender>,
}

fn queue(registry: &Registry, caller: &Caller, target: &Target, action: Action) -> Queued {
    let (port, is_urgent) = (
        &target.port,
        policy::goes_first(registry, &target.port, caller),
    );
    // Such a BREAK is for a device that has hung, so it must not wait for that device.
    let overrides = is_urgent && matches!(action, Action::Break(_));
    let terms = Terms {
        is_urgent,
        drops_earlier: overrides.then(|| format!("{} sent a BREAK", caller.who.as_actor())),
        condition: Some(target.condition.clone()),
    };
    let (reply, sender) = match &caller.seat {
        // What the client types next counts on it, so it is withdrawn only if it has long to wait.
        Some(seat) if port.busy_ahead_of(seat).is_none() => (seat.request(action), None),
        Some(seat) => (seat.command(action, terms), None),
        None => {
            let sender = port.sender(caller.who.clone());
            let reply = sender.command(action, terms);
            // As a departed client's, it is dropped rather than carried out hours later on a stuck line.
            sender.finish();
            (reply, Some(sender))
        }
    };
    Queued {
        reply,
        _sender: sender,
    }
}

pub async fn send_break(
    registry: &Registry,
    caller: &Caller,
    target: &Target,
    millis: u64,
) -> Result<String> {
    let port = &target.port;
    let length = BreakLength::clamped(millis, port.config().break_length);
    let mut queued = queue(registry, caller, target, Action::Break(length));
    (&mut queued.reply).await?;
    Ok(match port.capabilities().breaks.millis(length) {
        Some(millis) => format!("BREAK sent, {millis} ms"),
        None => "BREAK sent; the far server sets its length".into(),
    })
}

pub async fn run(
    registry: &Registry,
    caller: &Caller,
    target: &Target,
    name: &str,
) -> Result<String> {
    let (port, condition) = (&target.port, Some(target.condition.clone()));
    let sequence = sequence::find(registry, port, &caller.who, name)?;
    sequence::start(port, &caller.who, sequence, Layer::Admin, condition)?.await?;
    Ok(format!("sequence {name} is done"))
}

/// The ports change side by side.
pub async fn set(
    registry: &Registry,
    caller: &Caller,
    asked: &Set,
    targets: Vec<Target>,
) -> Result<Reply> {
    let format = asked.format.as_deref().map(str::parse::<Format>);
    let format = format.transpose().map_err(Error::invalid)?;
    let change = Change {
        baud: asked.baud.filter(|&baud| baud > 0),
        dtr: asked.dtr,
        rts: asked.rts,
        ..format.map(Change::from).unwrap_or_default()
    };
    let start = |target: &Target| {
        let action = Action::Line(change, Layer::Admin);
        target
            .verdict
            .clone()
            .map(|()| queue(registry, caller, target, action))
    };
    let mut outcomes = Vec::new();
    for (queued, Target { port, .. }) in Vec::from_iter(targets.iter().map(start))
        .into_iter()
        .zip(&targets)
    {
        let done = async { (&mut queued?.reply).await }.await;
        let (name, now, later) = (&port.name, port.settings(), port.settings().with(change));
        let outcome = match done {
            Ok(()) if now == later => Ok(format!("{name}: {now}")),
            Ok(()) => Ok(format!(
                "{name}: {now} until its RFC 2217 client leaves, and then {later}"
            )),
            Err(error) => Err(caller.placed(error, port)),
        };
        if !is_glob(&asked.ports) {
            return outcome.map(Reply::Line);
        }
        outcomes.push(PortOutcome {
            name: name.clone(),
            error: outcome.as_ref().err().map(Error::to_string),
            message: outcome.ok(),
        });
    }
    Ok(Reply::Outcomes(outcomes))
}

//! The commands that act on a port's line: `break`, `run` and `set`.

use std::rc::Rc;

use super::caller::Caller;
use super::policy;
use super::request::{Request, Set};
use crate::error::{Error, Result};
use crate::line::{BreakLength, Change, Format};
use crate::port::{Action, Layer, Port, Reply, Sender};
use crate::registry::Registry;
use crate::sequence;

/// Says what a request's failure on this port is about. A client on the port knows which it is.
pub fn failure(caller: &Caller, request: &Request, port: &Port, error: Error) -> Error {
    let error = match request {
        Request::Break { .. } => error.context("no BREAK was sent"),
        _ => error,
    };
    match caller.seat {
        Some(_) => error,
        None => error.context(&port.name),
    }
}

/// An action in a port's queue. The sender keeps an on-demand device open until this is dropped.
struct Queued {
    reply: Reply,
    _sender: Option<Sender>,
}

fn queue(port: &Rc<Port>, caller: &Caller, action: Action, goes_first: bool) -> Queued {
    let (reply, sender) = match &caller.seat {
        // What the client types next counts on it, so it is withdrawn only if it has long to wait.
        Some(seat) if port.busy_ahead_of(seat).is_none() => (seat.request(action), None),
        Some(seat) => (seat.command(action), None),
        None => {
            let sender = port.sender(caller.who.clone());
            let reply = match goes_first {
                // Such a BREAK is for a device that has hung, so it must not wait for that device.
                true if matches!(action, Action::Break(_)) => {
                    let reason = format!("{} sent a BREAK", caller.who.as_actor());
                    sender.command_overriding(action, &reason)
                }
                true => sender.command_urgently(action),
                false => sender.command(action),
            };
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
    port: &Rc<Port>,
    millis: u64,
) -> Result<String> {
    let length = BreakLength::clamped(millis, port.config().break_length);
    let goes_first = policy::goes_first(registry, port, caller);
    let mut queued = queue(port, caller, Action::Break(length), goes_first);
    (&mut queued.reply).await?;
    Ok(match port.capabilities().breaks.millis(length) {
        Some(millis) => format!("BREAK sent, {millis} ms"),
        None => "BREAK sent; the far server sets its length".into(),
    })
}

pub async fn run(
    registry: &Registry,
    caller: &Caller,
    port: &Rc<Port>,
    name: &str,
) -> Result<String> {
    let sequence = sequence::find(registry, port, &caller.who, name)?;
    sequence::start(port, &caller.who, sequence, Layer::Admin)?.await?;
    Ok(format!("sequence {name} is done"))
}

/// The ports change side by side.
pub async fn set(
    registry: &Registry,
    caller: &Caller,
    asked: &Set,
    targets: Vec<(Rc<Port>, Result<()>)>,
) -> Result<Vec<(Rc<Port>, Result<String>)>> {
    let format = asked.format.as_deref().map(str::parse::<Format>);
    let format = format.transpose().map_err(Error::invalid)?;
    let change = Change {
        baud: asked.baud.filter(|&baud| baud > 0),
        data_bits: format.map(|format| format.data_bits),
        parity: format.map(|format| format.parity),
        stop_bits: format.map(|format| format.stop_bits),
        flow: None,
        dtr: asked.dtr,
        rts: asked.rts,
    };
    let start = |(port, verdict): (Rc<Port>, Result<()>)| {
        let goes_first = policy::goes_first(registry, &port, caller);
        let action = Action::Line(change, Layer::Admin);
        let queued = verdict.map(|()| queue(&port, caller, action, goes_first));
        (port, queued)
    };
    let mut outcomes = Vec::new();
    for (port, queued) in Vec::from_iter(targets.into_iter().map(start)) {
        let done = async { (&mut queued?.reply).await }.await;
        let (now, later) = (port.settings(), port.settings().with(change));
        let text = match now == later {
            true => now.to_string(),
            false => format!("{now} until its RFC 2217 client leaves, and then {later}"),
        };
        outcomes.push((port, done.map(|()| text)));
    }
    Ok(outcomes)
}

//! Commands that act on a port without attaching to it, for SSH and the control socket alike.

use std::rc::Rc;

use crate::auth::{Right, Via, Who};
use crate::error::Error;
use crate::line::BreakLength;
use crate::port::{Action, Layer, Port};
use crate::registry::Registry;
use crate::sequence;

/// Sends a BREAK of `millis`, or of the port's length for 0, and says what was sent.
pub async fn send_break(
    registry: &Registry,
    port: &Rc<Port>,
    who: &Who,
    millis: u64,
) -> Result<String, Error> {
    let failed = |reason: Error| reason.context(format_args!("{}: no BREAK was sent", port.name));
    let sender = port.sender(who.clone());
    if let Err(reason) = registry.permits(port, who, Right::Break) {
        port.note_refused_break(&sender, &reason);
        return Err(failed(reason));
    }
    let length = BreakLength::clamped(millis, port.config().break_length);
    let reply = if let Via::Admin(_) = who.via {
        // The admin's BREAK is for a device that has hung, so it must not wait for that device.
        port.discard_waiting_input("the admin sent a BREAK");
        sender.command_urgently(Action::Break(length))
    } else {
        sender.command(Action::Break(length))
    };
    // As a departed client's, it is dropped rather than sent hours later if the line is stuck.
    sender.finish();
    reply.await.map_err(failed)?;
    Ok(match port.capabilities().breaks.millis(length) {
        Some(millis) => format!("{}: BREAK sent, {millis} ms", port.name),
        None => format!("{}: BREAK sent; the far server sets its length", port.name),
    })
}

pub async fn run_sequence(
    registry: &Registry,
    port: &Rc<Port>,
    who: &Who,
    name: &str,
) -> Result<String, Error> {
    let run = async { sequence::start_named(registry, port, who, name, Layer::Admin)?.await };
    run.await.map_err(|reason| reason.context(&port.name))?;
    Ok(format!("{}: sequence {name} is done", port.name))
}

//! Scripted steps on a port, timed at the server.

mod exchange;
mod expect;
pub mod program;

use std::future::{Future, poll_fn};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;

use tokio::time::{sleep, timeout};

use crate::auth::{Right, Who, audit};
use crate::config::{Sequence, Step};
use crate::port::{Action, Event, Layer, Mail, Outcome, Pacing, Port, Sender};
use crate::registry::{Registry, no_such};
pub use exchange::exchange;
use expect::Expecter;
pub use expect::Output;

const MAX_WAITING: usize = 8;

/// Starts the sequence of this name, if `who` may run it. See [`start`].
pub fn start_named(
    registry: &Registry,
    port: &Rc<Port>,
    who: &Who,
    name: &str,
    layer: Layer,
) -> Result<impl Future<Output = Outcome> + use<>, String> {
    let config = registry.config();
    let sequence = config.sequences.get(name).ok_or_else(|| {
        let runnable = runnable(registry, port, who);
        no_such("sequence", name, runnable.iter().map(String::as_str))
    })?;
    let right = registry.permits(port, who, Right::Run(sequence));
    right.inspect_err(|reason| {
        audit::refusal(
            who,
            Some(&port.name),
            format_args!("sequence {name}: {reason}"),
        );
    })?;
    start(port, who, sequence.clone(), layer)
}

/// The names of the sequences that `who` may run on this port.
pub fn runnable(registry: &Registry, port: &Port, who: &Who) -> Vec<String> {
    let config = registry.config();
    let all = config.sequences.values();
    all.filter(|sequence| registry.permits(port, who, Right::Run(sequence)).is_ok())
        .map(|sequence| sequence.name.clone())
        .collect()
}

/// Takes the sequence's place in the input queue at once. It runs to its end whether or not
/// its outcome is awaited, since half a sequence can leave a board in reset.
pub fn start(
    port: &Rc<Port>,
    who: &Who,
    sequence: Arc<Sequence>,
    layer: Layer,
) -> Result<impl Future<Output = Outcome> + use<>, String> {
    port.transfer_conflict()?;
    if port.waiting_holds() >= MAX_WAITING {
        return Err(format!(
            "{MAX_WAITING} sequences already wait on {}",
            port.name
        ));
    }
    let sender = port.sender(who.clone());
    let turn = sender.request(Action::Hold);
    let task = tokio::task::spawn_local(async move {
        let steps = async {
            turn.await?;
            run(&sender, &sequence, layer).await
        };
        let outcome = tokio::select! {
            biased;
            reason = evicted(&sender) => Err(reason),
            outcome = steps => outcome,
        };
        outcome.map_err(|reason| {
            let text = format!("sequence {} failed: {reason}", sequence.name);
            sender.port().remark(text.clone());
            text
        })
    });
    Ok(async { task.await.unwrap_or_else(|error| Err(error.to_string())) })
}

async fn evicted(sender: &Sender) -> String {
    poll_fn(|cx| {
        sender.register(cx);
        while let Some(mail) = sender.take_mail() {
            if let Mail::Evicted(reason) = mail {
                return Poll::Ready(reason);
            }
        }
        Poll::Pending
    })
    .await
}

async fn run(sender: &Sender, sequence: &Sequence, layer: Layer) -> Outcome {
    let port = sender.port();
    port.audit("sequence", sender, &sequence.name);
    port.emit(Event::Sequence(sender.party.clone(), sequence.name.clone()));
    let mut output = Expecter::new(port);
    for (number, step) in (1..).zip(&sequence.steps) {
        let config = port.config();
        let outcome = match step {
            Step::Send(text) => send_text(sender, text).await,
            Step::Break(length) => {
                let length = length.unwrap_or(config.break_length);
                sender.request(Action::Break(length)).await
            }
            Step::Line(change) => sender.request(Action::Line(*change, layer)).await,
            Step::Wait(time) => {
                sleep(*time).await;
                Ok(())
            }
            Step::Expect {
                pattern,
                timeout: limit,
            } => timeout(*limit, output.expect(pattern))
                .await
                .unwrap_or_else(|_| {
                    let limit = humantime::format_duration(*limit);
                    Err(format!(
                        "timed out: nothing matched '{pattern}' within {limit}"
                    ))
                }),
            Step::Exec(program) => {
                let variables = [
                    ("RACKLINE_PORT", &port.name),
                    ("RACKLINE_SEQUENCE", &sequence.name),
                ];
                program::run(program, &variables).await
            }
        };
        outcome.map_err(|reason| format!("step {number}: {reason}"))?;
    }
    Ok(())
}

/// Types text as the port's own keys say: in its encoding, and at its pace.
pub async fn send_text(sender: &Sender, text: &str) -> Outcome {
    let config = sender.port().config();
    let bytes = match sender.port().speaks_utf8() {
        true => text.as_bytes().to_vec(),
        false => config.encoding.encode(text),
    };
    sender
        .request(Action::Data(bytes, Pacing::of(&config.access)))
        .await
}

//! Scripted steps on a port, timed at the server.

mod exchange;
mod expect;
mod power;
mod probe;
pub mod program;
#[cfg(test)]
mod tests;
mod typing;

use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::auth::{Principal, Right, audit};
use crate::config::{Sequence, Step};
use crate::error::Error;
use crate::port::{Action, Condition, Event, Layer, Mail, Outcome, Port, Progress, Sender, Terms};
use crate::registry::{Registry, no_such};
pub use exchange::{PortAnswer, exchange};
use expect::Expecter;
pub use expect::Output;
pub use power::power;
pub use probe::{Finding, probe};
pub use typing::send_text;

const MAX_WAITING: usize = 8;

/// A sequence's outcome. Dropping this withdraws one that still waits for its turn. One that has
/// started runs to its end, since half a sequence can leave a board in reset.
pub struct Running {
    task: JoinHandle<Outcome>,
    stay: oneshot::Sender<()>,
}

impl Running {
    /// Lets it wait for its turn with no caller.
    pub fn detach(self) {
        let _ = self.stay.send(());
    }
}

impl Future for Running {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        let ended = Pin::new(&mut self.task).poll(cx);
        ended.map(|ended| ended.unwrap_or_else(|error| Err(Error::failed(error))))
    }
}

/// Starts the sequence of this name, if `who` may run it. See [`start`].
pub fn start_named(
    registry: &Registry,
    port: &Rc<Port>,
    who: &Principal,
    name: &str,
    layer: Layer,
) -> Result<Running, Error> {
    let sequence = find(registry, port, who, name)?;
    let right = registry.permits(port, who, Right::Run(&sequence));
    right.inspect_err(|reason| {
        audit::refusal(
            who,
            Some(&port.name),
            format_args!("sequence {name}: {reason}"),
        );
    })?;
    start(port, who, sequence, layer, None)
}

/// The hint in an error names only a sequence that `who` may run.
pub fn find(
    registry: &Registry,
    port: &Port,
    who: &Principal,
    name: &str,
) -> Result<Arc<Sequence>, Error> {
    registry
        .config()
        .sequences
        .get(name)
        .cloned()
        .ok_or_else(|| {
            let runnable = runnable(registry, port, who);
            no_such("sequence", name, runnable.iter().map(String::as_str))
        })
}

/// The names of the sequences that `who` may run on this port.
pub fn runnable(registry: &Registry, port: &Port, who: &Principal) -> Vec<String> {
    let config = registry.config();
    let all = config.sequences.values();
    all.filter(|sequence| registry.permits(port, who, Right::Run(sequence)).is_ok())
        .map(|sequence| sequence.name.clone())
        .collect()
}

/// Takes the sequence's place in the input queue at once.
pub fn start(
    port: &Rc<Port>,
    who: &Principal,
    sequence: Arc<Sequence>,
    layer: Layer,
    condition: Option<Condition>,
) -> Result<Running, Error> {
    start_within(MAX_WAITING, port, who, sequence, layer, condition)
}

/// For `on_disconnect`. It has a place of its own, so that it can follow any `on_connect` that found one.
pub fn start_last(
    port: &Rc<Port>,
    who: &Principal,
    sequence: Arc<Sequence>,
) -> Result<Running, Error> {
    start_within(MAX_WAITING + 1, port, who, sequence, Layer::Admin, None)
}

fn start_within(
    limit: usize,
    port: &Rc<Port>,
    who: &Principal,
    sequence: Arc<Sequence>,
    layer: Layer,
    condition: Option<Condition>,
) -> Result<Running, Error> {
    port.transfer_conflict()?;
    if port.waiting_holds() >= limit {
        let name = &port.name;
        return Err(Error::busy(format!(
            "{MAX_WAITING} sequences already wait on {name}"
        )));
    }
    let sender = port.sender(who.clone());
    let turn = sender.command(Action::Hold, Terms::default());
    let (stay, staying) = oneshot::channel();
    let task = tokio::task::spawn_local(async move {
        let steps = async {
            tokio::select! {
                biased;
                outcome = turn => outcome?,
                Err(_) = staying => return Err(Error::cancelled("its caller went before its turn came")),
            }
            sender.port().transfer_conflict()?;
            condition.map_or(Ok(()), |holds| holds())?;
            run(&sender, &sequence, layer).await
        };
        let outcome = tokio::select! {
            biased;
            reason = evicted(&sender) => Err(Error::cancelled(reason)),
            outcome = steps => outcome,
        };
        outcome
            .map_err(|reason| reason.context(format_args!("sequence {} failed", sequence.name)))
            .inspect_err(|error| sender.port().remark(error.to_string()))
    });
    Ok(Running { task, stay })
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
    let (mut output, since) = (Expecter::new(port), Instant::now());
    for (number, step) in (1..).zip(&sequence.steps) {
        sender.progress.replace(Some(Box::new(Progress {
            name: sequence.name.clone(),
            step: number,
            steps: sequence.steps.len(),
            doing: describe(step),
            since,
        })));
        let config = port.config();
        let outcome = match step {
            Step::Send(text) => send_text(sender, text, None).await,
            Step::Break(length) => {
                let length = length.unwrap_or(config.break_length);
                sender
                    .command(Action::Break(length), Terms::default())
                    .await
            }
            Step::Line(change) => {
                sender
                    .command(Action::Line(*change, layer), Terms::default())
                    .await
            }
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
                    Err(Error::timed_out(format!(
                        "timed out: nothing matched '{pattern}' within {limit}"
                    )))
                }),
            Step::Exec(program) => {
                program::run(program, &config, &[("RACKLINE_SEQUENCE", &sequence.name)]).await
            }
            Step::Power(action) => power(port, &sender.who, *action).await.map(drop),
        };
        outcome.map_err(|reason| reason.context(format_args!("step {number}")))?;
    }
    Ok(())
}

/// Anyone who may read the port sees this, so it leaves out what is typed, which may be a password.
fn describe(step: &Step) -> String {
    match step {
        Step::Send(_) => "send".into(),
        Step::Break(_) => "break".into(),
        Step::Line(_) => "set the line".into(),
        Step::Wait(time) => format!("wait {}", humantime::format_duration(*time)),
        Step::Expect { pattern, .. } => format!("expect '{pattern}'"),
        Step::Exec(_) => "exec".into(),
        Step::Power(action) => format!("power {action}"),
    }
}

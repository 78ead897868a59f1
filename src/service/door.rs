//! Finds a request's ports, holds it to its rule, and hands it to its work.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::caller::Caller;
use super::policy::{self, Need, Ports, Rule};
use super::reply::{PortOutcome, Reloaded, Reply};
use super::request::Request;
use super::{clients, line, send, status};
use crate::auth::{self, Right, audit};
use crate::error::{Error, Result};
use crate::port::{Busy, Port, State};
use crate::registry::{Registry, is_glob};
use crate::sequence;

/// Input that was queued just before a request shows itself to be long within this time.
const LOOKS: (u32, Duration) = (10, Duration::from_millis(250));

/// Asks the daemon to reload, and carries the way to answer.
pub type ReloadRequest = oneshot::Sender<Result<Reloaded>>;

pub struct Service {
    pub registry: Rc<Registry>,
    reloads: mpsc::Sender<ReloadRequest>,
}

/// A port that a request names, and whether the caller may act on it.
type Target = (Rc<Port>, Result<()>);

impl Service {
    pub fn new(registry: Rc<Registry>, reloads: mpsc::Sender<ReloadRequest>) -> Self {
        Self { registry, reloads }
    }

    /// What the request queues on a port is queued by the first poll.
    /// Dropping the future withdraws whatever has not started.
    pub async fn call(&self, caller: &Caller, request: &Request) -> Result<Reply> {
        let rule = policy::rule(request);
        tracing::debug!("{} asks for {}", caller.who, rule.name);
        let targets = self.admit(caller, request, &rule)?;
        let allowed = targets.iter().filter(|(_, verdict)| verdict.is_ok());
        let lines = allowed
            .filter(|_| rule.uses_line)
            .map(|(port, _)| port.clone());
        let mut waits: Vec<_> = lines.filter(|port| port.has_waiting_input()).collect();
        let jumps = matches!(request, Request::Break { .. } | Request::Set(_));
        let mut tell_of_waits = || {
            waits.retain(|port| {
                let busy = match jumps && policy::goes_first(&self.registry, port, caller) {
                    true => port.running_sequence(),
                    false => port.busy(),
                };
                busy.inspect(|busy| caller.tell(waiting(port, busy)))
                    .is_none()
            });
            waits.retain(|port| port.has_input_of_others(&caller.who));
            !waits.is_empty()
        };
        tell_of_waits();
        let mut work = pin!(self.carry_out(caller, request, targets));
        for _ in 0..LOOKS.0 {
            match timeout(LOOKS.1, &mut work).await {
                Ok(outcome) => return outcome,
                Err(_) if tell_of_waits() => {}
                Err(_) => break,
            }
        }
        work.await
    }

    /// A refusal fails the request, unless that is for a glob.
    fn admit(&self, caller: &Caller, request: &Request, rule: &Rule<'_>) -> Result<Vec<Target>> {
        let (registry, who) = (&self.registry, &caller.who);
        let judged = |port: Rc<Port>| {
            let verdict = self.judge(caller, request, rule, &port);
            (port, verdict)
        };
        match rule.ports {
            Ports::None => {
                let verdict = match rule.need {
                    Need::Host if !who.is_local() => Err(Error::denied("this is for the host")),
                    _ => auth::permits_admin(&registry.config(), who),
                };
                let note =
                    |why: &_| audit::refusal(who, None, format_args!("{}: {why}", rule.name));
                verdict.inspect_err(note).map(|()| Vec::new())
            }
            Ports::Any(None) => Ok(registry.readable_by(who).into_iter().map(judged).collect()),
            Ports::Any(Some(glob)) if is_glob(glob) => {
                let is_wanted = |port: &Port| !rule.uses_line || port.state() != State::Disabled;
                let ports = registry.matching(glob, who, is_wanted)?;
                Ok(ports.into_iter().map(judged).collect())
            }
            Ports::One(name) | Ports::Any(Some(name)) => {
                let (port, verdict) = judged(registry.find_or_audit(name, who)?);
                verdict.map_err(|error| line::failure(caller, request, &port, error))?;
                Ok(vec![(port, Ok(()))])
            }
        }
    }

    fn judge(&self, caller: &Caller, request: &Request, rule: &Rule, port: &Port) -> Result<()> {
        let registry = &self.registry;
        let sequence;
        let mut what = rule.name.to_owned();
        let right = match (rule.need, request) {
            (Need::Read, _) => Right::Read,
            (Need::Write, _) => Right::Write,
            (Need::Break, _) => Right::Break,
            (Need::SetLine, _) => Right::SetLine,
            (Need::Run, Request::Run { sequence: name, .. }) => {
                sequence = sequence::find(registry, port, &caller.who, name)?;
                what = format!("{what} {name}");
                Right::Run(&sequence)
            }
            (Need::Manage | Need::Run | Need::Admin | Need::Host, _) => Right::Manage,
        };
        let verdict = match rule.uses_line {
            true => policy::permits_now(registry, port, caller, right),
            false => policy::permits(registry, port, &caller.who, caller.read_only, right),
        };
        verdict.inspect_err(|reason| match rule.need {
            Need::Break => port.note_refused_break(&caller.who, reason),
            _ => audit::refusal(
                &caller.who,
                Some(&port.name),
                format_args!("{what}: {reason}"),
            ),
        })
    }

    async fn carry_out(
        &self,
        caller: &Caller,
        request: &Request,
        targets: Vec<Target>,
    ) -> Result<Reply> {
        let (registry, who) = (&*self.registry, &caller.who);
        let first = targets.first().map(|(port, _)| port.clone());
        let port = || {
            first
                .as_ref()
                .ok_or_else(|| Error::not_found("there is no such port"))
        };
        let failure = |port: &Port, error| line::failure(caller, request, port, error);
        let note = |what, port: &Port, detail| audit::record(what, who, Some(&port.name), detail);
        let text = match request {
            Request::Status { .. } | Request::List { .. } => {
                let ports = targets.into_iter().map(|(port, _)| port).collect();
                let reads_modems = matches!(request, Request::Status { .. });
                let status = status::gather(registry, who, ports, reads_modems).await;
                return Ok(Reply::Status(Box::new(status)));
            }
            Request::Connect(_) => return Ok(Reply::Granted),
            Request::Log(_) => {
                note("log", port()?, "read");
                return Ok(Reply::Granted);
            }
            Request::Send(asked) => {
                return Ok(Reply::Answers(send::send(who, asked, targets).await?));
            }
            Request::Reload => return Ok(Reply::Reloaded(self.reload(caller).await?)),
            Request::LogDir => return Ok(Reply::Line(registry.log_dir.display().to_string())),
            Request::Set(asked) => {
                let outcomes = line::set(registry, caller, asked, targets).await?;
                let outcomes = outcomes.into_iter().map(|(port, outcome)| {
                    let outcome = outcome.map(|text| format!("{}: {text}", port.name));
                    (
                        port.name.clone(),
                        outcome.map_err(|error| failure(&port, error)),
                    )
                });
                return each(outcomes.collect(), is_glob(&asked.ports));
            }
            Request::Break { millis, .. } => {
                let sent = line::send_break(registry, caller, port()?, *millis).await;
                sent.map_err(|error| port().map_or_else(|e| e, |port| failure(port, error)))?
            }
            Request::Run { sequence, .. } => {
                let ran = line::run(registry, caller, port()?, sequence).await;
                ran.map_err(|error| port().map_or_else(|e| e, |port| failure(port, error)))?
            }
            Request::Cancel { .. } => clients::cancel(registry, caller, port()?)?,
            Request::Kick { client, .. } => clients::kick(who, port()?, client.as_deref())?,
            Request::Release { port: name } => {
                note("release", port()?, "asked");
                port()?.release().await?;
                format!("released; `rackline acquire {name}` takes it back")
            }
            Request::Acquire { .. } => {
                note("acquire", port()?, "asked");
                port()?.acquire().await?.name().into()
            }
        };
        Ok(Reply::Line(format!("{}: {text}", port()?.name)))
    }

    async fn reload(&self, caller: &Caller) -> Result<Reloaded> {
        let stopping = || Error::cancelled("the daemon is stopping");
        audit::record("reload", &caller.who, None, "asked");
        let (request, answer) = oneshot::channel();
        self.reloads.send(request).await.map_err(|_| stopping())?;
        answer.await.map_err(|_| stopping())?
    }
}

fn waiting(port: &Port, busy: &Busy) -> String {
    format!("waiting for {}: {busy}", port.name)
}

fn each(mut outcomes: Vec<(String, Result<String>)>, is_glob: bool) -> Result<Reply> {
    if let Some((_, only)) = outcomes.pop_if(|_| !is_glob) {
        return only.map(Reply::Line);
    }
    let outcomes = outcomes.into_iter().map(|(name, outcome)| PortOutcome {
        name,
        error: outcome.as_ref().err().map(Error::to_string),
        message: outcome.ok(),
    });
    Ok(Reply::Outcomes(outcomes.collect()))
}

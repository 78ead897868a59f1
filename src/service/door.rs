//! Finds a request's ports, holds it to its rule, and hands it to its work.

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::caller::Caller;
use super::policy::{self, Need, Ports, Rule, Target};
use super::reply::{Reloaded, Reply};
use super::request::Request;
use super::{clients, line, power, probe, send, status};
use crate::auth::{self, audit};
use crate::error::{Error, Kind, Result};
use crate::port::{Port, State};
use crate::registry::{Registry, is_glob};
use crate::text::printable;

/// Input that was queued just before a request shows itself to be long within this time.
const LOOKS: (u32, Duration) = (10, Duration::from_millis(250));

/// Asks the daemon to reload, and carries the way to answer.
pub type ReloadRequest = oneshot::Sender<Result<Reloaded>>;

pub struct Service {
    pub registry: Rc<Registry>,
    reloads: mpsc::Sender<ReloadRequest>,
}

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
        let may_wait = |target: &&Target| {
            rule.uses_line && target.verdict.is_ok() && target.port.has_waiting_input()
        };
        let mut waits = Vec::from_iter(targets.iter().filter(may_wait).map(|t| t.port.clone()));
        self.tell_of_waits(caller, request, &mut waits);
        let mut work = pin!(self.carry_out(caller, request, targets));
        for _ in 0..LOOKS.0 {
            if waits.is_empty() {
                break;
            }
            match timeout(LOOKS.1, &mut work).await {
                Ok(outcome) => return outcome,
                Err(_) => self.tell_of_waits(caller, request, &mut waits),
            }
        }
        work.await
    }

    /// Leaves in `ports` those that may yet turn out to be held up by someone else.
    fn tell_of_waits(&self, caller: &Caller, request: &Request, ports: &mut Vec<Rc<Port>>) {
        let jumps = matches!(request, Request::Break { .. } | Request::Set(_));
        ports.retain(|port| {
            let busy = match jumps && policy::goes_first(&self.registry, port, caller) {
                true => port.running_sequence(),
                false => port.busy(),
            };
            let told = busy.map(|busy| caller.tell(format!("waiting for {}: {busy}", port.name)));
            told.is_none() && port.has_input_of_others(&caller.who)
        });
    }

    /// A refusal fails the request, unless that is for a glob.
    fn admit(&self, caller: &Caller, request: &Request, rule: &Rule<'_>) -> Result<Vec<Target>> {
        let (registry, who) = (&self.registry, &caller.who);
        let asked = Rc::new((caller.clone(), request.clone()));
        let judged = |port| {
            let target = Target::new(registry, port, &asked);
            if let Err(reason) = &target.verdict {
                note_refusal(caller, request, Some(&target.port), reason);
            }
            target
        };
        let ports = match rule.ports {
            Ports::None => {
                let verdict = match rule.need {
                    Need::Host if !who.is_local() => Err(Error::denied("this is for the host")),
                    _ => auth::permits_admin(&registry.config(), who),
                };
                verdict.inspect_err(|reason| note_refusal(caller, request, None, reason))?;
                Vec::new()
            }
            Ports::Any(None) => registry.readable_by(who),
            Ports::Any(Some(glob)) if is_glob(glob) => {
                let is_wanted = |port: &Port| !rule.uses_line || port.state() != State::Disabled;
                registry.matching(glob, who, is_wanted)?
            }
            Ports::One(name) | Ports::Any(Some(name)) => {
                let target = judged(registry.find_or_audit(name, who)?);
                let verdict = target.verdict.clone();
                verdict.map_err(|error| line::failure(caller, request, &target.port, error))?;
                return Ok(vec![target]);
            }
        };
        Ok(ports.into_iter().map(judged).collect())
    }

    async fn carry_out(
        &self,
        caller: &Caller,
        request: &Request,
        targets: Vec<Target>,
    ) -> Result<Reply> {
        let (registry, who) = (&*self.registry, &caller.who);
        Ok(match request {
            Request::Status { .. } | Request::List { .. } => {
                let ports = targets.into_iter().map(|target| target.port).collect();
                let reads_modems = matches!(request, Request::Status { .. });
                Reply::Status(Box::new(
                    status::gather(registry, who, ports, reads_modems).await,
                ))
            }
            Request::Connect(_) => Reply::Granted,
            Request::Search(search) => {
                let what = format_args!("read {}", printable(&search.ports));
                audit::record("search", who, None, what);
                Reply::Granted
            }
            Request::Screen { .. } => {
                let port = &only(&targets)?.port;
                audit::record("screen", who, Some(&port.name), "read");
                Reply::Screen(port.screen(|screen| screen.into()).await)
            }
            Request::Probe { listen_only, .. } => Reply::Probed {
                probed: probe::probe(&self.registry, caller, *listen_only, targets).await,
            },
            Request::Log(_) | Request::Cast { .. } => {
                for Target { port, .. } in &targets {
                    audit::record(policy::rule(request).name, who, Some(&port.name), "read");
                }
                Reply::Granted
            }
            Request::Send(asked) => Reply::Answers(send::send(who, asked, targets).await?),
            Request::Set(asked) => line::set(registry, caller, asked, targets).await?,
            Request::Power(asked) => power::power(caller, asked, targets).await?,
            Request::Reload => Reply::Reloaded(self.reload(caller).await?),
            Request::LogDir => Reply::Line(registry.log_dir.display().to_string()),
            Request::Break { millis, .. } => {
                let target = only(&targets)?;
                let sent = line::send_break(registry, caller, target, *millis).await;
                said(
                    target,
                    sent.map_err(|error| line::failure(caller, request, &target.port, error))?,
                )
            }
            Request::Run { sequence, .. } => {
                let target = only(&targets)?;
                let ran = line::run(registry, caller, target, sequence).await;
                said(
                    target,
                    ran.map_err(|error| line::failure(caller, request, &target.port, error))?,
                )
            }
            Request::Cancel { .. } => {
                let target = only(&targets)?;
                said(target, clients::cancel(registry, caller, &target.port)?)
            }
            Request::Kick { client, .. } => {
                let target = only(&targets)?;
                said(target, clients::kick(who, &target.port, client.as_deref())?)
            }
            Request::Release { .. } => {
                let target = only(&targets)?;
                let port = &target.port.name;
                audit::record("release", who, Some(port), "asked");
                target.port.release().await?;
                said(
                    target,
                    format!("released; `rackline acquire {port}` takes it back"),
                )
            }
            Request::Acquire { .. } => {
                let target = only(&targets)?;
                audit::record("acquire", who, Some(&target.port.name), "asked");
                said(target, target.port.acquire().await?.name().into())
            }
        })
    }

    async fn reload(&self, caller: &Caller) -> Result<Reloaded> {
        let stopping = || Error::cancelled("the daemon is stopping");
        audit::record("reload", &caller.who, None, "asked");
        let (request, answer) = oneshot::channel();
        self.reloads.send(request).await.map_err(|_| stopping())?;
        answer.await.map_err(|_| stopping())?
    }
}

/// The target of a request whose rule has `Ports::One`.
fn only(targets: &[Target]) -> Result<&Target> {
    targets
        .first()
        .ok_or_else(|| Error::not_found("there is no such port"))
}

fn said(target: &Target, text: String) -> Reply {
    Reply::Line(format!("{}: {text}", target.port.name))
}

fn note_refusal(caller: &Caller, request: &Request, port: Option<&Port>, reason: &Error) {
    let (name, what) = (port.map(|port| &*port.name), policy::rule(request).name);
    match (request, port) {
        _ if reason.kind() == Kind::NotFound => {}
        (Request::Break { .. }, Some(port)) => port.note_refused_break(&caller.who, reason),
        (Request::Run { sequence, .. }, _) => audit::refusal(
            &caller.who,
            name,
            format_args!("{what} {sequence}: {reason}"),
        ),
        _ => audit::refusal(&caller.who, name, format_args!("{what}: {reason}")),
    }
}

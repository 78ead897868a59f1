//! What each request needs, whichever way it comes in.

use std::rc::Rc;

use super::caller::Caller;
use super::request::Request;
use crate::auth::{Principal, Right};
use crate::error::{Error, Result};
use crate::line::PowerAction;
use crate::port::{Condition, Port};
use crate::registry::Registry;
use crate::sequence;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Read,
    Write,
    Break,
    SetLine,
    /// The right to the sequence that is named.
    Run,
    Manage,
    Power,
    Admin,
    Host,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ports<'a> {
    None,
    One(&'a str),
    /// A name or a glob. With neither, every port that the caller may read.
    Any(Option<&'a str>),
}

pub struct Rule<'a> {
    /// Its word in audit lines.
    pub name: &'static str,
    pub ports: Ports<'a>,
    pub need: Need,
    /// Whether it acts on the line. Then it needs the keyboard, and may have to wait for its turn.
    pub uses_line: bool,
}

#[rustfmt::skip]
pub fn rule(request: &Request) -> Rule<'_> {
    use Ports::{Any, One};
    let (name, ports, need, uses_line) = match request {
        Request::Status { ports }        => ("status",  Any(ports.as_deref()), Need::Read,    false),
        Request::List { ports }          => ("list",    Any(ports.as_deref()), Need::Read,    false),
        Request::Connect(c) if c.force   => ("force",   One(&c.port),          Need::Manage,  false),
        Request::Connect(c) if c.transparent => ("attach", One(&c.port),       Need::Write,   false),
        Request::Connect(c)              => ("attach",  One(&c.port),          Need::Read,    false),
        Request::Log(log)                => ("log",     One(&log.port),        Need::Read,    false),
        Request::Search(search)          => ("search",  Any(Some(&search.ports)), Need::Read, false),
        Request::Cast { port, .. }       => ("cast",    One(port),             Need::Read,    false),
        Request::Screen { port }         => ("screen",  One(port),             Need::Read,    false),
        // It waits for nobody: a port that is in use is left alone.
        Request::Probe { ports, .. }     => ("probe",   Any(Some(ports)),      Need::SetLine, false),
        Request::Send(send)              => ("send",    Any(Some(&send.ports)), Need::Write,  true),
        Request::Break { port, .. }      => ("BREAK",   One(port),             Need::Break,   true),
        Request::Run { port, .. }        => ("sequence", One(port),            Need::Run,     true),
        Request::Set(set)                => ("set",     Any(Some(&set.ports)), Need::SetLine, true),
        Request::Power(p) if p.action == PowerAction::Status => ("power", Any(Some(&p.ports)), Need::Read, false),
        Request::Power(p)                => ("power",   Any(Some(&p.ports)),   Need::Power,   false),
        // What is another's needs `manage`, which `cancel` asks for itself.
        Request::Cancel { port }         => ("cancel",  One(port),             Need::Read,    false),
        Request::Kick { port, .. }       => ("kick",    One(port),             Need::Manage,  false),
        Request::Release { port }        => ("release", One(port),             Need::Manage,  false),
        Request::Acquire { port }        => ("acquire", One(port),             Need::Manage,  false),
        Request::Reload                  => ("reload",  Ports::None,           Need::Admin,   false),
        Request::LogDir                  => ("log-dir", Ports::None,           Need::Host,    false),
    };
    Rule { name, ports, need, uses_line }
}

/// A port that a request names, and whether the caller may act on it.
pub struct Target {
    pub port: Rc<Port>,
    pub verdict: Result<()>,
    /// Gives the verdict anew, when the request's turn has come.
    pub condition: Condition,
}

impl Target {
    pub fn new(registry: &Rc<Registry>, port: Rc<Port>, asked: &Rc<(Caller, Request)>) -> Self {
        let (registry, own, asked) = (registry.clone(), port.clone(), asked.clone());
        let condition = Rc::new(move || judge(&registry, &own, &asked.0, &asked.1));
        Self {
            port,
            verdict: condition(),
            condition,
        }
    }
}

fn judge(registry: &Registry, port: &Port, caller: &Caller, request: &Request) -> Result<()> {
    let rule = rule(request);
    let sequence;
    let right = match (rule.need, request) {
        (Need::Read, _) => Right::Read,
        (Need::Write, _) => Right::Write,
        (Need::Break, _) => Right::Break,
        (Need::Power, _) => Right::Power,
        (Need::SetLine, _) => Right::SetLine,
        (Need::Run, Request::Run { sequence: name, .. }) => {
            sequence = sequence::find(registry, port, &caller.who, name)?;
            Right::Run(&sequence)
        }
        (Need::Manage | Need::Run | Need::Admin | Need::Host, _) => Right::Manage,
    };
    match rule.uses_line {
        true => permits_now(registry, port, caller, right),
        false => permits(registry, port, &caller.who, caller.read_only, right),
    }
}

pub fn permits(
    registry: &Registry,
    port: &Port,
    who: &Principal,
    read_only: bool,
    right: Right<'_>,
) -> Result<()> {
    match read_only && !matches!(right, Right::Read) {
        true => Err(Error::denied("this connection is read-only")),
        false => registry.permits(port, who, right),
    }
}

/// Whether the caller has this right, and nobody else has the line to themselves.
pub fn permits_now(
    registry: &Registry,
    port: &Port,
    caller: &Caller,
    right: Right<'_>,
) -> Result<()> {
    permits(registry, port, &caller.who, caller.read_only, right)?;
    match &caller.seat {
        Some(seat) => seat.keyboard(),
        None if caller.who.is_local() => Ok(()),
        None => {
            port.transfer_conflict()?;
            // People give commands from a second terminal, while the first is attached.
            port.keyboard_conflict(|holder| holder.who.is_same_person(&caller.who))
        }
    }
}

/// Whether the caller's BREAK or line change goes ahead of what others have queued.
pub fn goes_first(registry: &Registry, port: &Port, caller: &Caller) -> bool {
    caller.seat.is_none()
        && permits(registry, port, &caller.who, caller.read_only, Right::Manage).is_ok()
}

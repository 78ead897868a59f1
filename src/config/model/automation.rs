//! Sequences and triggers.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::listener::Text;
use super::people::Globs;
use crate::line::{BreakLength, Change, PowerAction};
use crate::text::Pattern;

#[derive(Clone, Debug, PartialEq)]
pub struct Sequence {
    pub name: String,
    pub ports: Globs,
    pub steps: Vec<Step>,
    /// With none, whoever has the `control` right may run it.
    pub runners: Option<Runners>,
}

/// Who alone may run a sequence.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Runners {
    pub users: Vec<String>,
    pub groups: Vec<String>,
}

impl Sequence {
    pub fn starts_a_program(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Exec(_)))
    }

    pub fn sends_break(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Break(_)))
    }

    pub fn switches_power(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Power(_)))
    }

    /// Whether it does nothing that a client who may type could not do by hand.
    pub fn only_types(&self) -> bool {
        let types =
            |step: &Step| matches!(step, Step::Send(_) | Step::Wait(_) | Step::Expect { .. });
        self.steps.iter().all(types)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Send(Text),
    /// `None` uses the port's `break_ms`.
    Break(Option<BreakLength>),
    /// Any of `baud`, `dtr` and `rts`.
    Line(Change),
    Wait(Duration),
    Expect {
        pattern: Pattern,
        timeout: Duration,
    },
    Exec(Program),
    Power(PowerAction),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub path: PathBuf,
    pub arguments: Vec<String>,
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    pub name: String,
    pub ports: Globs,
    pub pattern: Pattern,
    pub action: TriggerAction,
    pub cooldown: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TriggerAction {
    Send(Text),
    Sequence(Arc<Sequence>),
    Exec(Program),
}

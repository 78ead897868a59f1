//! `probe`: finds the baud rate of many ports at once.

use std::rc::Rc;

use super::caller::Caller;
use super::policy::{self, Target};
use super::reply::Probed;
use super::together::side_by_side;
use crate::auth::Right;
use crate::error::Error;
use crate::port::{Condition, State};
use crate::registry::Registry;
use crate::sequence::{self, Finding};

pub async fn probe(
    registry: &Rc<Registry>,
    caller: &Caller,
    listen_only: bool,
    targets: Vec<Target>,
) -> Vec<Probed> {
    let is_alone = targets.len() == 1;
    let is_wanted = |it: &Target| is_alone || it.port.state() != State::Disabled;
    let probe = |target: Target| {
        let may_send = may_send(registry, caller, &target);
        let only_listened = match listen_only {
            true => Some("--listen-only".into()),
            false => may_send().err().map(String::from),
        };
        let (who, may_send) = (
            caller.who.clone(),
            only_listened.is_none().then_some(may_send),
        );
        async move {
            let finding = match target.verdict {
                Ok(()) => sequence::probe(&target.port, who, target.condition, may_send).await,
                Err(error) => Finding::Failed {
                    error: error.into(),
                },
            };
            Probed {
                name: target.port.name.clone(),
                finding,
                only_listened,
            }
        }
    };
    side_by_side(targets.into_iter().filter(is_wanted).map(probe)).await
}

/// An Enter that is too slow for the device can look like a BREAK to it.
fn may_send(registry: &Rc<Registry>, caller: &Caller, target: &Target) -> Condition {
    let (registry, caller, port) = (registry.clone(), caller.clone(), target.port.clone());
    Rc::new(move || {
        let permits =
            |right| policy::permits(&registry, &port, &caller.who, caller.read_only, right);
        permits(Right::Write).and_then(|()| permits(Right::Break))?;
        match port.has_half_typed_line() {
            true => Err(Error::busy(
                "Enter would submit a line that someone left half typed",
            )),
            false => Ok(()),
        }
    })
}

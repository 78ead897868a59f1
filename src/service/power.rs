//! `power`: switches machines one after another, or asks several at once.

use std::rc::Rc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::sleep;

use super::caller::Caller;
use super::policy::Target;
use super::reply::{PortOutcome, Reply};
use super::request::Power;
use super::together::side_by_side;
use crate::error::{Error, Result};
use crate::line::PowerAction;
use crate::registry::is_glob;
use crate::sequence;
use crate::text::printable;

/// Machines that start together can trip a breaker.
const STAGGER: Duration = Duration::from_secs(1);
/// This leaves most of the places for programs to sequences and triggers.
const AT_ONCE: usize = 8;

pub async fn power(caller: &Caller, asked: &Power, mut targets: Vec<Target>) -> Result<Reply> {
    let action = asked.action;
    if let (false, [Target { port, .. }]) = (is_glob(&asked.ports), &targets[..]) {
        let outcome = sequence::power(port, &caller.who, action).await;
        let text = outcome.map_err(|error| caller.placed(error, port))?;
        return Ok(Reply::Line(format!("{}: {text}", port.name)));
    }
    targets.retain(|target| target.port.config().has_power() && target.port.config().enabled);
    let (glob, switches) = (printable(&asked.ports), action != PowerAction::Status);
    match targets.len() {
        0 => {
            return Err(Error::not_found(format!(
                "no port that matches \"{glob}\" has power control"
            )));
        }
        count @ 2.. if switches && !asked.yes => {
            return Err(Error::invalid(format!(
                "\"{glob}\" matches {count} ports, and none was switched; add --yes to switch them all"
            )));
        }
        _ => {}
    }
    let (places, starts) = (Rc::new(Semaphore::new(AT_ONCE)), Rc::new(Semaphore::new(1)));
    let work = |target: Target| {
        let (who, places, starts) = (caller.who.clone(), places.clone(), starts.clone());
        async move {
            let outcome = async {
                target.verdict?;
                let _place = places.acquire().await;
                let start = starts.acquire().await;
                (target.condition)()?;
                let switching = sequence::power(&target.port, &who, action);
                let holding = async move {
                    if switches {
                        sleep(STAGGER).await;
                    }
                    drop(start);
                };
                tokio::join!(switching, holding).0
            };
            let (outcome, name) = (outcome.await, &target.port.name);
            PortOutcome {
                name: name.clone(),
                error: outcome
                    .as_ref()
                    .err()
                    .map(|error| format!("{name}: {error}")),
                message: outcome.ok().map(|text| format!("{name}: {text}")),
            }
        }
    };
    Ok(Reply::Outcomes(
        side_by_side(targets.into_iter().map(work)).await,
    ))
}

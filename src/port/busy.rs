//! What holds a port's input up, and the way to end it.

use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::client::{Client, Mail, Severity};
use super::parts::Port;
use super::queue::{Action, Item};
use crate::auth::Principal;
use crate::error::Error;

/// Input that takes this long, or has waited this long, is worth a word.
const LONG: Duration = Duration::from_secs(2);
/// A device that is faster than its baud rate says has taken its input by then.
const UNDER_WAY: Duration = Duration::from_millis(200);

/// The names are those of `status --json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Busy {
    Sequence {
        name: String,
        /// From 1.
        step: usize,
        steps: usize,
        /// What that step does.
        doing: String,
        owner: String,
    },
    Input {
        bytes: usize,
        /// How long it will take, if the line's rate or the pacing tells.
        seconds: Option<u64>,
        /// Whose input is first in line.
        owner: String,
    },
}

impl Busy {
    pub fn owner(&self) -> &str {
        let (Self::Sequence { owner, .. } | Self::Input { owner, .. }) = self;
        owner
    }
}

impl fmt::Display for Busy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sequence {
                name,
                step,
                steps,
                doing,
                owner,
            } => write!(
                f,
                "sequence {name} of {owner} is at step {step} of {steps} ({doing})"
            ),
            Self::Input {
                bytes,
                seconds,
                owner,
            } => {
                write!(f, "input of {owner} is queued: {bytes} bytes")?;
                let time = seconds.map(|s| humantime::format_duration(Duration::from_secs(s)));
                time.map_or(Ok(()), |time| write!(f, ", about {time}"))
            }
        }
    }
}

/// What `Port::cancel` ended, and what it left.
#[derive(Debug, Default, PartialEq)]
pub struct Cancelled {
    pub sequence: Option<String>,
    pub bytes: usize,
    /// BREAKs, line changes and sequences that had not started.
    pub requests: usize,
    /// Whose sequence or input goes on, since the caller may not end it.
    pub spared: Option<String>,
}

impl Port {
    pub fn busy(&self) -> Option<Busy> {
        self.busy_with(|_| true)
    }

    /// What this client's next input would have to wait for, other than its own.
    pub fn busy_ahead_of(&self, client: &Client) -> Option<Busy> {
        self.busy_with(|other| other.id() != client.id())
    }

    /// Whether anything is queued or running, however briefly.
    pub fn has_waiting_input(&self) -> bool {
        let queue = self.input.queue.borrow();
        !queue.is_empty() || queue.holder.is_some()
    }

    /// Whether that is true of someone other than `who`.
    pub fn has_input_of_others(&self, who: &Principal) -> bool {
        let queue = self.input.queue.borrow();
        let first = queue
            .holder
            .as_ref()
            .or(queue.items().next().map(|item| &item.client));
        first.is_some_and(|client| client.who != *who)
    }

    /// For how long the running sequence has had the port.
    pub fn held_for(&self) -> Duration {
        let holder = self.input.queue.borrow().holder.clone();
        let since = holder.and_then(|holder| Some(holder.progress.borrow().as_ref()?.since));
        since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// The sequence that has the port, which even an urgent command waits for.
    pub fn running_sequence(&self) -> Option<Busy> {
        let holder = self.input.queue.borrow().holder.clone()?;
        let progress = holder.progress.borrow().clone()?;
        Some(Busy::Sequence {
            name: progress.name,
            step: progress.step,
            steps: progress.steps,
            doing: progress.doing,
            owner: holder.label().into(),
        })
    }

    fn busy_with(&self, counts: impl Fn(&Client) -> bool) -> Option<Busy> {
        if let Some(sequence) = self.running_sequence() {
            return Some(sequence);
        }
        let queue = self.input.queue.borrow();
        let ahead = || queue.items().filter(|item| counts(&item.client));
        let Some(first) = ahead().find(|item| !item.rest().is_empty()) else {
            let flight = self.input.in_flight.borrow();
            let writer = flight
                .last_writer
                .as_ref()
                .filter(|writer| counts(writer))?;
            let is_old = self
                .input
                .last_written
                .get()?
                .elapsed()
                .is_ok_and(|age| age >= LONG);
            return (flight.bytes > 0 && is_old).then(|| Busy::Input {
                bytes: flight.bytes,
                seconds: None,
                owner: writer.label().into(),
            });
        };
        let age = Some(first.since.elapsed()).filter(|&age| age >= UNDER_WAY)?;
        let bytes = ahead().map(|item| item.rest().len()).sum();
        let mut time: Duration = ahead().map(|i| i.pacing().pauses_in(i.rest())).sum();
        if self.capabilities().has_baud_rate {
            time += self.settings().time_to_send(bytes);
        }
        (age.max(time) >= LONG).then(|| Busy::Input {
            bytes,
            seconds: (time >= LONG).then_some(time.as_secs()),
            owner: first.client.label().into(),
        })
    }

    /// Ends the running sequence and drops what waits, of the clients that `may_end` picks.
    pub fn cancel(&self, may_end: impl Fn(&Client) -> bool, reason: &str) -> Cancelled {
        let mut done = Cancelled::default();
        // Without its end a BREAK would stay on, and a reload's settings are nobody's request.
        let is_ended = |item: &Item| {
            item.action != Action::BreakOff
                && !item.is_of_the_visit()
                && (item.command.is_some() || !item.urgent)
        };
        let queue = self.input.queue.borrow();
        let sequence = queue
            .holder
            .clone()
            .filter(|h| h.progress.borrow().is_some());
        let mut spare = |client: &Rc<Client>| {
            done.spared.get_or_insert_with(|| client.label().into());
        };
        match &sequence {
            Some(sequence) if may_end(sequence) => {
                done.sequence = sequence.progress.borrow().as_ref().map(|p| p.name.clone());
                sequence.post(Mail::Evicted(reason.to_owned()));
            }
            Some(sequence) => spare(sequence),
            None => {}
        }
        for item in queue.items().filter(|item| is_ended(item)) {
            match item.rest().len() {
                _ if !may_end(&item.client) => spare(&item.client),
                0 => done.requests += 1,
                bytes => done.bytes += bytes,
            }
        }
        let is_all = done.spared.is_none();
        drop(queue);
        let reason = Error::cancelled(reason);
        self.drop_input_with(Severity::Tolerated, &reason, |item| {
            is_ended(item) && may_end(&item.client)
        });
        let dropped_any = done.bytes > 0;
        done.bytes += self.discard_unsent(|writer| writer.map_or(is_all && dropped_any, &may_end));
        done
    }
}

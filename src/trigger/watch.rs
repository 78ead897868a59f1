//! Runs one port's triggers.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::plan::{Compiled, TriggerSet};
use crate::auth::{self, Principal, Right, Via};
use crate::config::{Config, Trigger, TriggerAction};
use crate::port::{Event, Layer, Next, Outcome, Port, TriggerCounts};
use crate::registry::Registry;
use crate::sequence::{self, Output, program};
use crate::sys::{self, Task};
use crate::text::{Encoding, Found, Scanner, plain, printable};

/// Actions of one port's triggers that have not finished.
const MAX_UNDER_WAY: usize = 16;
/// A real line gives a few bytes at a time, so a program waits for the rest of the matched line:
/// until this much silence, which is a prompt, and no longer than the limit.
const LINE_PAUSE: Duration = Duration::from_millis(250);
const LINE_LIMIT: Duration = Duration::from_secs(2);
const CHEAP_TO_SCAN: usize = 256;
const MAX_LINE_REST: usize = 4096;

/// Runs a port's triggers until it is dropped.
pub struct Watch {
    sets: Vec<Rc<TriggerSet>>,
    encoding: Encoding,
    _task: Task,
}

/// Leaves `watch` alone if it has these triggers, and else replaces it.
pub fn update(
    watch: &mut Option<Watch>,
    registry: &Rc<Registry>,
    port: &Rc<Port>,
    sets: Vec<Compiled>,
) -> Outcome {
    let (sets, outcome) = match sets.into_iter().collect::<Result<Vec<_>, _>>() {
        Ok(sets) => (sets, Ok(())),
        Err(cause) => (Vec::new(), Err(cause.into())),
    };
    let encoding = port.config().encoding;
    let is_same =
        |watch: &Watch| watch.encoding == encoding && triggers(&watch.sets).eq(triggers(&sets));
    if watch.as_ref().is_some_and(is_same) {
        return outcome;
    }
    let mut counts = port.triggers.borrow_mut();
    counts.retain(|name, _| triggers(&sets).any(|trigger| trigger.name == *name));
    for trigger in triggers(&sets) {
        if !counts.contains_key(&trigger.name) {
            counts.insert(trigger.name.clone(), TriggerCounts::default());
        }
    }
    *watch = (!sets.is_empty()).then(|| Watch {
        _task: Task::spawn(watch_output(
            registry.clone(),
            port.clone(),
            Output::new(port),
            sets.clone(),
        )),
        sets,
        encoding,
    });
    outcome
}

fn triggers(sets: &[Rc<TriggerSet>]) -> impl Iterator<Item = &Arc<Trigger>> {
    sets.iter().flat_map(|set| &set.triggers)
}

/// A match whose action has not begun.
struct Hit {
    trigger: Arc<Trigger>,
    /// Where the match ends, in its piece of output.
    end: usize,
    text: Vec<u8>,
    line: Vec<u8>,
    /// What has come of the line since the match.
    rest: Vec<u8>,
    is_whole: bool,
    deadline: Instant,
    /// Counts it among the actions under way.
    _place: Rc<()>,
}

impl Hit {
    fn extend(&mut self, text: &[u8]) {
        let end = memchr::memchr2(b'\r', b'\n', text);
        let more = &text[..end.unwrap_or(text.len()).min(MAX_LINE_REST)];
        self.rest.extend_from_slice(more);
        self.is_whole =
            end.is_some() || self.rest.len() >= MAX_LINE_REST || Instant::now() >= self.deadline;
    }
}

/// One of a port's sets of triggers, at work.
struct Lookout {
    set: Rc<TriggerSet>,
    scanner: Scanner,
    /// Only for those that have fired.
    cooling_until: Vec<(usize, Instant)>,
}

impl Lookout {
    /// Calls `fire` for each match in `text` of a trigger that is not cooling down.
    fn scan(&mut self, text: &[u8], mut fire: impl FnMut(&Arc<Trigger>, Found<'_>)) {
        let mut now = None;
        self.scanner.feed(text, &mut |found| {
            let (trigger, now) = (
                &self.set.triggers[found.pattern],
                *now.get_or_insert_with(Instant::now),
            );
            self.cooling_until.retain(|&(_, end)| now < end);
            if self
                .cooling_until
                .iter()
                .all(|&(at, _)| at != found.pattern)
            {
                self.cooling_until
                    .push((found.pattern, now + trigger.cooldown));
                fire(trigger, found);
            }
        });
    }
}

async fn watch_output(
    registry: Rc<Registry>,
    port: Rc<Port>,
    mut output: Output,
    sets: Vec<Rc<TriggerSet>>,
) {
    let lookout = |set: Rc<TriggerSet>| Lookout {
        scanner: Scanner::new(set.patterns.clone()),
        set,
        cooling_until: Vec::new(),
    };
    let mut lookouts = Vec::from_iter(sets.into_iter().map(lookout));
    let mut is_skipping = false;
    let (mut text, mut hits, under_way) = (Vec::new(), Vec::<Hit>::new(), Rc::new(()));
    loop {
        text.clear();
        let next = match hits.is_empty() {
            true => Some(output.next(&mut text).await),
            false => timeout_at(Instant::now() + LINE_PAUSE, output.next(&mut text))
                .await
                .ok(),
        };
        for hit in &mut hits {
            hit.extend(&text);
            hit.is_whole |= next.is_none();
        }
        let is_broken = match next {
            Some(Next::Data) => port.rests_triggers(),
            Some(Next::Skipped(_)) => true,
            Some(Next::Event(event, _)) => matches!(*event, Event::DeviceDown(_)),
            _ => false,
        };
        // A whole rack can print at once, and a keystroke must not queue behind all that scanning.
        if text.len() > CHEAP_TO_SCAN && !output.is_far_behind() {
            sys::take_turn().await;
        }
        let earlier = hits.len();
        for lookout in &mut lookouts {
            if is_broken {
                lookout.scanner.reset();
                continue;
            }
            lookout.scan(&text, |trigger, found| {
                let name = &trigger.name;
                let is_full = Rc::strong_count(&under_way) > MAX_UNDER_WAY;
                if !std::mem::replace(&mut is_skipping, is_full) && is_full {
                    let why = format!("{MAX_UNDER_WAY} actions are under way");
                    port.warn(&format!("trigger {name} was skipped: {why}"));
                }
                count(&port, name, |counts| counts.firings += 1);
                if is_full {
                    return note_outcome(
                        &port,
                        name,
                        Some("too many actions were under way".into()),
                    );
                }
                let starts_a_program = matches!(trigger.action, TriggerAction::Exec(_));
                let after = &text[found.consumed.saturating_sub(1)..];
                hits.push(Hit {
                    is_whole: !starts_a_program || memchr::memchr2(b'\r', b'\n', after).is_some(),
                    trigger: trigger.clone(),
                    end: found.consumed,
                    text: if starts_a_program {
                        found.text().to_vec()
                    } else {
                        Vec::new()
                    },
                    line: found.line.to_vec(),
                    rest: Vec::new(),
                    deadline: Instant::now() + LINE_LIMIT,
                    _place: under_way.clone(),
                });
            });
        }
        // Triggers fire in the order of the output, and then of the config, whichever set they are in.
        if lookouts.len() > 1 && hits.len() > earlier + 1 {
            let config = registry.config();
            let rank = |hit: &Hit| {
                config
                    .triggers
                    .iter()
                    .position(|trigger| trigger.name == hit.trigger.name)
            };
            hits[earlier..].sort_by(|a, b| a.end.cmp(&b.end).then_with(|| rank(a).cmp(&rank(b))));
        }
        if hits.len() > earlier && !output.is_far_behind() {
            sys::take_turn().await;
        }
        for Hit { trigger, .. } in &hits[earlier..] {
            port.inform(&format!("trigger {} fired", trigger.name));
            port.emit(Event::Trigger(trigger.name.clone()));
        }
        for hit in hits.extract_if(.., |hit| hit.is_whole) {
            let (config, port) = (registry.config(), port.clone());
            tokio::task::spawn_local(async move {
                sys::take_turn().await;
                let (name, outcome) = (&hit.trigger.name, act(&config, &port, &hit).await);
                if let Err(reason) = &outcome {
                    port.warn(&format!("trigger {name}: {reason}"));
                }
                note_outcome(&port, name, outcome.err().map(String::from));
            });
        }
    }
}

/// A reload may have removed the trigger meanwhile.
fn count(port: &Port, trigger: &str, change: impl FnOnce(&mut TriggerCounts)) {
    port.triggers.borrow_mut().get_mut(trigger).map(change);
}

fn note_outcome(port: &Port, trigger: &str, error: Option<String>) {
    count(port, trigger, |counts| {
        counts.failures += u64::from(error.is_some());
        counts.error = error;
    });
}

async fn act(config: &Config, port: &Rc<Port>, hit: &Hit) -> Outcome {
    let trigger = &hit.trigger;
    let who = Principal::local(Via::Trigger(trigger.name.clone()));
    match &trigger.action {
        TriggerAction::Send(text) => sequence::send_text(&port.sender(who), text, None).await,
        TriggerAction::Sequence(steps) => {
            auth::permits(config, &port.config(), &who, Right::Run(steps))?;
            sequence::start(port, &who, steps.clone(), Layer::Admin, None)?.await
        }
        TriggerAction::Exec(exec) => {
            let line = [&hit.line, plain(&hit.rest).as_bytes()].concat();
            // A pattern such as `panic.*` has grown with the line.
            let from = memchr::memmem::rfind(&hit.line, &hit.text).filter(|_| !hit.rest.is_empty());
            let text = from
                .and_then(|from| trigger.pattern.find(&line, from))
                .unwrap_or(&hit.text);
            let [text, line] =
                &[text, &line].map(|bytes| printable(&String::from_utf8_lossy(bytes)));
            let variables = [
                ("RACKLINE_TRIGGER", &trigger.name),
                ("RACKLINE_MATCH", text),
                ("RACKLINE_LINE", line),
            ];
            program::run(exec, &port.config(), &variables).await
        }
    }
}

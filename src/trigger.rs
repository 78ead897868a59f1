//! Watches a port's output for patterns, and acts on them.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use crate::auth::{self, Principal, Right, Via};
use crate::config::{Config, Trigger, TriggerAction};
use crate::port::{Event, Layer, Next, Outcome, Port, TriggerCounts};
use crate::registry::Registry;
use crate::sequence::{self, Output, program};
use crate::sys::Task;
use crate::text::{Encoding, PatternSet, Scanner, plain, printable};

/// Actions of one port's triggers that have not finished.
const MAX_UNDER_WAY: usize = 16;
/// A real line gives a few bytes at a time, so a program waits for the rest of the matched line:
/// until this much silence, which is a prompt, and no longer than the limit.
const LINE_PAUSE: Duration = Duration::from_millis(250);
const LINE_LIMIT: Duration = Duration::from_secs(2);
const MAX_LINE_REST: usize = 4096;

/// The triggers of a port, compiled together. Ports with the same triggers share one.
pub struct TriggerSet {
    triggers: Vec<Arc<Trigger>>,
    patterns: Rc<PatternSet>,
}

/// Runs a port's triggers until it is dropped.
pub struct Watch {
    set: Rc<TriggerSet>,
    encoding: Encoding,
    _task: Task,
}

/// Leaves `watch` alone if it has the port's triggers, and else replaces it.
pub fn update(
    watch: &mut Option<Watch>,
    registry: &Rc<Registry>,
    port: &Rc<Port>,
    compiled: &mut Vec<Rc<TriggerSet>>,
) -> Outcome {
    let triggers = triggers_of(&registry.config(), &port.name);
    let encoding = port.config().encoding;
    watch.take_if(|watch| watch.set.triggers != triggers || watch.encoding != encoding);
    let before = port.triggers.take();
    let counts = |t: &Arc<Trigger>| {
        (
            t.name.clone(),
            before.get(&t.name).cloned().unwrap_or_default(),
        )
    };
    port.triggers.replace(triggers.iter().map(counts).collect());
    if watch.is_some() || triggers.is_empty() {
        return Ok(());
    }
    let set = match compiled.iter().find(|set| set.triggers == triggers) {
        Some(set) => set.clone(),
        None => {
            let patterns: Vec<_> = triggers.iter().map(|t| t.pattern.clone()).collect();
            let patterns = Rc::new(PatternSet::new(&patterns)?);
            let set = Rc::new(TriggerSet { triggers, patterns });
            compiled.push(set.clone());
            set
        }
    };
    let watching = watch_output(
        registry.clone(),
        port.clone(),
        Output::new(port),
        set.clone(),
    );
    *watch = Some(Watch {
        set,
        encoding,
        _task: Task::spawn(watching),
    });
    Ok(())
}

fn triggers_of(config: &Config, port: &str) -> Vec<Arc<Trigger>> {
    let own = config
        .triggers
        .iter()
        .filter(|trigger| trigger.ports.matches(port));
    own.cloned().collect()
}

/// A match whose action has not begun.
struct Hit {
    trigger: Arc<Trigger>,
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

async fn watch_output(
    registry: Rc<Registry>,
    port: Rc<Port>,
    mut output: Output,
    set: Rc<TriggerSet>,
) {
    let mut scanner = Scanner::new(set.patterns.clone());
    let mut is_skipping = false;
    let mut cooling_until = vec![None; set.triggers.len()];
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
        match next {
            Some(Next::Data) if port.rests_triggers() => scanner.reset(),
            Some(Next::Skipped(_)) => scanner.reset(),
            Some(Next::Event(event, _)) if matches!(*event, Event::DeviceDown(_)) => {
                scanner.reset()
            }
            _ => scanner.feed(&text, &mut |found| {
                let (trigger, now) = (&set.triggers[found.pattern], Instant::now());
                let name = &trigger.name;
                if cooling_until[found.pattern].is_some_and(|end| now < end) {
                    return;
                }
                cooling_until[found.pattern] = Some(now + trigger.cooldown);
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
                port.inform(&format!("trigger {name} fired"));
                port.emit(Event::Trigger(name.clone()));
                let after = &text[found.consumed.saturating_sub(1)..];
                hits.push(Hit {
                    is_whole: !matches!(trigger.action, TriggerAction::Exec(_))
                        || memchr::memchr2(b'\r', b'\n', after).is_some(),
                    trigger: trigger.clone(),
                    text: found.text.to_vec(),
                    line: found.line.to_vec(),
                    rest: Vec::new(),
                    deadline: now + LINE_LIMIT,
                    _place: under_way.clone(),
                });
            }),
        }
        for hit in hits.extract_if(.., |hit| hit.is_whole) {
            let (config, port) = (registry.config(), port.clone());
            tokio::task::spawn_local(async move {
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

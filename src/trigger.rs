//! Watches a port's output for patterns, and acts on them.

use std::rc::Rc;
use std::sync::Arc;

use tokio::time::Instant;

use crate::auth::{self, Right, Via, Who};
use crate::config::{Config, Trigger, TriggerAction};
use crate::port::{Event, Layer, Next, Outcome, Port};
use crate::registry::Registry;
use crate::sequence::{self, Output, program};
use crate::sys::Task;
use crate::text::{Found, PatternSet, Scanner, printable};

/// Actions of one port's triggers that have not finished.
const MAX_UNDER_WAY: usize = 16;

/// The triggers of a port, compiled together. Ports with the same triggers share one.
pub struct TriggerSet {
    triggers: Vec<Arc<Trigger>>,
    patterns: Rc<PatternSet>,
}

/// Runs a port's triggers until it is dropped.
pub struct Watch {
    set: Rc<TriggerSet>,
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
    watch.take_if(|watch| watch.set.triggers != triggers);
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

async fn watch_output(
    registry: Rc<Registry>,
    port: Rc<Port>,
    mut output: Output,
    set: Rc<TriggerSet>,
) {
    let mut scanner = Scanner::new(set.patterns.clone());
    let mut cooling_until = vec![None; set.triggers.len()];
    let (mut text, under_way) = (Vec::new(), Rc::new(()));
    loop {
        text.clear();
        match output.next(&mut text).await {
            Next::Data if port.is_transparent() => scanner.reset(),
            Next::Skipped(_) => scanner.reset(),
            Next::Event(event, _) if matches!(*event, Event::DeviceDown(_)) => scanner.reset(),
            _ => scanner.feed(&text, &mut |found| {
                let (trigger, now) = (&set.triggers[found.pattern], Instant::now());
                if cooling_until[found.pattern].is_some_and(|end| now < end) {
                    return;
                }
                cooling_until[found.pattern] = Some(now + trigger.cooldown);
                if Rc::strong_count(&under_way) > MAX_UNDER_WAY {
                    let name = &trigger.name;
                    return port.warn(&format!(
                        "trigger {name} was skipped: {MAX_UNDER_WAY} actions are under way"
                    ));
                }
                fire(&registry, &port, trigger, &found, under_way.clone());
            }),
        }
    }
}

fn fire(
    registry: &Registry,
    port: &Rc<Port>,
    trigger: &Arc<Trigger>,
    found: &Found<'_>,
    place: Rc<()>,
) {
    port.inform(&format!("trigger {} fired", trigger.name));
    port.emit(Event::Trigger(trigger.name.clone()));
    let [text, line] = [found.text, found.line].map(|t| printable(&String::from_utf8_lossy(t)));
    let (config, port, trigger) = (registry.config(), port.clone(), trigger.clone());
    tokio::task::spawn_local(async move {
        let _place = place;
        if let Err(reason) = act(&config, &port, &trigger, [&text, &line]).await {
            port.warn(&format!("trigger {}: {reason}", trigger.name));
        }
    });
}

async fn act(
    config: &Config,
    port: &Rc<Port>,
    trigger: &Trigger,
    [text, line]: [&String; 2],
) -> Outcome {
    let who = Who::local(Via::Trigger(trigger.name.clone()));
    match &trigger.action {
        TriggerAction::Send(text) => sequence::send_text(&port.sender(who), text).await,
        TriggerAction::Sequence(steps) => {
            auth::permits(config, &port.config(), &who, Right::Run(steps))?;
            // A sequence logs its own failure.
            let _ = sequence::start(port, &who, steps.clone(), Layer::Admin)?.await;
            Ok(())
        }
        TriggerAction::Exec(exec) => {
            let variables = [
                ("RACKLINE_PORT", &port.name),
                ("RACKLINE_TRIGGER", &trigger.name),
                ("RACKLINE_MATCH", text),
                ("RACKLINE_LINE", line),
            ];
            program::run(exec, &variables).await
        }
    }
}

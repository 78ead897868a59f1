//! Types one line on a port and collects the answer, for `rackline send`.

use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::expect::{Output, first_match};
use super::typing::send_text;
use crate::auth::Principal;
use crate::config::{Enter, Text};
use crate::error::Error;
use crate::port::{Condition, Event, Next, Outcome, Port};
use crate::text::{PatternSet, Scanner, counted, plain};

/// With no pattern to wait for, an answer is over after this much silence.
const QUIET: Duration = Duration::from_secs(1);
const MAX_ANSWER: usize = 4 << 20;

/// One port's part of the answer to `send`. The names are those of `send --json`.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct PortAnswer {
    pub name: String,
    pub output: String,
    pub timed_out: bool,
    pub error: Option<String>,
}

pub async fn exchange(
    port: Rc<Port>,
    (who, condition): (Principal, Option<Condition>),
    (text, enter): (&str, bool),
    expect: Option<Rc<PatternSet>>,
    limit: Duration,
) -> PortAnswer {
    let mut output = Output::new(&port);
    let sender = port.sender(who);
    let enter = match enter {
        true => port.config().access.enter.unwrap_or(Enter::Cr).bytes(),
        false => b"",
    };
    let line = format!("{text}{}", String::from_utf8_lossy(enter));
    let (mut answer, mut is_typed) = (Vec::new(), false);
    let conversation = async {
        port.transfer_conflict()?;
        port.audit("send", &sender, counted(line.len(), "byte"));
        send_text(&sender, &Text::Characters(line.as_str().into()), condition).await?;
        is_typed = true;
        collect(
            &mut output,
            text,
            expect.clone().map(Scanner::new),
            &mut answer,
        )
        .await
    };
    let outcome = timeout(limit, conversation).await;
    let timed_out = outcome.is_err() && (expect.is_some() || !is_typed);
    if !is_typed {
        // What is reported as not typed must not turn up later.
        sender.discard_input();
    }
    PortAnswer {
        name: port.name.clone(),
        output: plain(&answer),
        timed_out,
        error: match outcome {
            Ok(outcome) => outcome.err().map(String::from),
            Err(_) if !is_typed => Some("timed out while typing".into()),
            Err(_) => timed_out.then(|| "timed out".into()),
        },
    }
}

async fn collect(
    output: &mut Output,
    typed: &str,
    mut scanner: Option<Scanner>,
    answer: &mut Vec<u8>,
) -> Outcome {
    let mut scanned = 0;
    while answer.len() <= MAX_ANSWER {
        let next = match scanner {
            Some(_) => output.next(answer).await,
            None => match timeout(QUIET, output.next(answer)).await {
                Ok(next) => next,
                Err(_) => return Ok(()),
            },
        };
        match next {
            Next::Event(event, _) if matches!(*event, Event::DeviceDown(_)) => {
                return Err(Error::device_down(event));
            }
            Next::Skipped(count) => return Err(format!("{count} bytes were skipped").into()),
            _ => {}
        }
        // The echo of what was typed is not the answer, whatever the pattern makes of it.
        if typed.as_bytes().starts_with(answer) {
            continue;
        }
        if scanned == 0 && answer.starts_with(typed.as_bytes()) {
            scanned = typed.len();
        }
        if let Some(scanner) = &mut scanner
            && first_match(scanner, &answer[scanned..]).is_some()
        {
            return Ok(());
        }
        scanned = answer.len();
    }
    Err(format!("the answer is over the limit of {} MiB", MAX_ANSWER >> 20).into())
}

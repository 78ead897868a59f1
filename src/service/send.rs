//! `send`: types a line on many ports at once.

use std::rc::Rc;
use std::time::Duration;

use super::computing::compute;
use super::policy::Target;
use super::request::Send;
use super::together::side_by_side;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::sequence::{self, PortAnswer};
use crate::text::{Pattern, PatternSet};

const LONGEST: Duration = Duration::from_secs(30 * 24 * 3600);
/// Each port queues a copy.
const MOST_TEXT: usize = 16 << 20;

pub async fn send(who: &Principal, asked: &Send, targets: Vec<Target>) -> Result<Vec<PortAnswer>> {
    if asked.text.len().saturating_mul(targets.len()) > MOST_TEXT {
        let (ports, limit) = (targets.len(), MOST_TEXT >> 20);
        return Err(Error::invalid(format!(
            "this text for each of {ports} ports is more than {limit} MiB in all"
        )));
    }
    let expect = match asked.expect.clone() {
        Some(text) => {
            let compile = move || PatternSet::new(&[Pattern::new(&text)?]);
            let compiled = compute(compile).await?;
            Some(Rc::new(compiled.map_err(Error::invalid)?))
        }
        None => None,
    };
    let limit = Duration::from_millis(asked.timeout_ms).min(LONGEST);
    let text = Rc::<str>::from(&*asked.text);
    let exchange = |Target {
                        port,
                        verdict,
                        condition,
                    }| {
        let (who, text, enter, expect) = (who.clone(), text.clone(), asked.enter, expect.clone());
        async move {
            match verdict {
                Ok(()) => {
                    sequence::exchange(port, (who, Some(condition)), (&text, enter), expect, limit)
                        .await
                }
                Err(reason) => PortAnswer {
                    name: port.name.clone(),
                    output: String::new(),
                    timed_out: false,
                    error: Some(reason.to_string()),
                },
            }
        }
    };
    Ok(side_by_side(targets.into_iter().map(exchange)).await)
}

//! `send`: types a line on many ports at once.

use std::rc::Rc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::policy::Target;
use super::request::Send;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::sequence::{self, PortAnswer};
use crate::sys::{self, Work};
use crate::text::{Pattern, PatternSet};

const LONGEST: Duration = Duration::from_secs(30 * 24 * 3600);
const COMPILING_LIMIT: Duration = Duration::from_secs(20);

pub async fn send(who: &Principal, asked: &Send, targets: Vec<Target>) -> Result<Vec<PortAnswer>> {
    let expect = match asked.expect.clone() {
        Some(text) => {
            let compile = move || PatternSet::new(&[Pattern::new(&text)?]);
            let compiled = sys::off_thread(Work::Compute, COMPILING_LIMIT, compile).await?;
            Some(Rc::new(compiled.map_err(Error::invalid)?))
        }
        None => None,
    };
    let limit = Duration::from_millis(asked.timeout_ms).min(LONGEST);
    let (text, mut exchanges) = (Rc::<str>::from(&*asked.text), JoinSet::new());
    for (
        order,
        Target {
            port,
            verdict,
            condition,
        },
    ) in targets.into_iter().enumerate()
    {
        let (who, text, enter, expect) = (who.clone(), text.clone(), asked.enter, expect.clone());
        exchanges.spawn_local(async move {
            let answer = match verdict {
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
            };
            (order, answer)
        });
    }
    let mut answers = exchanges.join_all().await;
    answers.sort_by_key(|(order, _)| *order);
    Ok(answers.into_iter().map(|(_, answer)| answer).collect())
}

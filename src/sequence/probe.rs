//! Finds the baud rate of the device on a port, for `rackline probe`.

use std::rc::Rc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};

use super::evicted;
use super::expect::Output;
use crate::auth::Principal;
use crate::error::{Error, Kind, Result};
use crate::line::Change;
use crate::port::{Action, Condition, Event, Layer, Next, Pacing, Port, Progress, Sender, Terms};
use crate::text::{is_readable, plain};

/// From fast to slow, since a byte that is too slow for its receiver can look like a BREAK.
const RATES: [u32; 12] = [
    1_500_000, 921_600, 460_800, 230_400, 115_200, 57_600, 38_400, 19_200, 9600, 4800, 2400, 1200,
];
/// At each rate: how long the first byte may take, the pause that ends an answer, and the limit.
const FIRST: Duration = Duration::from_millis(1100);
const PAUSE: Duration = Duration::from_millis(400);
const LONGEST: Duration = Duration::from_secs(2);
const ENOUGH: usize = 4096;
const LONGEST_PROMPT: usize = 80;

/// The names are those of `probe --json`.
#[derive(Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(tag = "result", rename_all = "snake_case")]
pub enum Finding {
    Found { baud: u32, prompt: String },
    Silent,
    Garbage,
    InUse { by: String },
    Failed { error: String },
}

/// With no `may_send`, it only listens. `may_go_on` is asked before each step.
pub async fn probe(
    port: &Rc<Port>,
    who: Principal,
    may_go_on: Condition,
    may_send: Option<Condition>,
) -> Finding {
    let queued = || port.has_waiting_input().then(|| "queued input".into());
    let busy = || port.busy().map(|busy| busy.owner().to_owned());
    if let Some(by) = user_of(port).or_else(busy).or_else(queued) {
        return Finding::InUse { by };
    }
    let (sender, own_rate) = (port.sender(who), port.settings().baud);
    let mut probe = Probe {
        sender: &sender,
        may_go_on,
        has_heard: false,
    };
    let outcome = tokio::select! {
        biased;
        reason = evicted(&sender) => Err(Error::cancelled(reason)),
        outcome = probe.search(own_rate, may_send) => outcome,
    };
    // The sender's departure would do this too, but only after the caller has its answer.
    let _ = probe.set_rate(own_rate).await;
    outcome.unwrap_or_else(|error| match user_of(port) {
        Some(by) => Finding::InUse { by },
        None => Finding::Failed {
            error: error.to_string(),
        },
    })
}

fn user_of(port: &Port) -> Option<String> {
    Some(port.clients().first()?.label().to_string())
}

struct Probe<'a> {
    sender: &'a Sender,
    may_go_on: Condition,
    has_heard: bool,
}

impl Probe<'_> {
    async fn search(&mut self, own_rate: u32, may_send: Option<Condition>) -> Result<Finding> {
        let (port, since) = (self.sender.port(), Instant::now());
        port.absence().map_or(Ok(()), Err)?;
        self.ask(Action::Hold).await?;
        if !port.capabilities().has_settings {
            return Err(Error::invalid(
                "the far server sets this port's rate; only rfc2217:// can be probed",
            ));
        }
        port.audit("probe", self.sender, "started");
        let mut rates = Vec::from_iter(RATES.into_iter().chain([own_rate]));
        rates.sort_unstable_by(|a, b| b.cmp(a));
        rates.dedup();
        let others = rates.iter().filter(|&&rate| rate != own_rate);
        let listening = [&own_rate]
            .into_iter()
            .chain(others)
            .map(|&rate| (rate, None));
        let sending = may_send
            .iter()
            .flat_map(|may| rates.iter().map(move |&rate| (rate, Some(may))));
        let steps = Vec::from_iter(listening.chain(sending));
        for (index, &(rate, may_send)) in steps.iter().enumerate() {
            // A line that is silent at one rate is silent at all.
            if index > 0 && may_send.is_none() && !self.has_heard {
                continue;
            }
            self.sender.progress.replace(Some(Box::new(Progress {
                name: "probe".into(),
                step: index + 1,
                steps: steps.len(),
                doing: format!("trying {rate} baud"),
                since,
            })));
            if let Some(found) = self.try_rate(rate, may_send).await? {
                return Ok(found);
            }
        }
        Ok(match self.has_heard {
            true => Finding::Garbage,
            false => Finding::Silent,
        })
    }

    async fn try_rate(
        &mut self,
        baud: u32,
        may_send: Option<&Condition>,
    ) -> Result<Option<Finding>> {
        let port = self.sender.port();
        self.check()?;
        match self.set_rate(baud).await {
            Err(error) if matches!(error.kind(), Kind::DeviceDown | Kind::Cancelled) => {
                return Err(error);
            }
            // Not every adapter has every rate.
            Err(_) => return Ok(None),
            Ok(()) => {}
        }
        let mut output = Output::new(port);
        if let Some(may_send) = may_send {
            may_send().and_then(|()| self.check())?;
            self.ask(Action::Data(b"\r".into(), Pacing::default()))
                .await?;
        }
        let heard = hear(&mut output).await?;
        self.has_heard |= !heard.is_empty();
        Ok(is_readable(&heard).then(|| {
            let text = plain(&heard);
            let last = text.lines().map(str::trim).rfind(|line| !line.is_empty());
            let prompt = last
                .unwrap_or_default()
                .chars()
                .take(LONGEST_PROMPT)
                .collect();
            Finding::Found { baud, prompt }
        }))
    }

    fn check(&self) -> Result<()> {
        match user_of(self.sender.port()) {
            Some(by) => Err(Error::busy(format!("{by} has attached"))),
            None => (self.may_go_on)(),
        }
    }

    async fn set_rate(&self, baud: u32) -> Result<()> {
        if self.sender.port().settings().baud == baud {
            return Ok(());
        }
        let change = Change {
            baud: Some(baud),
            ..Change::default()
        };
        self.ask(Action::Line(change, Layer::Client(self.sender.id())))
            .await
    }

    async fn ask(&self, action: Action) -> Result<()> {
        self.sender.command(action, Terms::default()).await
    }
}

async fn hear(output: &mut Output) -> Result<Vec<u8>> {
    let (mut heard, start) = (Vec::new(), Instant::now());
    let mut deadline = start + FIRST;
    while heard.len() < ENOUGH
        && let Ok(next) = timeout_at(deadline, output.next(&mut heard)).await
    {
        match next {
            Next::Event(event, _) if matches!(*event, Event::DeviceDown(_)) => {
                return Err(Error::device_down(event));
            }
            // An echo comes at once, and a slow device's prompt well after it.
            Next::Data => deadline = deadline.max(Instant::now() + PAUSE).min(start + LONGEST),
            _ => {}
        }
    }
    Ok(heard)
}

//! Puts BREAKs on the line, and reports those that were.

use std::future::poll_fn;
use std::rc::Rc;
use std::task::Context;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::auth::audit;
use crate::device::{Breaks, Device};
use crate::error::Error;
use crate::line::BreakLength;
use crate::port::client::Client;
use crate::port::event::Event;
use crate::port::parts::Port;
use crate::port::queue::Outcome;
use crate::sys::{self, Alarm};

/// ssh sends a `~B` ahead of the Enter that it read together with it, and Linux would take that for the SysRq key.
const AFTER_ENTER: Duration = Duration::from_millis(150);
const TEXT_LIMIT: Duration = Duration::from_secs(3);

/// A line that may still be in BREAK counts as lost: closing it is what is left to try.
pub struct Lost(pub String);

pub struct Breaking<'a> {
    port: &'a Port,
    device: &'a dyn Device,
    /// A BREAK that a client has switched on, and when.
    held: Option<(Rc<Client>, Instant)>,
    alarm: Alarm,
}

/// Closing the device ends a client's BREAK, so its hold on the queue must end too.
impl Drop for Breaking<'_> {
    fn drop(&mut self) {
        if let Some((client, since)) = self.held.take() {
            self.port.input.queue.borrow_mut().holder = None;
            self.report_held(&client, since);
        }
    }
}

impl<'a> Breaking<'a> {
    pub fn new(port: &'a Port, device: &'a dyn Device) -> Self {
        Self {
            port,
            device,
            held: None,
            alarm: Alarm::default(),
        }
    }

    pub fn is_held(&self) -> bool {
        self.held.is_some()
    }

    /// Whether a client's BREAK has outlasted the client, or the longest that is allowed.
    pub fn is_overdue(&mut self, cx: &mut Context<'_>) -> bool {
        self.held.as_ref().is_some_and(|(client, since)| {
            client.is_finished()
                || self
                    .alarm
                    .has_come(cx, *since + BreakLength::MAX.duration())
        })
    }

    /// Whether a BREAK can begin once the line is empty.
    pub fn check(&self) -> Outcome {
        match self.port.capabilities().breaks {
            Breaks::Lacking(reason) => Err(Error::invalid(reason)),
            _ if self.is_held() => Err(Error::busy("the line is in BREAK already")),
            _ => Ok(()),
        }
    }

    async fn switch_on(&self) -> Outcome {
        let Some(text) = self.port.config().break_send.clone() else {
            return self.device.set_break(true).await;
        };
        let sending = async {
            for (at, mut rest) in text
                .bytes()
                .split_inclusive(|&byte| byte == b'\r')
                .enumerate()
            {
                if at > 0 {
                    sleep(AFTER_ENTER).await;
                }
                while !rest.is_empty() {
                    let written = poll_fn(|cx| self.device.poll_write(cx, rest)).await;
                    rest =
                        &rest[written.map_err(|error| Error::device_down(sys::cause(error)))?..];
                }
            }
            Ok(())
        };
        let late = |_| Error::timed_out("the device does not take the text of break_send");
        timeout(TEXT_LIMIT, sending).await.map_err(late)?
    }

    /// Returns when it is time to `end` it.
    pub async fn begin(&self, client: &Client, length: BreakLength) -> Result<Instant, Error> {
        let before = self.device.caveats();
        self.switch_on().await?;
        let end = Instant::now() + length.duration();
        let millis = self.port.capabilities().breaks.millis(length);
        let detail = millis.map_or("passed on".into(), |millis| format!("{millis} ms"));
        audit::record("BREAK", &client.who, Some(&self.port.name), detail);
        self.count(client, millis);
        self.port.warn_of_caveats(&before);
        Ok(end)
    }

    /// No other client's input passes until `let_go`.
    pub async fn hold(&mut self, client: &Rc<Client>) -> Outcome {
        self.switch_on().await?;
        self.port.input.queue.borrow_mut().holder = Some(client.clone());
        self.held = Some((client.clone(), Instant::now()));
        Ok(())
    }

    pub async fn let_go(&mut self) -> Result<(), Lost> {
        let Some((client, since)) = self.held.take() else {
            return Ok(());
        };
        self.port.input.queue.borrow_mut().holder = None;
        let outcome = self.end().await;
        self.report_held(&client, since);
        outcome
    }

    pub async fn end(&self) -> Result<(), Lost> {
        let outcome = self.device.set_break(false).await;
        outcome.map_err(|cause| Lost(format!("cannot end a BREAK: {cause}")))
    }

    fn report_held(&self, client: &Client, since: Instant) {
        let millis = match self.port.capabilities().breaks {
            Breaks::Fixed(length) => length,
            _ => since.elapsed(),
        }
        .as_millis() as u64;
        // DMX sends dozens of these a second, so the line is throttled.
        self.port
            .audit("BREAK", client, format_args!("{millis} ms"));
        self.count(client, Some(millis));
    }

    fn count(&self, client: &Client, millis: Option<u64>) {
        self.port.counters.borrow_mut().breaks_sent += 1;
        self.port.emit(Event::Break(client.party.clone(), millis));
    }
}

//! Holds a connection's first bytes back for as long as they could be a browser's request.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::arrival::Arrival;
use super::link::Link;
use crate::config::Sharing;
use crate::error::Error;
use crate::proto::web::{self, Verdict};
use crate::session::{Session, note_refusal};
use crate::sys::Alarm;

/// A browser sends its request at once. A person who starts with `G` waits this long, once.
const HOLD: Duration = Duration::from_millis(200);
/// Nobody types a first line that starts like a request and is this long.
const LONGEST_TYPED: usize = 256;

pub enum Guard {
    Judging(Box<Opening>),
    Open,
}

#[derive(Default)]
pub struct Opening {
    held: Vec<u8>,
    deadline: Option<Instant>,
    alarm: Alarm,
}

/// The client is a browser.
#[derive(Debug)]
struct Browser;

impl std::fmt::Display for Browser {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("this is a console, and the client sent an HTTP or TLS request")
    }
}

impl std::error::Error for Browser {}

/// Ends and logs the session of a browser. Every other outcome passes.
pub fn check(outcome: io::Result<bool>, session: &mut Session) -> io::Result<bool> {
    outcome.inspect_err(|error| {
        if error.get_ref().is_some_and(|error| error.is::<Browser>()) {
            note_refusal(session.port(), &session.seat().who, Browser);
            session.end(Browser.to_string(), true);
        }
    })
}

fn is_browser(opening: &[u8]) -> bool {
    match web::judge(opening) {
        Verdict::Browser => true,
        Verdict::Likely => opening.len() >= LONGEST_TYPED,
        Verdict::Unsure | Verdict::NotBrowser => false,
    }
}

impl Guard {
    pub fn new() -> Self {
        Self::Judging(Box::default())
    }

    /// What it holds back, unless it has let the client pass.
    pub fn keep(&self) -> Option<Vec<u8>> {
        match self {
            Self::Judging(opening) => Some(opening.held.clone()),
            Self::Open => None,
        }
    }

    pub fn revive(held: Option<Vec<u8>>) -> Self {
        held.map_or(Self::Open, |held| {
            Self::Judging(Box::new(Opening {
                held,
                ..Opening::default()
            }))
        })
    }

    /// Waits a moment for the first bytes, where a mere arrival would throw another client off.
    pub async fn screen(&mut self, link: &mut Link, arrival: &Arrival) -> Result<(), Error> {
        let (port, Self::Judging(opening)) = (&arrival.port, self) else {
            return Ok(());
        };
        if port.config().sharing != Sharing::Takeover || port.clients().is_empty() {
            return Ok(());
        }
        let first_bytes = poll_fn(|cx| {
            let _ = link.poll_flush(cx);
            link.poll_read(cx, |bytes, _| opening.held.extend_from_slice(bytes))
        });
        let _ = timeout(HOLD, first_bytes).await;
        if is_browser(&opening.held) {
            note_refusal(port, &arrival.who, Browser);
            return Err(Error::denied(Browser));
        }
        Ok(())
    }

    /// Like [`Link::poll_read`], but fails for a browser.
    pub fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        link: &mut Link,
        take: impl FnOnce(&[u8], &mut Vec<u8>),
    ) -> Poll<io::Result<bool>> {
        let Self::Judging(opening) = self else {
            return link.poll_read(cx, take);
        };
        loop {
            let read = link.poll_read(cx, |bytes, _| opening.held.extend_from_slice(bytes));
            if opening.held.is_empty() {
                return read;
            }
            let deadline = *opening
                .deadline
                .get_or_insert_with(|| Instant::now() + HOLD);
            if is_browser(&opening.held) {
                return Poll::Ready(Err(io::Error::other(Browser)));
            }
            match (web::judge(&opening.held), read) {
                (Verdict::NotBrowser, _) => break,
                (_, Poll::Ready(Ok(true))) => {}
                (_, Poll::Pending) if !opening.alarm.has_come(cx, deadline) => {
                    return Poll::Pending;
                }
                _ => break,
            }
        }
        take(&opening.held, &mut link.out);
        *self = Self::Open;
        Poll::Ready(Ok(true))
    }
}

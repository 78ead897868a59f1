//! Reads a request and renders a reply off the runtime's thread, since either can take long.

use std::time::Duration;

use super::render::{Printout, render};
use super::reply::Reply;
use super::words::{Invocation, Parsed, parse};
use crate::error::Result;
use crate::sys::{self, Work};

const LIMIT: Duration = Duration::from_secs(30);

pub async fn compute<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    sys::off_thread(Work::Compute, LIMIT, work).await
}

pub async fn parse_off_thread(line: &str) -> Result<Parsed> {
    let line = line.to_owned();
    compute(move || parse(&line)).await?
}

pub async fn render_off_thread(
    asked: Invocation,
    reply: Reply,
    width: Option<u16>,
) -> Result<Printout> {
    compute(move || render(&asked, &reply, width)).await
}

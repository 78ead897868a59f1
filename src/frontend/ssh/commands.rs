//! Runs the command that an SSH client gives in place of attaching.

use std::future::poll_fn;
use std::rc::Rc;

use super::channel::Channel;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::frontend::calling::{self, Waiting};
use crate::service::{self, Invocation, LogTail, Service};

pub fn usage() -> String {
    let names = service::command_names().join(", ");
    format!("the commands are: {names}; to attach, log in as USER:PORT")
}

pub async fn run(
    service: &Rc<Service>,
    who: Principal,
    asked: Invocation,
    channel: &mut Channel,
) -> Result<()> {
    let reply = calling::call(service, who.clone(), &asked.request, channel).await?;
    if asked.request.logs().is_some() {
        return print_logs(service, who, asked, channel).await;
    }
    let width = channel.window().map(|window| window.cols);
    let printout = service::render_off_thread(asked, reply, width).await?;
    for warning in &printout.warnings {
        channel.remark(&format!("warning: {warning}"));
    }
    channel.print(printout.stdout).await?;
    for failure in &printout.failures {
        channel.remark(&format!("rackline: {failure}"));
    }
    match printout.failures.is_empty() {
        true => Ok(()),
        false => Err(Error::reported()),
    }
}

async fn print_logs(
    service: &Service,
    who: Principal,
    asked: Invocation,
    channel: &mut Channel,
) -> Result<()> {
    let (follows, in_colour) = (asked.request.follows(), channel.terminal.is_some());
    let mut tail = LogTail::new(service.registry.clone(), who, asked, in_colour)?;
    loop {
        let piece = tokio::select! {
            biased;
            // A search may print nothing for long, so no failed write would end it.
            error = channel.gone() => return if follows { Ok(()) } else { Err(error) },
            piece = tail.follow() => piece?,
        };
        piece
            .remarks
            .iter()
            .for_each(|remark| channel.remark(remark));
        channel.print(piece.bytes).await?;
        if let Some(outcome) = piece.end {
            return outcome;
        }
    }
}

impl Waiting for Channel {
    async fn tell(&mut self, text: &str) {
        self.remark(&format!("rackline: {text}"));
        let _ = self.flush().await;
    }

    async fn gone(&mut self) -> Error {
        poll_fn(|cx| self.poll_interrupt(cx)).await;
        Error::cancelled("interrupted")
    }
}

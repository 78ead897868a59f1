//! A session with serial-over-LAN, as a device.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};

use super::link::{HASTY, Link, now};
use crate::device::interface::{Arrival, Breaks, Capabilities, Device};
use crate::error::{Error, Result};
use crate::line::Settings;
use crate::proto::ipmi::command::Command;
use crate::proto::ipmi::session::{PATIENT, Session};
use crate::proto::ipmi::sol::{Output, Sol};
use crate::sys::{self, LocalFuture, Waiter};

/// More than one, since the answer to our own request may be lost, which makes its repeat a rival.
const TAKEOVERS: usize = 3;

pub struct Console {
    name: String,
    /// `None` once it is being closed.
    link: RefCell<Option<Link<Session>>>,
    /// Waits for an answer, which only `poll_read` receives.
    writer: Waiter,
}

/// A BMC does not say whether the session in the way is a dead one of ours, so any is ended.
async fn activate(link: &mut Link<Session>) -> Result<()> {
    let command = link.exchange.activation();
    let mut reply = link.ask(command, PATIENT).await?;
    for _ in 0..TAKEOVERS {
        if !reply.is_sol_taken() {
            break;
        }
        tracing::info!("ending the serial-over-LAN session that is in the way");
        link.ask(Command::DeactivateSol, PATIENT).await?;
        reply = link.ask(command, PATIENT).await?;
    }
    if let Some(cause) = reply.refusal(command) {
        return Err(cause.into());
    }
    link.exchange.start_sol(reply.sol_payload_size(), now());
    Ok(())
}

impl Console {
    pub async fn start(name: String, mut link: Link<Session>) -> Result<Self> {
        if let Err(error) = activate(&mut link).await {
            link.log_out().await;
            return Err(error.context("serial-over-LAN did not start"));
        }
        Ok(Self {
            name,
            link: RefCell::new(Some(link)),
            writer: Waiter::default(),
        })
    }

    fn with_link<T>(
        &self,
        work: impl FnOnce(&mut Link<Session>) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut link = self.link.borrow_mut();
        work(link.as_mut().ok_or(io::ErrorKind::NotConnected)?)
    }

    fn with_sol<T>(&self, work: impl FnOnce(&mut Sol) -> T) -> Option<T> {
        self.link.borrow_mut().as_mut()?.exchange.sol().map(work)
    }

    /// Tries `work` until it gives something, and sends what it has made due.
    fn poll_sol<T>(
        &self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Sol) -> Option<T>,
    ) -> Poll<io::Result<T>> {
        let done = self.with_sol(work).flatten();
        self.with_link(|link| link.flush(cx))?;
        if done.is_none() {
            self.writer.register(cx);
        }
        done.map_or(Poll::Pending, |done| Poll::Ready(Ok(done)))
    }
}

impl Device for Console {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            breaks: Breaks::FarEnd,
            // A BMC drops output that is not acknowledged, and some never resume after a NACK.
            can_be_paused: false,
            step: u8::MAX.into(),
            ..Capabilities::default()
        }
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        let turn = self.with_link(|link| Ok((link.poll_turn(cx), link.exchange.loss())));
        for output in self.with_sol(Sol::take_output).unwrap_or_default() {
            deliver(match &output {
                Output::Data(bytes) => Arrival::Data(bytes),
                Output::Break => Arrival::Break,
                Output::Gap(reason) => Arrival::Gap(reason),
            });
        }
        match turn? {
            (_, Some(loss)) => Poll::Ready(Err(io::Error::other(loss))),
            (read, None) => read.map_ok(|()| self.writer.wake()),
        }
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_sol(cx, |sol| Some(sol.write(bytes)).filter(|&count| count > 0))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<()>> {
        Box::pin(async move {
            if !on {
                return Ok(());
            }
            self.with_sol(Sol::send_break);
            match poll_fn(|cx| self.poll_sol(cx, Sol::take_break_outcome)).await {
                Ok(true) => Ok(()),
                Ok(false) => Err(Error::failed("the BMC refused it (is the machine off?)")),
                Err(error) => Err(Error::device_down(sys::cause(error))),
            }
        })
    }

    fn apply(&self, _: Settings, _: Settings) -> LocalFuture<'_, Result<()>> {
        let message = format!(
            "{} cannot carry line settings; set them on the BMC",
            self.name
        );
        Box::pin(async { Err(Error::invalid(message)) })
    }

    fn close(&self) -> LocalFuture<'_, ()> {
        Box::pin(async {
            let Some(mut link) = self.link.take() else {
                return;
            };
            // After a loss, SOL may be another session's.
            let is_ours = link.exchange.loss().is_none();
            link.exchange.end_sol();
            if is_ours {
                let _ = link.ask(Command::DeactivateSol, HASTY).await;
            }
            link.log_out().await;
        })
    }

    fn unsent(&self) -> usize {
        self.with_sol(|sol| sol.unsent()).unwrap_or(0)
    }

    fn discard_unsent(&self) -> usize {
        self.writer.wake();
        self.with_sol(Sol::discard).unwrap_or(0)
    }
}

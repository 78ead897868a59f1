//! Opens sessions with one BMC: a lasting one for its console, and a brief one for each power command.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::account::Account;
use super::console::Console;
use super::power;
use crate::config::{Bmc, PortConfig};
use crate::device::opening::{Failure, Obstacle, Opened, Opener};
use crate::error::{self, Error};
use crate::line::{PowerAction, Settings};
use crate::sys::LocalFuture;

/// Between the logins of all consoles. It spreads out their later keepalives too.
const STAGGER: Duration = Duration::from_millis(10);

pub struct BmcOpener {
    name: String,
    account: Account,
}

impl BmcOpener {
    pub fn new(bmc: &Bmc) -> Self {
        Self {
            name: bmc.to_string(),
            account: Account::new(bmc.clone()),
        }
    }

    async fn connect(&self) -> Result<Opened, Failure> {
        wait_for_turn().await;
        let link = self.account.log_in().await?;
        let console = Console::start(self.name.clone(), link).await;
        let console = console.map_err(|error| Obstacle::Refused.with(error))?;
        Ok(Opened::fresh(Rc::new(console)))
    }

    async fn switch(&self, action: PowerAction) -> error::Result<String> {
        let link = self.account.log_in().await;
        let mut link = link.map_err(|failure| Error::device_down(failure.message))?;
        let outcome = power::carry_out(&mut link, action).await;
        link.log_out().await;
        outcome.map(String::from)
    }
}

async fn wait_for_turn() {
    thread_local!(static NEXT: Cell<Instant> = Cell::new(Instant::now()));
    let turn = NEXT.get().max(Instant::now());
    NEXT.set(turn + STAGGER);
    sleep_until(turn).await;
}

impl Opener for BmcOpener {
    fn open(&self, _: &PortConfig, _: Settings) -> LocalFuture<'_, Result<Opened, Failure>> {
        Box::pin(async {
            let opened = self.connect().await;
            opened
                .map_err(|failure| failure.context(format_args!("cannot connect to {}", self.name)))
        })
    }

    fn changed(&self) -> LocalFuture<'_, ()> {
        Box::pin(self.account.reprieve())
    }

    fn after_loss(&self) -> Obstacle {
        Obstacle::Refused
    }

    fn power(&self, action: PowerAction) -> Option<LocalFuture<'_, error::Result<String>>> {
        Some(Box::pin(async move {
            let outcome = self.switch(action).await;
            outcome.map_err(|error| error.context(&self.name))
        }))
    }
}

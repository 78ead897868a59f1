//! Attaches an SSH session to the port that its client names or chooses.

use std::rc::Rc;
use std::time::Duration;

use tokio::time::timeout;

use super::channel::Channel;
use super::chooser;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::frontend::calling;
use crate::service::{Connect, Service};

const CHOOSER_LIMIT: Duration = Duration::from_secs(600);

pub async fn attach(
    service: &Rc<Service>,
    who: Principal,
    asked: Connect,
    channel: &mut Channel,
) -> Result<()> {
    let terminal = channel.terminal;
    match calling::connect(service, who, Connect { terminal, ..asked }, channel)
        .await?
        .is_fault
    {
        false => Ok(()),
        true => Err(Error::reported()),
    }
}

/// A user who leaves a console gets to choose again.
pub async fn choose_and_attach(
    service: &Rc<Service>,
    who: Principal,
    channel: &mut Channel,
) -> Result<()> {
    while !channel.has_ended() {
        let choosing = timeout(
            CHOOSER_LIMIT,
            Box::pin(chooser::choose(service, &who, channel)),
        );
        let choice = tokio::select! {
            biased;
            error = service.registry.revocation(&who) => return Err(error),
            choice = choosing => choice.map_err(|_| Error::timed_out("no port was chosen"))??,
        };
        let Some(port) = choice else { break };
        let asked = Connect {
            port,
            ..Connect::default()
        };
        attach(service, who.clone(), asked, channel).await?;
    }
    Ok(())
}

//! Attaches an SSH session to the port that its client names or chooses.

use std::rc::Rc;
use std::time::Duration;

use tokio::time::timeout;
use tracing::Instrument;

use super::channel::Channel;
use super::{chooser, login};
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::frontend::calling;
use crate::service::{Connect, Request, Service};
use crate::session::{self, Kind, Session};

const CHOOSER_LIMIT: Duration = Duration::from_secs(600);

pub async fn attach(
    service: &Rc<Service>,
    who: Principal,
    asked: Connect,
    channel: &mut Channel,
) -> Result<()> {
    let request = Request::Connect(asked.clone());
    Box::pin(calling::call(service, who.clone(), &request, channel)).await?;
    let port = service.registry.find(&asked.port, &who)?;
    let span = session::span(&port, &who);
    let session = Session::begin(
        service,
        &port,
        who,
        Kind::of(channel.terminal),
        (&asked).into(),
    )?;
    session.seat().window.set(channel.window());
    match session.run(channel).instrument(span).await.is_fault {
        true => Err(Error::reported()),
        false => Ok(()),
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
            error = login::revocation(&service.registry, &who) => return Err(error),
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

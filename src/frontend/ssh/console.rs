//! Attaches an SSH session to the port that its client names or chooses.

use std::rc::Rc;
use std::time::Duration;

use tokio::time::timeout;

use super::channel::Channel;
use super::chooser;
use crate::auth::{Right, Who, audit};
use crate::error::Error;
use crate::port::Port;
use crate::registry::Registry;
use crate::session::{Session, Wishes};

const CHOOSER_LIMIT: Duration = Duration::from_secs(600);

/// Finds a port. The audit line of a failure has the true reason, which the client is not told.
pub fn find(registry: &Registry, name: &str, who: &Who) -> Result<Rc<Port>, Error> {
    registry.find(name, who).inspect_err(|_| {
        let reason = registry
            .port(name)
            .and_then(|port| registry.permits(&port, who, Right::Read).err());
        let reason = reason
            .as_ref()
            .map_or("there is no such port", Error::message);
        audit::refusal(who, Some(name), reason);
    })
}

/// An empty error has been explained to the client already.
pub async fn attach(
    registry: &Rc<Registry>,
    port: &Rc<Port>,
    who: Who,
    channel: &mut Channel,
) -> Result<(), String> {
    let session = Session::begin(registry, port, who, channel.kind(), Wishes::default())?;
    session
        .seat()
        .window
        .set(channel.terminal.and_then(|terminal| terminal.window));
    match session.run(channel).await.is_fault {
        true => Err(String::new()),
        false => Ok(()),
    }
}

pub async fn choose_and_attach(
    registry: &Rc<Registry>,
    who: Who,
    channel: &mut Channel,
) -> Result<(), String> {
    let choosing = timeout(CHOOSER_LIMIT, chooser::choose(registry, &who, channel));
    match choosing.await.map_err(|_| "no port was chosen")?? {
        Some(port) => attach(registry, &port, who, channel).await,
        None => Ok(()),
    }
}

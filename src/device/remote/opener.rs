//! Connects to another server.

use std::rc::Rc;

use super::connection::Connection;
use crate::config::{PortConfig, Remote};
use crate::device::opening::{Failure, Obstacle, Opened, Opener};
use crate::line::Settings;
use crate::sys::LocalFuture;
use crate::sys::dial::Dialer;

pub struct RemoteOpener {
    remote: Remote,
    dialer: Dialer,
}

impl RemoteOpener {
    pub fn new(remote: Remote) -> Self {
        Self {
            dialer: Dialer::new(&remote.host, remote.port),
            remote,
        }
    }
}

impl Opener for RemoteOpener {
    fn open(&self, _: &PortConfig, settings: Settings) -> LocalFuture<'_, Result<Opened, Failure>> {
        Box::pin(async move {
            let remote = &self.remote;
            let socket = self.dialer.dial().await.map_err(|cause| {
                Obstacle::Unreachable.with(format!("cannot connect to {remote}: {cause}"))
            })?;
            let connection = Connection::start(remote, socket, settings).await;
            let connection = connection.map_err(|error| Obstacle::Refused.with(error))?;
            Ok(Opened::fresh(Rc::new(connection)))
        })
    }

    /// A busy server accepts and then hangs up.
    fn after_loss(&self) -> Obstacle {
        Obstacle::Refused
    }
}

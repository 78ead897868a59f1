//! Connects to another server.

use std::rc::Rc;
use std::time::Duration;

use tokio::time::timeout;

use super::connection::Connection;
use super::inherited::Inherited;
use crate::config::{PortConfig, Remote};
use crate::device::kept::KeptDevice;
use crate::device::opening::{Failure, Obstacle, Opened, Opener};
use crate::line::Settings;
use crate::sys::dial::Dialer;
use crate::sys::socket::Socket;
use crate::sys::stream::Stream;
use crate::sys::{self, LocalFuture, Work, tls};

/// A gateway that starts has a handshake for each of its ports, and they take turns.
const TLS_LIMIT: Duration = Duration::from_secs(20);

pub struct RemoteOpener {
    inherited: Inherited,
    remote: Remote,
    dialer: Dialer,
}

impl RemoteOpener {
    pub fn new(remote: Remote) -> Self {
        Self {
            inherited: Inherited::default(),
            dialer: Dialer::new(&remote.host, remote.port),
            remote,
        }
    }

    /// The files are read for each connection, so that a renewed certificate needs no reload.
    async fn secure(&self, socket: Socket) -> Result<Stream, String> {
        let Some(files) = self.remote.tls.clone() else {
            return Ok(Stream::plain(socket));
        };
        let connector =
            sys::off_thread(Work::Disk, TLS_LIMIT, move || tls::connector(&files)).await??;
        let handshake = timeout(
            TLS_LIMIT,
            Stream::connect(socket, connector, &self.remote.host),
        )
        .await;
        handshake.map_err(|_| "TLS: it did not answer (has that listener tls = true?)")?
    }
}

impl Opener for RemoteOpener {
    fn open(&self, _: &PortConfig, settings: Settings) -> LocalFuture<'_, Result<Opened, Failure>> {
        Box::pin(async move {
            let name = self.remote.to_string();
            if let Some(opened) =
                Box::pin(self.inherited.open(&name, self.remote.protocol, settings)).await
            {
                return Ok(opened);
            }
            let failed = |obstacle: Obstacle, cause| {
                obstacle.with(format!("cannot connect to {name}: {cause}"))
            };
            let socket = self
                .dialer
                .dial()
                .await
                .map_err(|cause| failed(Obstacle::Unreachable, cause))?;
            let stream = Box::pin(self.secure(socket))
                .await
                .map_err(|cause| failed(Obstacle::Refused, cause))?;
            let connection = Connection::start(&name, self.remote.protocol, stream, settings).await;
            let connection = connection.map_err(|error| Obstacle::Refused.with(error))?;
            Ok(Opened::fresh(Rc::new(connection)))
        })
    }

    /// A busy server accepts and then hangs up.
    fn after_loss(&self) -> Obstacle {
        Obstacle::Refused
    }

    fn hand_over(&self, _: &str, kept: &mut KeptDevice) {
        self.inherited.pass_on(kept);
    }

    fn take_over(&self, _: &str, kept: KeptDevice) {
        // A connection in the clear must not outlast a config that asks for TLS.
        if self.remote.tls.is_none() {
            self.inherited.take_over(kept);
        }
    }
}

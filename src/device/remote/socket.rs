//! Connects to a Unix socket, such as a virtual machine's, or else watches for it.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use super::inherited::Inherited;
use crate::config::{PortConfig, Protocol};
use crate::device::kept::KeptDevice;
use crate::device::opening::{Failure, Obstacle, Opened, Opener};
use crate::device::watch::Watch;
use crate::line::Settings;
use crate::sys::socket::Socket;
use crate::sys::stream::Stream;
use crate::sys::{self, LocalFuture, Work, listening};

const LIMIT: Duration = Duration::from_secs(5);
/// A socket's file appears a moment before its owner listens, and a machine prints from its start.
const SECOND_TRY_AFTER: Duration = Duration::from_millis(10);

pub struct SocketOpener {
    inherited: Inherited,
    path: Arc<Path>,
    /// Set before the last try, if that failed.
    watch: RefCell<Option<Watch>>,
}

impl SocketOpener {
    pub fn new(path: &Path) -> Self {
        Self {
            inherited: Inherited::default(),
            path: path.into(),
            watch: RefCell::default(),
        }
    }

    async fn connect(&self) -> io::Result<Socket> {
        let path = self.path.clone();
        let trying = sys::off_thread(Work::Open, LIMIT, move || {
            let watch = Watch::new(Some(&path), false);
            let outcome = listening::connect_unix(&path).or_else(|error| match error.kind() {
                ErrorKind::ConnectionRefused => {
                    std::thread::sleep(SECOND_TRY_AFTER);
                    listening::connect_unix(&path)
                }
                _ => Err(error),
            });
            (outcome, watch)
        });
        let (outcome, watch) = trying.await.map_err(io::Error::other)?;
        self.watch.replace(outcome.is_err().then_some(watch));
        Socket::unix(outcome?)
    }
}

impl Opener for SocketOpener {
    fn open<'a>(
        &'a self,
        port: &'a PortConfig,
        settings: Settings,
    ) -> LocalFuture<'a, Result<Opened, Failure>> {
        Box::pin(async move {
            let name = port.device.to_string();
            if let Some(opened) =
                Box::pin(self.inherited.open(&name, Protocol::Raw, settings)).await
            {
                return Ok(opened);
            }
            let socket = self.connect().await.map_err(|error| {
                let (obstacle, hint) = match error.kind() {
                    ErrorKind::NotFound => (Obstacle::Absent, " (is the machine off?)"),
                    ErrorKind::ConnectionRefused => (Obstacle::Unready, " (is the machine off?)"),
                    ErrorKind::PermissionDenied => {
                        (Obstacle::Unready, " (is this user in the socket's group?)")
                    }
                    _ => (Obstacle::Busy, ""),
                };
                obstacle.with(format!(
                    "cannot connect to {name}: {}{hint}",
                    sys::cause(error)
                ))
            })?;
            let connection =
                Connection::start(&name, Protocol::Raw, Stream::plain(socket), settings).await;
            let connection = connection.map_err(|error| Obstacle::Refused.with(error))?;
            Ok(Opened::fresh(Rc::new(connection)))
        })
    }

    fn changed(&self) -> LocalFuture<'_, ()> {
        Watch::or_never(self.watch.take())
    }

    fn hand_over(&self, _: &str, kept: &mut KeptDevice) {
        self.inherited.pass_on(kept);
    }

    fn take_over(&self, _: &str, kept: KeptDevice) {
        self.inherited.take_over(kept);
    }
}

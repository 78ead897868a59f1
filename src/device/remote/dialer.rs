//! Connects to another server.

use std::cell::RefCell;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::rc::Rc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connection::Connection;
use crate::config::{PortConfig, Remote};
use crate::device::opening::{Failure, Obstacle, Opened, Opener};
use crate::line::Settings;
use crate::sys::socket::Socket;
use crate::sys::{self, LocalFuture, Work};

const LOOKUP_LIMIT: Duration = Duration::from_secs(5);
const CONNECT_LIMIT: Duration = Duration::from_secs(5);

pub struct Dialer {
    remote: Remote,
    /// From the last lookup that worked. The name server may be one of the things that are down.
    addresses: RefCell<Vec<SocketAddr>>,
}

impl Dialer {
    pub fn new(remote: Remote) -> Self {
        Self {
            remote,
            addresses: RefCell::default(),
        }
    }

    async fn look_up(&self) -> Result<Vec<SocketAddr>, String> {
        let (host, port) = (self.remote.host.clone(), self.remote.port);
        if let Ok(address) = host.parse::<IpAddr>() {
            return Ok(vec![(address, port).into()]);
        }
        let lookup = move || (&*host, port).to_socket_addrs().map(Vec::from_iter);
        let cause = match sys::off_thread(Work::Lookup, LOOKUP_LIMIT, lookup).await {
            Ok(Ok(found)) => {
                self.addresses.replace(found.clone());
                return Ok(found);
            }
            Ok(Err(error)) => sys::cause(error),
            Err(error) => format!("the lookup of its name gave {error}"),
        };
        let known = self.addresses.borrow().clone();
        Some(known).filter(|known| !known.is_empty()).ok_or(cause)
    }

    async fn dial(&self) -> Result<Socket, String> {
        let addresses = self.look_up().await?;
        let stream = timeout(CONNECT_LIMIT, TcpStream::connect(&addresses[..])).await;
        let stream = stream.map_err(|_| "timed out")?;
        stream.and_then(Socket::new).map_err(sys::cause)
    }
}

impl Opener for Dialer {
    fn open(&self, _: &PortConfig, settings: Settings) -> LocalFuture<'_, Result<Opened, Failure>> {
        Box::pin(async move {
            let remote = &self.remote;
            let socket = self.dial().await.map_err(|cause| {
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

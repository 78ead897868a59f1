//! Finds a host by its name, and connects to it.

use std::cell::RefCell;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

use super::blocking::{Work, off_thread};
use super::socket::Socket;
use crate::text::cause;

const LOOKUP_LIMIT: Duration = Duration::from_secs(5);
const CONNECT_LIMIT: Duration = Duration::from_secs(5);

pub struct Dialer {
    host: String,
    port: u16,
    /// From the last lookup that worked. The name server may be one of the things that are down.
    addresses: RefCell<Vec<SocketAddr>>,
}

impl Dialer {
    pub fn new(host: &str, port: u16) -> Self {
        Self {
            host: host.into(),
            port,
            addresses: RefCell::default(),
        }
    }

    pub async fn look_up(&self) -> Result<Vec<SocketAddr>, String> {
        let (host, port) = (self.host.clone(), self.port);
        if let Ok(address) = host.parse::<IpAddr>() {
            return Ok(vec![(address, port).into()]);
        }
        let lookup = move || (&*host, port).to_socket_addrs().map(Vec::from_iter);
        let fault = match off_thread(Work::Lookup, LOOKUP_LIMIT, lookup).await {
            Ok(Ok(found)) => {
                self.addresses.replace(found.clone());
                return Ok(found);
            }
            Ok(Err(error)) => cause(error),
            Err(error) => format!("the lookup of its name gave {error}"),
        };
        let known = self.addresses.borrow().clone();
        Some(known).filter(|known| !known.is_empty()).ok_or(fault)
    }

    pub async fn dial(&self) -> Result<Socket, String> {
        let addresses = self.look_up().await?;
        let stream = timeout(CONNECT_LIMIT, TcpStream::connect(&addresses[..])).await;
        let stream = stream.map_err(|_| "timed out")?;
        stream.and_then(Socket::new).map_err(cause)
    }
}

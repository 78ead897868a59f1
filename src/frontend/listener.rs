//! A listener that keeps trying to bind or to connect, and outlasts a shortage of descriptors.

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::udp;
use crate::config::{Endpoint, Host};
use crate::registry::Registry;
use crate::sys::dial::Dialer;
use crate::sys::listening;
use crate::sys::socket::Socket;
use crate::sys::{self, Task};

const BIND_RETRY: Duration = Duration::from_millis(500);
const ACCEPT_RETRY: Duration = Duration::from_millis(250);
/// The first and the longest pause before `connect_to` tries again.
const REDIAL: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(30));
/// A connection that has lasted this long was no refusal in disguise.
const STEADY_AFTER: Duration = Duration::from_secs(5);

/// A new client.
pub enum Incoming {
    Network(Socket, SocketAddr),
    /// With the id of its process.
    Unix(Socket, Option<i32>),
    Udp(udp::Sender),
}

/// Listens until the task is dropped. The first try to bind is made before this returns.
/// `name` says in messages what the listener is for, and `serve` starts a client's task.
pub fn start(
    address: Endpoint,
    name: String,
    registry: Rc<Registry>,
    serve: impl Fn(Incoming) -> Option<JoinHandle<()>> + 'static,
) -> Task {
    let health = Health {
        address: address.clone(),
        name,
        registry,
    };
    match address {
        Endpoint::Tcp(address) => keep_bound(
            health,
            move || listening::tcp(address),
            async move |bound| {
                let (stream, peer) = bound.socket.accept().await?;
                Socket::new(stream)
                    .ok()
                    .map(|socket| serve(Incoming::Network(socket, peer)));
                Ok(())
            },
        ),
        Endpoint::Unix(path) => keep_bound(
            health,
            move || listening::unix(&path),
            async move |bound| {
                let (stream, _) = bound.listener.accept().await?;
                let pid = stream.peer_cred().ok().and_then(|peer| peer.pid());
                serve(Incoming::Unix(Socket::unix(stream.into_std()?)?, pid));
                Ok(())
            },
        ),
        Endpoint::Udp(address) => keep_bound(
            health,
            move || listening::udp(address).map(udp::Listener::new),
            async move |listener| {
                serve(Incoming::Udp(listener.accept().await?));
                Ok(())
            },
        ),
        Endpoint::Outbound(far) => {
            Task::spawn(async move { keep_connected(&far.0, health, serve).await })
        }
    }
}

fn keep_bound<T: 'static>(
    health: Health,
    bind: impl Fn() -> io::Result<T> + 'static,
    accept: impl AsyncFn(&T) -> io::Result<()> + 'static,
) -> Task {
    let mut bound = health.note_binding(bind());
    if bound.is_some() {
        tracing::info!("{}: listening on {}", health.name, health.address);
    }
    Task::spawn(async move {
        loop {
            match &bound {
                Some(bound) => {
                    let outcome = accept(bound).await;
                    health.note_accepting(outcome).await;
                }
                None => {
                    sleep(BIND_RETRY).await;
                    bound = health.note_binding(bind());
                }
            }
        }
    })
}

async fn keep_connected(
    host: &Host,
    health: Health,
    serve: impl Fn(Incoming) -> Option<JoinHandle<()>>,
) {
    let (dialer, mut pause) = (Dialer::new(&host.name, host.port), REDIAL.0);
    loop {
        match Box::pin(dialer.dial()).await {
            Ok(socket) => {
                health.report(None);
                let since = Instant::now();
                if let Some(client) = socket
                    .peer()
                    .and_then(|peer| serve(Incoming::Network(socket, peer)))
                {
                    let _ = client.await;
                }
                if since.elapsed() >= STEADY_AFTER {
                    pause = REDIAL.0;
                }
            }
            Err(cause) => health.report(Some(format!("cannot connect to {host}: {cause}"))),
        }
        sleep(pause).await;
        pause = REDIAL.1.min(pause * 2);
    }
}

/// Keeps the listener's fault in the registry, and logs it only when it changes.
struct Health {
    address: Endpoint,
    name: String,
    registry: Rc<Registry>,
}

impl Health {
    async fn note_accepting(&self, outcome: io::Result<()>) {
        match outcome {
            Ok(()) => {
                self.report(None);
                tokio::task::yield_now().await;
            }
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            // The connection stays in the backlog, so trying again at once would spin.
            Err(error) => {
                self.report(Some(format!(
                    "cannot accept on {}: {}",
                    self.address,
                    sys::cause(error)
                )));
                sleep(ACCEPT_RETRY).await;
                // Linux wants a free descriptor before it looks for a connection, so there may be none.
                if listening::has_spare_descriptor() {
                    self.report(None);
                }
            }
        }
    }

    fn note_binding<T>(&self, outcome: io::Result<T>) -> Option<T> {
        let outcome = outcome.map_err(|error| {
            let hint = match error.kind() {
                std::io::ErrorKind::AddrInUse => " (does another server use it?)",
                std::io::ErrorKind::AddrNotAvailable => " (no interface has this address yet)",
                std::io::ErrorKind::PermissionDenied if self.address.bound().is_some() => {
                    " (a port below 1024 needs CAP_NET_BIND_SERVICE)"
                }
                _ => "",
            };
            format!(
                "cannot listen on {}: {}{hint}",
                self.address,
                sys::cause(error)
            )
        });
        self.report(outcome.as_ref().err().cloned());
        outcome.ok()
    }

    fn report(&self, fault: Option<String>) {
        thread_local!(static THROTTLE: std::cell::RefCell<sys::Throttle> = Default::default());
        let mut faults = self.registry.listener_faults.borrow_mut();
        if faults.get(&self.address) == fault.as_ref() {
            return;
        }
        match (&fault, THROTTLE.with_borrow_mut(sys::Throttle::admit)) {
            (Some(fault), Some(remark)) => {
                tracing::error!("{}: {fault}; retrying{remark}", self.name)
            }
            (None, Some(remark)) => {
                let state = match self.address {
                    Endpoint::Outbound(_) => "connected to",
                    _ => "listening on",
                };
                tracing::info!("{}: {state} {}{remark}", self.name, self.address)
            }
            (_, None) => {}
        }
        match fault {
            Some(fault) => faults.insert(self.address.clone(), fault),
            None => faults.remove(&self.address),
        };
        self.registry.changes.notify_waiters();
    }
}

impl Drop for Health {
    fn drop(&mut self) {
        self.registry
            .listener_faults
            .borrow_mut()
            .remove(&self.address);
    }
}

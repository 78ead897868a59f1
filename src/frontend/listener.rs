//! A TCP listener that keeps trying to bind, and outlasts a shortage of descriptors.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::time::sleep;

use crate::registry::Registry;
use crate::sys::socket::{self, Listening, Socket};

use crate::sys::{self, Task};

const BIND_RETRY: Duration = Duration::from_millis(500);
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// Listens until the task is dropped. The first try to bind is made before this returns.
/// `name` says in messages what the listener is for.
pub fn start(
    address: SocketAddr,
    name: String,
    registry: Rc<Registry>,
    on_connection: impl Fn(Socket, SocketAddr) + 'static,
) -> Task {
    let health = Health {
        address,
        name,
        registry,
    };
    let mut bound = health.bind();
    if bound.is_some() {
        tracing::info!("{}: listening on {address}", health.name);
    }
    Task::spawn(async move {
        loop {
            match &bound {
                Some(listening) => accept(&listening.listener, &health, &on_connection).await,
                None => {
                    sleep(BIND_RETRY).await;
                    bound = health.bind();
                }
            }
        }
    })
}

async fn accept(
    listener: &TcpListener,
    health: &Health,
    on_connection: &impl Fn(Socket, SocketAddr),
) {
    match listener.accept().await {
        Ok((stream, peer)) => {
            health.report(None);
            if let Ok(socket) = Socket::new(stream) {
                on_connection(socket, peer);
            }
            tokio::task::yield_now().await;
        }
        Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => {}
        // The connection stays in the backlog, so trying again at once would spin.
        Err(error) => {
            health.report(Some(format!(
                "cannot accept on {}: {}",
                health.address,
                sys::cause(error)
            )));
            sleep(ACCEPT_RETRY).await;
            // Linux wants a free descriptor before it looks for a connection, so there may be none.
            if socket::has_spare_descriptor() {
                health.report(None);
            }
        }
    }
}

/// Keeps the listener's fault in the registry, and logs it only when it changes.
struct Health {
    address: SocketAddr,
    name: String,
    registry: Rc<Registry>,
}

impl Health {
    fn bind(&self) -> Option<Listening> {
        let outcome = socket::listen(self.address).map_err(|error| {
            let hint = match error.kind() {
                std::io::ErrorKind::AddrInUse => " (does another server use it?)",
                std::io::ErrorKind::AddrNotAvailable => " (no interface has this address yet)",
                std::io::ErrorKind::PermissionDenied => {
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
                tracing::info!("{}: listening on {}{remark}", self.name, self.address)
            }
            (_, None) => {}
        }
        match fault {
            Some(fault) => faults.insert(self.address, fault),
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

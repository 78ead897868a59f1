//! The running listeners. One that keeps its address across a reload is never closed.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinHandle, spawn_local};

use crate::auth::Gate;
use crate::config::{Config, Endpoint, HostKey, PortConfig, Protocol};
use crate::frontend::listener::Incoming;
use crate::frontend::{Frontends, http, listener, ssh};
use crate::sys::socket::Socket;
use crate::sys::{self, Task};

/// A small board takes long to make an RSA key.
const HOST_KEY_LIMIT: Duration = Duration::from_secs(60);

/// What an address is for.
#[derive(Clone)]
pub enum Route {
    /// With the listener's place among those of the port.
    Port(Arc<PortConfig>, usize),
    Ssh,
    Metrics,
    Web,
}

pub fn routes(config: &Config) -> HashMap<Endpoint, Route> {
    let mut routes = HashMap::new();
    for port in config.ports.iter().filter(|port| port.enabled) {
        let listeners = port.listeners.iter().enumerate();
        routes.extend(
            listeners
                .map(|(at, listener)| (listener.address.clone(), Route::Port(port.clone(), at))),
        );
    }
    let own = [
        (config.server.ssh, Route::Ssh),
        (config.server.metrics, Route::Metrics),
        (
            config.server.web.as_ref().map(|web| web.address),
            Route::Web,
        ),
    ];
    routes.extend(
        own.into_iter()
            .filter_map(|(address, route)| Some((Endpoint::Tcp(address?), route))),
    );
    routes
}

pub struct Listeners {
    switchboard: Rc<Switchboard>,
    state_dir: PathBuf,
    /// The kinds that the SSH server has.
    host_keys: Vec<HostKey>,
    tasks: HashMap<Endpoint, Task>,
    /// Runs only while there is a listener to report it on.
    delay: Option<Task>,
}

/// Hands each connection to whatever its address is for at that moment.
struct Switchboard {
    frontends: Rc<Frontends>,
    routes: RefCell<HashMap<Endpoint, Route>>,
    ssh: RefCell<Option<ssh::Server>>,
    web: Rc<http::Server>,
    /// Scrapers have a gate of their own, so that they take no login's place.
    scrapers: Rc<Gate>,
}

impl Listeners {
    pub fn new(frontends: Rc<Frontends>, state_dir: PathBuf) -> Self {
        let switchboard = Switchboard {
            web: http::Server::new(frontends.clone()),
            frontends,
            routes: RefCell::default(),
            ssh: RefCell::new(None),
            scrapers: Rc::default(),
        };
        Self {
            switchboard: Rc::new(switchboard),
            state_dir,
            host_keys: Vec::new(),
            tasks: HashMap::new(),
            delay: None,
        }
    }

    pub fn cookies(&self) -> &http::Cookies {
        self.switchboard.web.cookies()
    }

    /// Accepts no more connections.
    pub fn close(&mut self) {
        self.tasks.clear();
    }

    /// The part of a reload that must not wait: from here on, connections follow `config`.
    pub fn reroute(&self, config: &Config) {
        self.switchboard.routes.replace(routes(config));
    }

    /// Opens and closes listeners to suit the routes.
    pub async fn rebind(&mut self, config: &Config) {
        if config.has_ssh() || config.server.tls.is_some() {
            sys::prepare_aside();
        }
        if config.has_ssh() && self.host_keys != config.server.ssh_host_keys {
            let (state_dir, kinds) = (self.state_dir.clone(), config.server.ssh_host_keys.clone());
            match sys::off_thread(sys::Work::Disk, HOST_KEY_LIMIT, move || {
                ssh::Server::new(&state_dir, &kinds)
            })
            .await
            .map_err(String::from)
            .flatten()
            {
                Ok(server) => {
                    self.switchboard.ssh.replace(Some(server));
                    self.host_keys.clone_from(&config.server.ssh_host_keys);
                }
                Err(cause) => {
                    tracing::error!("ssh: cannot load the host key: {cause}; a reload tries again")
                }
            }
        }
        let measure = || Task::spawn(sys::delay::measure());
        self.delay = config
            .server
            .metrics
            .map(|_| self.delay.take().unwrap_or_else(measure));
        let routes = self.switchboard.routes.borrow().clone();
        let unwanted: Vec<_> = self
            .tasks
            .extract_if(|address, _| !routes.contains_key(address))
            .collect();
        for (_, task) in unwanted {
            task.stop().await;
        }
        for (address, route) in routes {
            self.tasks.entry(address.clone()).or_insert_with(|| {
                let name = match route {
                    Route::Port(port, _) => port.name.clone(),
                    Route::Ssh => "ssh".into(),
                    Route::Metrics => "metrics".into(),
                    Route::Web => "web".into(),
                };
                let switchboard = self.switchboard.clone();
                let registry = switchboard.frontends.service.registry.clone();
                listener::start(address.clone(), name, registry, move |incoming| {
                    switchboard.connect(&address, incoming)
                })
            });
        }
    }
}

impl Switchboard {
    /// `own` is the port, and the listener's place in it, if that is not the server's.
    fn serve_ssh(
        &self,
        socket: Socket,
        peer: SocketAddr,
        own: Option<(Arc<PortConfig>, usize)>,
    ) -> Option<JoinHandle<()>> {
        let (server, frontends) = (self.ssh.borrow().clone()?, self.frontends.clone());
        Some(spawn_local(async move {
            let own = own
                .as_ref()
                .map(|(port, at)| (&port.listeners[*at], &*port.name));
            let (service, gate) = (frontends.service.clone(), &frontends.gate);
            server.serve(service, gate, socket, peer, own).await
        }))
    }

    fn connect(&self, address: &Endpoint, incoming: Incoming) -> Option<JoinHandle<()>> {
        let frontends = self.frontends.clone();
        Some(
            match (self.routes.borrow().get(address)?.clone(), incoming) {
                (Route::Port(config, at), Incoming::Network(socket, peer))
                    if config.listeners[at].protocol == Protocol::Ssh =>
                {
                    self.serve_ssh(socket, peer, Some((config, at)))?
                }
                (Route::Web, Incoming::Network(socket, peer)) => {
                    spawn_local(self.web.clone().serve(socket, peer))
                }
                (Route::Port(config, at), incoming) => {
                    let port = frontends.service.registry.port(&config.name)?;
                    spawn_local(async move {
                        frontends.serve(incoming, port, &config.listeners[at]).await
                    })
                }
                (Route::Ssh, Incoming::Network(socket, peer)) => {
                    self.serve_ssh(socket, peer, None)?
                }
                (Route::Metrics, Incoming::Network(socket, peer)) => {
                    let ticket = self.scrapers.enter(peer).ok()?;
                    spawn_local(async move {
                        drop(
                            ticket
                                .limit(http::metrics::serve(
                                    socket,
                                    peer,
                                    &frontends.service.registry,
                                ))
                                .await,
                        )
                    })
                }
                _ => return None,
            },
        )
    }
}

//! Gives what the last run left to the ports of this one. No fault in it prevents a start.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use tokio::sync::OwnedMutexGuard;

use super::state::State;
use crate::error::Error;
use crate::frontend::http::Cookies;
use crate::frontend::{self, Frontends, KeptConnection};
use crate::port::{KeptPort, Port};
use crate::sys::{self, handover};
use crate::text::counted;

pub struct Inheritance {
    frontends: Rc<Frontends>,
    ports: HashMap<String, KeptPort>,
    connections: BTreeMap<u64, KeptConnection>,
    offered: usize,
    resumed: usize,
    /// Puts a stop off while the state is neither in the store nor in the ports.
    unpacking: Option<OwnedMutexGuard<()>>,
}

impl Inheritance {
    pub fn receive(
        frontends: &Rc<Frontends>,
        cookies: &Cookies,
        unpacking: OwnedMutexGuard<()>,
    ) -> Self {
        let decoded = handover::receive().map(|read| State::decode(&read.map_err(sys::cause)?));
        let state = decoded.transpose().unwrap_or_else(|cause| {
            tracing::error!("cannot go on from the last run's state: {cause}");
            None
        });
        let state = state.unwrap_or_default();
        cookies.take_over(&frontends.service.registry, state.cookies);
        let connections = state
            .connections
            .into_iter()
            .map(|kept| (kept.session.id, kept));
        let connections = BTreeMap::from_iter(connections);
        Self {
            frontends: frontends.clone(),
            unpacking: (!state.ports.is_empty()).then_some(unpacking),
            ports: state
                .ports
                .into_iter()
                .map(|port| (port.name.clone(), port))
                .collect(),
            offered: connections.len(),
            resumed: 0,
            connections,
        }
    }

    pub fn has_clients_on(&self, port: &str) -> bool {
        self.ports.get(port).is_some_and(KeptPort::has_clients)
    }

    /// Comes before the port's task first runs.
    pub fn give_to(&mut self, port: &Rc<Port>) {
        let Some(kept) = self.ports.remove(&port.name) else {
            return;
        };
        for (id, returned) in port.take_over(&self.frontends.service.registry.config(), kept) {
            if let Some(kept) = self.connections.remove(&id) {
                self.resumed += usize::from(frontend::resume(&self.frontends, kept, returned));
            }
        }
        self.unpacking.take_if(|_| self.ports.is_empty());
    }

    /// Closes what no port has taken. Each port's task must have had its first turn.
    pub fn close_the_rest(self) {
        let reason = Error::not_found("this port is gone, or has another device");
        for kept in self.connections.into_values() {
            frontend::resume(&self.frontends, kept, Err(reason.clone()));
        }
        if self.resumed > 0 {
            tracing::info!(
                "resumed {} of the last run",
                counted(self.resumed, "client")
            );
        }
        if let closed @ 1.. = self.offered - self.resumed + handover::close_unclaimed() {
            tracing::warn!(
                "{} of the last run cannot go on",
                counted(closed, "connection")
            );
        }
    }
}

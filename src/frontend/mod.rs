//! The ways in. Each protocol adapts a connection to a session or a request, and decides nothing.

mod arrival;
mod calling;
pub mod control;
mod guard;
mod link;
pub mod listener;
mod login;
mod raw;
mod rfc2217;
pub mod ssh;
mod telnet;
mod telnet_wire;
pub mod tls;

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;

use tracing::Instrument;

use crate::auth::{self, Gate, Principal, Proof, Via};
use crate::config::{Listener, Protocol};
use crate::error::Error;
use crate::port::Port;
use crate::service::Service;
use crate::session::{self, note_refusal};
use crate::sys::socket::Socket;
use arrival::{Arrival, refusal_line};
use link::Link;
use tls::Tls;

/// What connections share, whichever listener they came through.
pub struct Frontends {
    pub service: Rc<Service>,
    pub gate: Rc<Gate>,
    /// `None` while the certificate cannot be loaded.
    tls: RefCell<Option<Tls>>,
}

impl Frontends {
    pub fn new(service: Rc<Service>) -> Self {
        Self {
            service,
            gate: Rc::default(),
            tls: RefCell::new(None),
        }
    }

    /// Takes new certificates, and ends the clients whose own are no longer trusted. Returns their ids.
    pub fn set_tls(&self, tls: Option<Tls>) -> Vec<u64> {
        let mut ended = Vec::new();
        for port in self.service.registry.ports() {
            for client in port.clients_and_lingerers() {
                if let Some(Proof::Certificate(chain)) = &client.who.proof
                    && !tls.as_ref().is_some_and(|tls| tls.trusts(chain))
                {
                    ended.push(client.id());
                    port.kick(
                        Some(&client),
                        "after a reload, this certificate is no longer valid",
                    );
                }
            }
        }
        self.tls.replace(tls);
        ended
    }

    /// Serves one connection to one of a port's listeners, to its end.
    pub async fn serve(
        &self,
        socket: Socket,
        peer: SocketAddr,
        port: Rc<Port>,
        listener: &Listener,
    ) {
        let via = Via::Listener {
            protocol: listener.protocol,
            address: listener.address,
            tls: listener.tls,
        };
        let who = Principal::remote(via, peer);
        let span = session::span(&port, &who);
        self.converse(socket, who, port, listener)
            .instrument(span)
            .await;
    }

    async fn converse(
        &self,
        socket: Socket,
        mut who: Principal,
        port: Rc<Port>,
        listener: &Listener,
    ) {
        let mut link = Link::new(socket);
        // Boxed, so that an attached client does not carry a handshake's state for ever.
        let admission = Box::pin(self.admit(&mut link, port.clone(), &mut who, listener));
        match admission.await {
            Ok(arrival) => match listener.protocol {
                Protocol::Telnet => telnet::serve(&mut link, arrival).await,
                Protocol::Raw => raw::serve(&mut link, arrival).await,
                Protocol::Rfc2217 => Box::pin(rfc2217::serve(&mut link, arrival)).await,
            },
            Err(reason) => {
                note_refusal(&port, &who, &reason);
                if listener.protocol == Protocol::Telnet && listener.access.notices && !listener.tls
                {
                    link.out.extend(refusal_line(&reason).bytes());
                }
            }
        }
        Box::pin(link.close()).await;
    }

    async fn admit(
        &self,
        link: &mut Link,
        port: Rc<Port>,
        who: &mut Principal,
        listener: &Listener,
    ) -> Result<Arrival, Error> {
        auth::admits(&listener.access, who)?;
        let asks_password = listener.protocol == Protocol::Telnet && listener.access.login;
        let peer = who.peer.filter(|_| listener.tls || asks_password);
        let ticket = peer.map(|peer| self.gate.enter(peer)).transpose()?;
        if let Some(ticket) = ticket.as_ref().filter(|_| listener.tls) {
            let tls = self
                .tls
                .borrow()
                .clone()
                .ok_or("the TLS certificate is not loaded")?;
            let chain = ticket.limit(link.start_tls(tls.acceptor)).await??;
            if let Some(own) = chain.first() {
                // A reload may have come during the handshake.
                let is_trusted = self
                    .tls
                    .borrow()
                    .as_ref()
                    .is_some_and(|tls| tls.trusts(&chain));
                *who = who
                    .claiming(&tls::user_of(own)?)
                    .proven(Proof::Certificate(chain));
                if !is_trusted || who.account(&self.service.registry.config()).is_none() {
                    self.service
                        .registry
                        .failed_logins
                        .update(|count| count + 1);
                    return Err(Error::denied("login: the certificate names no user"));
                }
                auth::audit::record("login", who, Some(&port.name), "by certificate");
            }
        }
        Ok(Arrival {
            service: self.service.clone(),
            login: ticket.filter(|_| asks_password && who.proof.is_none()),
            port,
            who: who.clone(),
        })
    }
}

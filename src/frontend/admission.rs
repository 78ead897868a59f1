//! Lets a listener's client in, and hands it to its protocol.

use std::cell::RefCell;
use std::net::{Ipv4Addr, SocketAddr};
use std::rc::Rc;

use tracing::Instrument;

use super::arrival::{Arrival, refusal_line};
use super::kept::{Departures, KeptWire};
use super::link::Link;
use super::listener::Incoming;
use super::tls::{self, Tls};
use super::{raw, rfc2217, telnet, udp};
use crate::auth::{self, Gate, Principal, Proof, Via};
use crate::config::{Listener, Protocol};
use crate::error::Error;
use crate::port::Port;
use crate::service::Service;
use crate::session::{self, KeptSession, note_refusal};
use crate::sys::socket::Socket;
use crate::sys::stream::Stream;

/// Logins on Unix sockets are paced together, as if from this address.
const LOCAL: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// What connections share, whichever listener they came through.
pub struct Frontends {
    pub service: Rc<Service>,
    pub gate: Rc<Gate>,
    pub departures: Departures,
    /// `None` while the certificate cannot be loaded.
    tls: RefCell<Option<Tls>>,
}

impl Frontends {
    pub fn new(service: Rc<Service>) -> Self {
        Self {
            service,
            gate: Rc::default(),
            departures: Departures::default(),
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

    pub async fn accept_tls(&self, socket: Socket) -> Result<Stream, Error> {
        let tls = self
            .tls
            .borrow()
            .clone()
            .ok_or("the TLS certificate is not loaded")?;
        Ok(Stream::accept(socket, tls.acceptor).await?)
    }

    /// Serves one client of one of a port's listeners, to its end.
    pub async fn serve(&self, incoming: Incoming, port: Rc<Port>, listener: &Listener) {
        let arrival = Box::new(Arrival {
            service: self.service.clone(),
            port,
            who: stranger(&incoming, listener),
            login: None,
        });
        let span = session::span(&arrival.port, &arrival.who);
        match incoming {
            Incoming::Network(socket, _) | Incoming::Unix(socket, _) => {
                self.converse(socket, arrival, listener)
                    .instrument(span)
                    .await;
            }
            Incoming::Udp(sender) => {
                Box::pin(udp::serve(sender, arrival, listener))
                    .instrument(span)
                    .await;
            }
        }
    }

    async fn converse(&self, socket: Socket, mut arrival: Box<Arrival>, listener: &Listener) {
        let mut link = Link::new(socket);
        // Boxed, so that an attached client does not carry a handshake's state for ever.
        let admission = Box::pin(self.admit(&mut link, &mut arrival, listener));
        let access = &listener.access;
        let kept = match admission.await {
            Ok(()) => match listener.protocol {
                Protocol::Telnet => {
                    let kept = telnet::serve(&mut link, arrival, access).await;
                    kept.map(|(kept, own)| (kept, KeptWire::Telnet(own)))
                }
                Protocol::Rfc2217 => {
                    let kept = Box::pin(rfc2217::serve(&mut link, arrival, access)).await;
                    kept.map(|(kept, own)| (kept, KeptWire::Rfc2217(own.into())))
                }
                _ => raw::serve(&mut link, arrival, access)
                    .await
                    .map(|kept| (kept, KeptWire::Raw)),
            },
            Err(reason) => {
                note_refusal(&arrival.port, &arrival.who, &reason);
                let is_told = access.tell_refusal
                    || (listener.protocol == Protocol::Telnet && access.notices);
                if is_told && !listener.tls {
                    link.out.extend(refusal_line(&reason).bytes());
                }
                None
            }
        };
        self.part_with(&mut link, kept).await;
    }

    /// Closes the connection, unless its session goes on in the next run.
    pub(super) async fn part_with(
        &self,
        link: &mut Link,
        kept: Option<(Box<KeptSession>, KeptWire)>,
    ) {
        match kept {
            Some((session, wire)) => self.departures.add(session, link.keep(), wire),
            None => Box::pin(link.close()).await,
        }
    }

    async fn admit(
        &self,
        link: &mut Link,
        arrival: &mut Arrival,
        listener: &Listener,
    ) -> Result<(), Error> {
        let Arrival { port, who, .. } = arrival;
        auth::admits(&listener.access, who)?;
        let asks_password = listener.protocol == Protocol::Telnet && listener.access.login;
        let peer = (listener.tls || asks_password).then(|| who.peer.unwrap_or(LOCAL));
        let ticket = peer.map(|peer| self.gate.enter(peer)).transpose()?;
        if let Some(ticket) = ticket.as_ref().filter(|_| listener.tls) {
            link.stream = ticket
                .limit(self.accept_tls(link.socket().clone()))
                .await??;
            let chain = link.stream.peer_chain();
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
                let config = self.service.registry.config();
                if !is_trusted || !who.is_valid(&config) {
                    self.service
                        .registry
                        .failed_logins
                        .update(|count| count + 1);
                    return Err(Error::denied("login: the certificate names no user"));
                }
                *who = auth::with_groups(&config, who.clone()).await;
                auth::audit::record("login", who, Some(&port.name), "by certificate");
            }
        }
        arrival.login = ticket.filter(|_| asks_password && who.proof.is_none());
        Ok(())
    }
}

/// Who a client is before it has proved anything.
fn stranger(incoming: &Incoming, listener: &Listener) -> Principal {
    let via = Via::from(listener);
    match incoming {
        Incoming::Network(_, peer) => Principal::remote(via, *peer),
        Incoming::Udp(sender) => Principal::remote(via, sender.path.sender),
        Incoming::Unix(_, pid) => Principal {
            pid: *pid,
            ..Principal::local(via)
        },
    }
}

//! The network's ways into a port. Each protocol adapts one connection to a session.

mod guard;
mod link;
pub mod listener;
mod login;
mod raw;
mod rfc2217;
pub mod ssh;
mod telnet;
pub mod tls;

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;

use crate::auth::{self, Gate, Proof, Ticket, Via, Who};
use crate::config::{Listener, Protocol};
use crate::port::Port;
use crate::registry::Registry;
use crate::session::{Kind, Session, Wishes, note_refusal, notice_line};
use crate::sys::socket::Socket;
use link::Link;
use tls::Tls;

/// What connections share, whichever listener they came through.
pub struct Frontends {
    pub registry: Rc<Registry>,
    gate: Rc<Gate>,
    /// `None` while the certificate cannot be loaded.
    tls: RefCell<Option<Tls>>,
}

/// A connection to a port's listener that has not attached yet.
struct Arrival {
    registry: Rc<Registry>,
    port: Rc<Port>,
    who: Who,
    /// Its place among the unfinished logins, if it has yet to give a password.
    login: Option<Ticket>,
}

impl Arrival {
    fn attach(self, kind: Kind) -> Result<Box<Session>, String> {
        Ok(Session::begin(
            &self.registry,
            &self.port,
            self.who,
            kind,
            Wishes::default(),
        )?)
    }
}

impl Frontends {
    pub fn new(registry: Rc<Registry>) -> Self {
        Self {
            registry,
            gate: Rc::default(),
            tls: RefCell::new(None),
        }
    }

    /// Takes new certificates, and ends the clients whose own are no longer trusted.
    pub fn set_tls(&self, tls: Option<Tls>) {
        for port in self.registry.ports() {
            for client in port.clients_and_lingerers() {
                if let Some(Proof::Certificate(chain)) = &client.who.proof
                    && !tls.as_ref().is_some_and(|tls| tls.trusts(chain))
                {
                    port.kick(
                        Some(&client),
                        "after a reload, this certificate is no longer valid",
                    );
                }
            }
        }
        self.tls.replace(tls);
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
        let mut who = Who::remote(via, peer);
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
        who: &mut Who,
        listener: &Listener,
    ) -> Result<Arrival, String> {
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
                if !is_trusted || who.account(&self.registry.config()).is_none() {
                    self.registry.failed_logins.update(|count| count + 1);
                    return Err("login: the certificate names no user".into());
                }
                auth::audit::record("login", who, Some(&port.name), "by certificate");
            }
        }
        Ok(Arrival {
            registry: self.registry.clone(),
            login: ticket.filter(|_| asks_password && who.proof.is_none()),
            port,
            who: who.clone(),
        })
    }
}

fn refusal_line(reason: &str) -> String {
    notice_line(&format!("refused: {reason}")) + "\r\n"
}

//! The SSH listeners, for all ports or for one, with no shell, forwarding or subsystem.
//!
//! russh wants a handler that can be sent between threads, which ports cannot. So `handler` only
//! turns russh's calls into messages on ordered queues, and the rest of this module reads them.

mod break_request;
mod channel;
mod chooser;
mod commands;
mod connection;
mod console;
mod dispatch;
mod handler;
mod host_key;
mod login;
mod offers;
mod queue;
mod valve;

use std::borrow::Cow;
use std::net::SocketAddr;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use russh::{Preferred, SshId};
use tokio::sync::oneshot;
use tracing::Instrument;

use crate::auth::{Gate, Principal, Via, audit};
use crate::config::{HostKey, Listener};
use crate::service::Service;
use crate::sys::socket::Socket;
use crate::sys::{self, Task};
use connection::Connection;
use handler::Handler;
use offers::{EVENT_BUFFER, KEY_EXCHANGES, is_strong, methods};
use queue::Queues;
use valve::Valve;

#[derive(Clone)]
pub struct Server(Arc<russh::server::Config>);

impl Server {
    /// Loads or makes the host keys. This waits for the disk.
    pub fn new(state_dir: &Path, kinds: &[HostKey]) -> Result<Self, String> {
        break_request::install();
        let config = russh::server::Config {
            server_id: SshId::Standard("SSH-2.0-rackline".into()),
            methods: methods(),
            // Wrong passwords are slowed by the gate. An agent's wrong keys should not be.
            auth_rejection_time: Duration::from_millis(20),
            auth_rejection_time_initial: Some(Duration::ZERO),
            max_auth_attempts: 20,
            keys: kinds
                .iter()
                .map(|&kind| host_key::load(state_dir, kind))
                .collect::<Result<_, _>>()?,
            preferred: Preferred {
                kex: Cow::Borrowed(KEY_EXCHANGES),
                key: Preferred::DEFAULT
                    .key
                    .iter()
                    .filter(|key| is_strong(key))
                    .cloned()
                    .collect(),
                ..Preferred::DEFAULT
            },
            // Input beyond the port's queue waits here, so there should be little of it.
            window_size: 128 << 10,
            event_buffer_size: EVENT_BUFFER,
            // A console may be quiet for weeks. TCP's keepalive finds a dead client.
            inactivity_timeout: None,
            ..Default::default()
        };
        Ok(Self(Arc::new(config)))
    }

    /// Serves one connection, to its end. `own` is the listener and the name of its port, if it has one.
    pub async fn serve(
        self,
        service: Rc<Service>,
        gate: &Rc<Gate>,
        socket: Socket,
        peer: SocketAddr,
        own: Option<(&Listener, &str)>,
    ) {
        let who = Principal::remote(own.map_or(Via::Ssh, |(listener, _)| listener.into()), peer);
        let ticket = match gate.enter(peer) {
            Ok(ticket) => ticket,
            Err(reason) => return audit::refusal(&who, None, reason),
        };
        let queues = Queues::default();
        let (handler, mut requests) = Handler::new(queues.clone());
        let stream = Valve::new(socket, queues.clone());
        let starting = russh::server::start_stream(self.0, stream, handler);
        let (handle, transport) = match ticket.limit(starting).await {
            Ok(Ok((handle, transport))) => (handle, break_request::watching(queues, transport)),
            Ok(Err(_)) => return,
            Err(reason) => return audit::refusal(&who, None, reason),
        };
        let (logged_in, login) = oneshot::channel();
        let _transport = Task::spawn(carry(transport, login));

        if let Some((who, port)) = login::run(&service.registry, who, ticket, &mut requests).await {
            let _ = logged_in.send(());
            let connection = Connection {
                service,
                who,
                port: port.or(own.map(|(_, name)| name.into())),
                handle,
            };
            let span = tracing::error_span!("client", client = %connection.who);
            Rc::new(connection).run(requests).instrument(span).await;
        }
    }
}

/// Runs a connection's transport: away from the consoles for the key exchange and the signatures, and beside them after the login.
async fn carry(transport: impl Future + Send + 'static, login: oneshot::Receiver<()>) {
    let mut transport = Box::pin(async { drop(transport.await) });
    let until_login = sys::aside(async move {
        tokio::select! {
            () = &mut transport => None,
            Ok(()) = login => Some(transport),
        }
    });
    if let Ok(Some(transport)) = until_login.await {
        transport.await;
    }
}

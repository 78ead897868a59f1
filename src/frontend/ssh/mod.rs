//! The SSH listener: one for all ports, with no shell, forwarding or subsystem.
//!
//! russh wants a handler that can be sent between threads, which ports cannot. So `handler` only
//! turns russh's calls into messages on one ordered queue, and the rest of this module reads it.

mod break_request;
mod channel;
mod chooser;
mod commands;
mod console;
mod dispatch;
mod handler;
mod host_key;
mod login;
mod queue;

use std::borrow::Cow;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use russh::keys::Algorithm;
use russh::{MethodKind, MethodSet, Preferred, SshId, kex};
use tokio::time::timeout;

use super::Frontends;
use crate::auth::{Via, Who, audit};
use crate::sys::socket::Socket;
use channel::Channel;
use handler::Handler;

/// For a client that has logged in and asks for nothing, or has had its answer and stays.
const DAWDLE_LIMIT: Duration = Duration::from_secs(60);
const GOODBYE_LIMIT: Duration = Duration::from_secs(5);

/// Elliptic curves only: a client could make a large finite-field group hold up every console.
const KEY_EXCHANGES: &[kex::Name] = &[
    kex::MLKEM768X25519_SHA256,
    kex::CURVE25519,
    kex::CURVE25519_PRE_RFC_8731,
    kex::ECDH_SHA2_NISTP256,
    kex::EXTENSION_SUPPORT_AS_SERVER,
    kex::EXTENSION_OPENSSH_STRICT_KEX_AS_SERVER,
];

#[derive(Clone)]
pub struct Server(Arc<russh::server::Config>);

impl Server {
    /// Loads or makes the host key. This waits for the disk.
    pub fn new(state_dir: &Path) -> Result<Self, String> {
        break_request::install();
        let config = russh::server::Config {
            server_id: SshId::Standard("SSH-2.0-rackline".into()),
            methods: methods(),
            // Wrong passwords are slowed by the gate. An agent's wrong keys should not be.
            auth_rejection_time: Duration::from_millis(20),
            auth_rejection_time_initial: Some(Duration::ZERO),
            max_auth_attempts: 20,
            keys: vec![host_key::load(state_dir)?],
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
            event_buffer_size: 4,
            // A console may be quiet for weeks. TCP's keepalive finds a dead client.
            inactivity_timeout: None,
            ..Default::default()
        };
        Ok(Self(Arc::new(config)))
    }

    /// Serves one connection, to its end.
    pub async fn serve(self, frontends: &Frontends, socket: Socket, peer: SocketAddr) {
        let who = Who::remote(Via::Ssh, peer);
        let ticket = match frontends.gate.enter(peer) {
            Ok(ticket) => ticket,
            Err(reason) => return audit::refusal(&who, None, reason),
        };
        let (stream, sender, mut inbox) = queue::new(socket.clone());
        let starting = russh::server::start_stream(self.0, stream, Handler::new(sender.clone()));
        let (handle, connection) = match ticket.limit(starting).await {
            Ok(Ok((handle, connection))) => (handle, break_request::watching(sender, connection)),
            Ok(Err(_)) => return,
            Err(reason) => return audit::refusal(&who, None, reason),
        };
        let mut connection = crate::sys::Task::spawn(async { drop(connection.await) });

        let Some((who, port)) = login::run(&frontends.registry, who, ticket, &mut inbox).await
        else {
            return;
        };
        if let Ok(Some((mut channel, command))) =
            timeout(DAWDLE_LIMIT, Channel::open(inbox, socket, handle)).await
        {
            let (port, command) = (port.as_deref(), command.as_deref());
            let outcome =
                dispatch::run(&frontends.registry, who, port, command, &mut channel).await;
            let goodbye = async {
                channel.finish(outcome).await;
                connection.finished().await;
            };
            let _ = timeout(GOODBYE_LIMIT, goodbye).await;
        }
    }
}

/// `ssh-rsa` signs with SHA-1. The same keys work with `rsa-sha2-256` and `rsa-sha2-512`.
fn is_strong(signature: &Algorithm) -> bool {
    *signature != Algorithm::Rsa { hash: None }
}

fn methods() -> MethodSet {
    MethodSet::from(&[MethodKind::PublicKey, MethodKind::Password][..])
}

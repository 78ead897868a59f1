//! A connection that has logged in: it runs a task for each session, until the last has ended.

use std::rc::Rc;
use std::time::Duration;

use russh::server::{Handle, Msg};
use russh::{ChannelWriteHalf, Disconnect};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::channel::Channel;
use super::dispatch;
use super::handler::{Request, Requests};
use super::queue::Inbox;
use crate::auth::{Principal, audit};
use crate::error::Error;
use crate::service::Service;

/// For a client that has logged in, or opened a channel, and asks for nothing.
const DAWDLE_LIMIT: Duration = Duration::from_secs(60);
/// How long a connection is kept between sessions, as for `ControlPersist`.
const UNUSED_LIMIT: Duration = Duration::from_secs(3600);
/// For sessions to say why they end, and then for the client to hang up.
const GOODBYE_LIMIT: Duration = Duration::from_secs(5);

pub struct Connection {
    pub service: Rc<Service>,
    pub who: Principal,
    /// The port in a `USER:PORT` login.
    pub port: Option<String>,
    pub handle: Handle,
}

impl Connection {
    pub async fn run(self: Rc<Self>, mut requests: Requests) {
        let mut sessions = JoinSet::new();
        let mut patience = DAWDLE_LIMIT;
        let mut revocation = std::pin::pin!(self.service.registry.revocation(&self.who));
        let reason = loop {
            tokio::select! {
                biased;
                reason = &mut revocation => {
                    audit::refusal(&self.who, self.port.as_deref(), &reason);
                    break reason.to_string();
                }
                Some(_) = sessions.join_next() => {}
                request = requests.recv() => match request {
                    Some(Request::Session(inbox, writer)) => {
                        sessions.spawn_local(self.clone().serve(inbox, writer).in_current_span());
                        patience = UNUSED_LIMIT;
                    }
                    Some(Request::Login(..)) => {}
                    // The client has gone, but what it typed may still be on its way to a device.
                    None => return finish(&mut sessions).await,
                },
                () = sleep(patience), if sessions.is_empty() => {
                    break format!("no session for {}", humantime::format_duration(patience));
                }
            }
        };
        let _ = timeout(GOODBYE_LIMIT, finish(&mut sessions)).await;
        let hanging_up = async {
            let code = Disconnect::ByApplication;
            let _ = self.handle.disconnect(code, reason, String::new()).await;
            while requests.recv().await.is_some() {}
        };
        let _ = timeout(GOODBYE_LIMIT, hanging_up).await;
    }

    async fn serve(self: Rc<Self>, inbox: Inbox, writer: ChannelWriteHalf<Msg>) {
        let mut channel = Channel::new(inbox, writer, self.handle.clone());
        let outcome = match timeout(DAWDLE_LIMIT, channel.start()).await {
            Ok(Some(command)) => {
                let (who, port) = (self.who.clone(), self.port.as_deref());
                dispatch::run(&self.service, who, port, command.as_deref(), &mut channel).await
            }
            Ok(None) => return,
            Err(_) => Err(Error::timed_out("no shell or command was asked for")),
        };
        channel.finish(outcome).await;
    }
}

async fn finish(sessions: &mut JoinSet<()>) {
    while sessions.join_next().await.is_some() {}
}

//! Answers the one request of a control connection.

use std::rc::Rc;
use std::time::Duration;

use serde::Serialize;
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::connection::Connection;
use crate::auth::{Principal, Via};
use crate::error::{Error, Result};
use crate::frontend::admission::Frontends;
use crate::frontend::calling::{self, Waiting};
use crate::frontend::kept::{KeptControl, KeptWire};
use crate::frontend::link::Link;
use crate::proto::frame;
use crate::service::{Request, compute};
use crate::session::{Ending, Session};
use crate::sys::socket::Socket;

/// For a client to state its request, and to take the answer.
const PATIENCE: Duration = Duration::from_secs(30);

pub async fn serve(stream: UnixStream, frontends: Rc<Frontends>) {
    let Ok(peer) = stream.peer_cred() else {
        return;
    };
    let who = Principal::local(Via::Admin(peer.uid()));
    let Ok(socket) = stream.into_std().and_then(Socket::unix) else {
        return;
    };
    let (service, mut connection) = (&frontends.service, Connection::new(socket));
    let response = match timeout(PATIENCE, connection.request()).await {
        Ok(Ok(Request::Connect(asked))) => {
            let who = Principal {
                pid: peer.pid(),
                ..who
            };
            match calling::connect(service, who, asked, &mut connection).await {
                Ok(ending) => return conclude(&frontends, connection, ending).await,
                Err(error) => encode::<()>(Err(error)),
            }
        }
        Ok(Ok(request)) => {
            let reply = calling::call(service, who, &request, &mut connection).await;
            // The status of a whole fleet is megabytes.
            let encoding = compute(move || encode(reply));
            encoding
                .await
                .unwrap_or_else(|error| encode::<()>(Err(error)))
        }
        Ok(Err(error)) => encode::<()>(Err(error)),
        Err(_) => return,
    };
    let _ = timeout(PATIENCE, connection.respond(&response)).await;
}

pub async fn resume(frontends: &Frontends, link: Link, kept: KeptControl, session: Box<Session>) {
    let mut connection = Connection::revive(link, kept);
    let ending = session.run(&mut connection).await;
    conclude(frontends, connection, ending).await;
}

/// The answer to a `connect` is whether the client left of its own will.
async fn conclude(frontends: &Frontends, connection: Connection, ending: Ending) {
    if let Some(session) = ending.kept {
        let (link, own) = connection.keep();
        return frontends
            .departures
            .add(session, link, KeptWire::Control(own));
    }
    let _ = timeout(PATIENCE, connection.respond(&encode(Ok(!ending.is_fault)))).await;
}

/// Ends a `connect` that has no session.
pub fn encode_failure(text: String, out: &mut Vec<u8>) {
    frame::encode(frame::Kind::Message, &encode::<()>(Err(text.into())), out);
}

fn encode<T: Serialize>(outcome: Result<T>) -> Vec<u8> {
    serde_json::to_vec(&outcome.map_err(|error| error.to_string())).unwrap_or_default()
}

impl Waiting for Connection {
    async fn tell(&mut self, text: &str) {
        self.notify(&format!("rackline: {text}\n")).await;
    }

    async fn gone(&mut self) -> Error {
        self.abandoned().await;
        Error::cancelled("the request was abandoned")
    }
}

//! Answers the one request of a control connection.

use std::rc::Rc;
use std::time::Duration;

use serde::Serialize;
use tokio::net::UnixStream;
use tokio::time::timeout;
use tracing::Instrument;

use super::connection::Connection;
use crate::auth::{Principal, Via};
use crate::error::{Error, Result};
use crate::frontend::calling::{self, Waiting};
use crate::service::{Connect, Request, Service};
use crate::session::{self, Kind, Session};
use crate::sys::{self, Work};

/// For a client to state its request, and to take the answer.
const PATIENCE: Duration = Duration::from_secs(30);

pub async fn serve(stream: UnixStream, service: Rc<Service>) {
    let Ok(peer) = stream.peer_cred() else {
        return;
    };
    let who = Principal::local(Via::Admin(peer.uid()));
    let mut connection = Connection::new(stream);
    let response = match timeout(PATIENCE, connection.request()).await {
        Ok(Ok(Request::Connect(asked))) => {
            let who = Principal {
                pid: peer.pid(),
                ..who
            };
            encode(connect(&service, who, asked, &mut connection).await)
        }
        Ok(Ok(request)) => {
            let reply = calling::call(&service, who, &request, &mut connection).await;
            // The status of a whole fleet is megabytes.
            let encoding = sys::off_thread(Work::Compute, PATIENCE, move || encode(reply));
            encoding
                .await
                .unwrap_or_else(|error| encode::<()>(Err(error)))
        }
        Ok(Err(error)) => encode::<()>(Err(error)),
        Err(_) => return,
    };
    let _ = timeout(PATIENCE, connection.respond(&response)).await;
}

fn encode<T: Serialize>(outcome: Result<T>) -> Vec<u8> {
    serde_json::to_vec(&outcome.map_err(|error| error.to_string())).unwrap_or_default()
}

/// The answer says whether the client left of its own will.
async fn connect(
    service: &Rc<Service>,
    who: Principal,
    asked: Connect,
    connection: &mut Connection,
) -> Result<bool> {
    let request = Request::Connect(asked.clone());
    calling::call(service, who.clone(), &request, connection).await?;
    let port = service.registry.find(&asked.port, &who)?;
    let span = session::span(&port, &who);
    let session = Session::begin(
        service,
        &port,
        who,
        Kind::of(asked.terminal),
        (&asked).into(),
    )?;
    let window = asked.terminal.and_then(|terminal| terminal.window);
    session.seat().window.set(window);
    Ok(!session.run(connection).instrument(span).await.is_fault)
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

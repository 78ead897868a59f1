//! Answers the one request of a control connection.

use std::rc::Rc;
use std::time::Duration;

use serde::Serialize;
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::connection::Connection;
use crate::auth::{Principal, Via};
use crate::error::{Error, Result};
use crate::frontend::calling::{self, Waiting};
use crate::service::{Request, Service, compute};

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
            encode(calling::connect(&service, who, asked, &mut connection).await)
        }
        Ok(Ok(request)) => {
            let reply = calling::call(&service, who, &request, &mut connection).await;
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

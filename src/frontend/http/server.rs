//! Serves one connection to the web listener: TLS, its requests, and the WebSocket that it may become.

use std::cell::Cell;
use std::convert::Infallible;
use std::future::poll_fn;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::connections::Connections;
use super::cookies::Cookies;
use super::patience::Patient;
use super::routes::{Connection, Site};
use super::screening::is_proxy;
use super::websocket;
use crate::auth::{Principal, Via, audit};
use crate::error::Result;
use crate::frontend::Frontends;
use crate::sys::socket::Socket;
use crate::sys::stream::Stream;

const LONGEST_HEAD: usize = 32 << 10;
const BUFFER: usize = 64 << 10;
/// It also ends a connection that is kept open and not used.
const HEAD_TIME: Duration = Duration::from_secs(30);
/// Closing with input unread would reset the connection, and take the answer with it.
const DRAINING: (Duration, u64) = (Duration::from_secs(2), 4 << 20);

pub struct Server {
    site: Site,
    connections: Connections,
}

impl Server {
    pub fn new(frontends: Rc<Frontends>) -> Rc<Self> {
        Rc::new(Self {
            site: Site::new(frontends),
            connections: Connections::default(),
        })
    }

    pub fn cookies(&self) -> &Cookies {
        &self.site.cookies
    }

    pub async fn serve(self: Rc<Self>, socket: Socket, peer: SocketAddr) {
        if let Err(reason) = self.admit(socket, peer).await {
            audit::refusal(&Principal::remote(Via::Web, peer), None, reason);
        }
    }

    async fn admit(&self, socket: Socket, peer: SocketAddr) -> Result<()> {
        let frontends = &self.site.frontends;
        let Some(web) = frontends.service.registry.config().server.web.clone() else {
            return Ok(());
        };
        let address = Some(peer.ip()).filter(|&address| !is_proxy(&web, address));
        let connection = Connection {
            peer,
            slot: self.connections.enter(address)?,
            sequel: Cell::new(None),
        };
        let serving = async {
            let stream = match web.tls {
                true => {
                    let ticket = frontends.gate.enter(peer)?;
                    ticket.limit(frontends.accept_tls(socket)).await??
                }
                false => Stream::plain(socket),
            };
            self.converse(stream, &connection).await;
            Ok(())
        };
        tokio::select! {
            served = serving => served,
            () = connection.slot.ousted.notified() => Ok(()),
        }
    }

    async fn converse(&self, stream: Stream, connection: &Connection) {
        let answer = |request| {
            Box::pin(async { Ok::<_, Infallible>(self.site.answer(connection, request).await) })
        };
        // The stream is taken back, so that a WebSocket keeps this task and its slot.
        let mut http = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIME)
            .max_header_size(LONGEST_HEAD)
            .max_buf_size(BUFFER)
            .serve_connection(TokioIo::new(Patient::new(stream)), service_fn(answer));
        let outcome = poll_fn(|cx| http.poll_without_shutdown(cx)).await;
        let parts = http.into_parts();
        let mut stream = parts.io.into_inner().stream;
        if let (Ok(()), Some(sequel)) = (outcome, connection.sequel.take()) {
            return sequel(websocket::open(stream, parts.read_buf.into()).await).await;
        }
        let closing = async {
            stream.shutdown().await?;
            tokio::io::copy(&mut stream.take(DRAINING.1), &mut tokio::io::sink()).await
        };
        let _ = timeout(DRAINING.0, closing).await;
    }
}

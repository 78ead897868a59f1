//! The listener for `/metrics` and `/healthz`.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::auth::{self, Principal, Via, audit};
use crate::metrics;
use crate::registry::Registry;
use crate::sys::socket::Socket;

const MAX_REQUEST: usize = 16 << 10;
const TIME_LIMIT: Duration = Duration::from_secs(10);
const PROMETHEUS_TEXT: HeaderValue =
    HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");

/// Answers one request.
pub async fn serve(mut socket: Socket, peer: SocketAddr, registry: &Registry) {
    let who = Principal::remote(Via::Web, peer);
    let is_allowed = auth::allows(registry.config().server.metrics_allow.as_deref(), &who)
        .inspect_err(|reason| audit::refusal(&who, None, format_args!("metrics: {reason}")))
        .is_ok();
    let service = service_fn(|request| async move {
        Ok::<_, Infallible>(answer(request, is_allowed, registry).await)
    });
    let exchange = async {
        let mut http = http1::Builder::new();
        http.keep_alive(false)
            .half_close(true)
            .title_case_headers(true)
            .max_buf_size(MAX_REQUEST);
        let mut answer = Vec::new();
        let both = tokio::io::join(&mut socket, &mut answer);
        let _ = http.serve_connection(TokioIo::new(both), service).await;
        // hyper answers in the version of the request, but probes look for the one that they have always had.
        if answer.starts_with(b"HTTP/1.0") {
            answer[..8].copy_from_slice(b"HTTP/1.1");
        }
        socket.write_all(&answer).await?;
        socket.shutdown().await?;
        // Closing with input unread would reset the connection, and take the answer with it.
        tokio::io::copy(&mut socket.take(MAX_REQUEST as u64), &mut tokio::io::sink()).await
    };
    let _ = timeout(TIME_LIMIT, exchange).await;
}

async fn answer(
    request: Request<Incoming>,
    is_allowed: bool,
    registry: &Registry,
) -> Response<Full<Bytes>> {
    let (status, body) = match request.uri().path() {
        _ if !is_allowed => (
            StatusCode::FORBIDDEN,
            "this address is not allowed\n".into(),
        ),
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
        }
        "/metrics" => (StatusCode::OK, metrics::render(registry).await),
        "/healthz" => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /metrics or /healthz\n".into()),
    };
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, PROMETHEUS_TEXT);
    response
}

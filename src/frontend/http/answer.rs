//! Responses: their bodies, and how an error becomes one.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use serde::Serialize;
use tokio::sync::mpsc;

use crate::error::{Error, Kind};
use crate::sys::Task;

pub const JSON: &str = "application/json";
pub const TEXT: &str = "text/plain; charset=utf-8";

pub type Answer = Response<Body>;
pub type Outcome<T = Answer> = Result<T, Fault>;
/// An error breaks the response off, so that the client cannot take it for whole.
pub type Pieces = mpsc::Sender<Result<Bytes, Error>>;

pub enum Body {
    Whole(Bytes),
    Streamed {
        pieces: mpsc::Receiver<Result<Bytes, Error>>,
        _writer: Task,
    },
}

impl Body {
    /// The writer runs no further ahead of the client than one piece, and ends when that has gone.
    pub fn streamed<F: Future<Output = ()> + 'static>(write: impl FnOnce(Pieces) -> F) -> Self {
        let (sender, pieces) = mpsc::channel(1);
        Self::Streamed {
            pieces,
            _writer: Task::spawn(write(sender)),
        }
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let piece = match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Whole(bytes) => Poll::Ready(Some(Ok(std::mem::take(bytes)))),
            Self::Streamed { pieces, .. } => pieces.poll_recv(cx),
        };
        piece.map_ok(Frame::data)
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Streamed { .. } => SizeHint::default(),
        }
    }
}

pub fn with_body(content_type: &'static str, body: Body) -> Answer {
    let mut answer = Response::new(body);
    set(&mut answer, header::CONTENT_TYPE, content_type);
    answer
}

pub fn whole(content_type: &'static str, bytes: impl Into<Bytes>) -> Answer {
    with_body(content_type, Body::Whole(bytes.into()))
}

pub fn bare(status: StatusCode) -> Answer {
    let mut answer = Response::new(Body::Whole(Bytes::new()));
    *answer.status_mut() = status;
    answer
}

pub fn encode(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

pub fn json(value: &impl Serialize) -> Answer {
    whole(JSON, encode(value) + "\n")
}

/// A value that no header can hold is left out.
pub fn set(answer: &mut Answer, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::from_str(value) {
        answer.headers_mut().append(name, value);
    }
}

/// An error with its status. That follows from the kind, except where HTTP has a closer one.
pub struct Fault {
    pub status: StatusCode,
    pub error: Error,
}

impl Fault {
    pub fn new(status: StatusCode, error: Error) -> Self {
        Self { status, error }
    }

    pub fn no_login(message: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, Error::denied(message))
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            Kind::NotFound => StatusCode::NOT_FOUND,
            Kind::Denied => StatusCode::FORBIDDEN,
            Kind::Busy | Kind::Cancelled => StatusCode::CONFLICT,
            Kind::DeviceDown => StatusCode::SERVICE_UNAVAILABLE,
            Kind::Invalid => StatusCode::BAD_REQUEST,
            Kind::TimedOut => StatusCode::GATEWAY_TIMEOUT,
            Kind::Failed | Kind::Reported => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self { status, error }
    }
}

impl From<Fault> for Answer {
    fn from(fault: Fault) -> Self {
        let mut answer = json(&fault.error);
        *answer.status_mut() = fault.status;
        if fault.status == StatusCode::UNAUTHORIZED {
            // With Basic here, a browser would put its own dialog over the page's form.
            set(&mut answer, header::WWW_AUTHENTICATE, "Bearer");
        }
        answer
    }
}

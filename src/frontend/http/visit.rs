//! One request that has passed the screening, and what can be read from it.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::StatusCode;
use hyper::body::Incoming;
use hyper::header::AsHeaderName;
use hyper::http::request::Parts;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::answer::{Fault, Outcome};
use super::screening::{self, Remote};
use crate::config::Web;
use crate::error::Error;
use crate::frontend::Frontends;
use crate::registry::Registry;
use crate::text::printable;

const BODY_TIME: Duration = Duration::from_secs(30);

pub struct Visit {
    pub frontends: Rc<Frontends>,
    /// As it was when the request came.
    pub web: Web,
    pub remote: Remote,
    pub head: Parts,
    pub body: Cell<Option<Incoming>>,
}

impl Visit {
    pub fn registry(&self) -> &Rc<Registry> {
        &self.frontends.service.registry
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        screening::header(&self.head.headers, name)
    }

    pub fn query<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_urlencoded::from_str(self.head.uri.query().unwrap_or_default())
            .map_err(|error| unreadable("the query", error))
    }

    /// An empty body counts as an empty object.
    pub async fn read_body(&self, limit: usize) -> Outcome<Vec<u8>> {
        let body = self.body.take().ok_or(Error::failed("there is no body"))?;
        let Ok(read) = timeout(BODY_TIME, Limited::new(body, limit).collect()).await else {
            let text = format!("the body did not come within {} s", BODY_TIME.as_secs());
            return Err(Fault::new(
                StatusCode::REQUEST_TIMEOUT,
                Error::timed_out(text),
            ));
        };
        match read.map(|body| body.to_bytes()) {
            Ok(bytes) if bytes.is_empty() => Ok(b"{}".into()),
            Ok(bytes) => Ok(bytes.into()),
            Err(error) if error.is::<LengthLimitError>() => {
                let text = format!("the body has more than {limit} bytes");
                Err(Fault::new(
                    StatusCode::PAYLOAD_TOO_LARGE,
                    Error::invalid(text),
                ))
            }
            Err(error) => Err(unreadable("the body", error).into()),
        }
    }
}

/// A parser's message may quote any amount of its input.
pub fn unreadable(what: &str, why: impl ToString) -> Error {
    let why = String::from_iter(why.to_string().chars().take(200));
    Error::invalid(format!("cannot read {what}: {}", printable(&why)))
}

//! The commands' end of the control socket. It blocks, since a command does one thing.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::error::Error;
use crate::proto::control::REQUEST_LIMIT;
use crate::proto::frame::{self, Decoder, Kind};
use crate::service::Request;
use crate::sys;

const RESPONSE_LIMIT: usize = 1 << 31;
/// A daemon that is frozen still accepts connections, so requests that are quick are given a limit.
const QUICK_LIMIT: Duration = Duration::from_secs(10);
const RELOAD_LIMIT: Duration = Duration::from_secs(60);

pub struct Client {
    stream: UnixStream,
    frames: Decoder,
}

impl Client {
    /// Connects to the first of these sockets that a daemon listens on.
    pub fn connect(candidates: &[PathBuf]) -> Result<Self, Error> {
        let mut obstacle = None;
        for path in candidates {
            let error = match UnixStream::connect(path) {
                Ok(stream) => {
                    let frames = Decoder::new(RESPONSE_LIMIT);
                    return Ok(Self { stream, frames });
                }
                Err(error) => error,
            };
            let hint = match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => continue,
                ErrorKind::PermissionDenied => " (use sudo, or join the daemon's group)",
                _ => "",
            };
            let text = format!(
                "cannot reach the daemon at {}: {}{hint}",
                path.display(),
                sys::cause(error)
            );
            obstacle.get_or_insert(text);
        }
        Err(Error::failed(obstacle.unwrap_or_else(|| {
            let tried: Vec<_> = candidates
                .iter()
                .map(|path| path.display().to_string())
                .collect();
            format!(
                "the daemon is not running: nothing listens on {}",
                tried.join(" or ")
            )
        })))
    }

    /// Sends a request that needs nothing more, and returns its answer.
    pub fn ask<T: DeserializeOwned>(mut self, request: &Request) -> Result<T, Error> {
        let limit = match request {
            Request::Status { .. }
            | Request::List { .. }
            | Request::Screen { .. }
            | Request::LogDir
            | Request::Cancel { .. }
            | Request::Kick { .. } => Some(QUICK_LIMIT),
            Request::Reload | Request::Release { .. } | Request::Acquire { .. } => {
                Some(RELOAD_LIMIT)
            }
            _ => None,
        };
        self.stream.set_read_timeout(limit).map_err(sys::cause)?;
        self.send(request)?;
        self.receive(|_, notice| {
            let _ = io::stderr().write_all(notice);
            Ok(())
        })
    }

    pub fn send(&mut self, request: &Request) -> Result<(), Error> {
        let json = serde_json::to_vec(request).map_err(|error| error.to_string())?;
        if json.len() > REQUEST_LIMIT {
            return Err(format!("the request is over the limit of {REQUEST_LIMIT} bytes").into());
        }
        write_frame(&self.stream, Kind::Message, &json).map_err(lost)
    }

    /// A second handle, for sending frames while this one receives.
    pub fn sender(&self) -> io::Result<UnixStream> {
        self.stream.try_clone()
    }

    /// Reads until the daemon's answer. Other frames go to `on_frame`.
    pub fn receive<T: DeserializeOwned>(
        &mut self,
        mut on_frame: impl FnMut(Kind, &[u8]) -> Result<(), Error>,
    ) -> Result<T, Error> {
        let unreadable =
            |error| format!("cannot read the daemon's answer; is it another version? ({error})");
        let mut buffer = vec![0; 64 << 10];
        loop {
            match self.frames.next_frame()? {
                Some((Kind::Message, json)) => {
                    let response: Result<serde_json::Value, String> =
                        serde_json::from_slice(json).map_err(unreadable)?;
                    return Ok(serde_json::from_value(response?).map_err(unreadable)?);
                }
                Some((kind, payload)) => on_frame(kind, payload)?,
                None => match self.stream.read(&mut buffer) {
                    Ok(0) => return Err("the daemon closed the connection".into()),
                    Ok(count) => self.frames.push(&buffer[..count]),
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(error) => return Err(lost(error)),
                },
            }
        }
    }
}

pub fn write_frame(mut stream: &UnixStream, kind: Kind, payload: &[u8]) -> io::Result<()> {
    let mut bytes = Vec::new();
    frame::encode(kind, payload, &mut bytes);
    stream.write_all(&bytes)
}

fn lost(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::WouldBlock => Error::timed_out("the daemon does not answer"),
        _ => format!("lost the daemon: {}", sys::cause(error)).into(),
    }
}

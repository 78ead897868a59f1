//! Reads a console log for a remote caller, off the runtime's thread.

use std::io::ErrorKind;
use std::rc::Rc;
use std::time::Duration;

use super::request::Log;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::logstore::{Query, Reader};
use crate::registry::Registry;
use crate::sys::{self, Work};

const DISK_LIMIT: Duration = Duration::from_secs(30);

impl From<&Log> for Query {
    fn from(log: &Log) -> Self {
        Self {
            lines: log.lines,
            follow: log.follow,
            raw: log.raw,
        }
    }
}

pub struct LogTail {
    registry: Rc<Registry>,
    who: Principal,
    log: Log,
    /// It is opened by the first read.
    reader: Option<Reader>,
}

impl LogTail {
    pub fn new(registry: Rc<Registry>, who: Principal, log: Log) -> Self {
        Self {
            registry,
            who,
            log,
            reader: None,
        }
    }

    /// The next piece, and whether more is there already.
    pub async fn next(&mut self) -> Result<(Vec<u8>, bool)> {
        let (reader, folder) = (self.reader.take(), self.registry.log_dir.clone());
        let (port, query) = (self.log.port.clone(), Query::from(&self.log));
        let reading = sys::off_thread(Work::Disk, DISK_LIMIT, move || {
            let opened = reader.map_or_else(|| Reader::open(&folder, &port, query), Ok);
            let mut reader = opened.map_err(|error| match error.kind() {
                ErrorKind::NotFound => Error::not_found("it has none"),
                _ => Error::failed(sys::cause(error)),
            })?;
            let mut piece = Vec::new();
            let has_more = reader.read(&mut piece).map_err(sys::cause)?;
            Ok((reader, piece, has_more))
        });
        let failed =
            |error: Error| error.context(format!("cannot read the log of {}", self.log.port));
        let (reader, piece, has_more) = reading.await.flatten().map_err(failed)?;
        self.reader = Some(reader);
        // A reload may have taken the right away.
        self.registry.find(&self.log.port, &self.who)?;
        Ok((piece, has_more))
    }
}

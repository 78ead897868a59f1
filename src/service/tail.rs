//! Reads console logs for a remote caller, off the runtime's thread.

use std::io::{self, ErrorKind};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use super::logs::Reading;
use super::request::Request;
use super::words::Invocation;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::registry::{Registry, is_glob};
use crate::sys::{self, Work};

/// Each holds a descriptor for every file that it has yet to read.
static SEARCHES: Semaphore = Semaphore::const_new(8);
const FOLLOW_EVERY: Duration = Duration::from_millis(250);
const DISK_LIMIT: Duration = Duration::from_secs(30);

pub struct LogTail {
    registry: Rc<Registry>,
    who: Principal,
    asked: Arc<Invocation>,
    ports: Vec<String>,
    in_colour: bool,
    has_caught_up: bool,
    /// It is opened by the first read.
    reading: Option<Reading>,
    _place: Option<SemaphorePermit<'static>>,
}

pub struct Piece {
    pub bytes: Vec<u8>,
    pub remarks: Vec<String>,
    /// How the command ends, unless more is there already.
    pub end: Option<Result<()>>,
}

impl LogTail {
    /// For a request that has been granted.
    pub fn new(
        registry: Rc<Registry>,
        who: Principal,
        asked: Invocation,
        in_colour: bool,
    ) -> Result<Self> {
        let ports = match asked.request.logs().unwrap_or_default() {
            glob if is_glob(glob) => registry.matching(glob, &who, |_| true)?,
            name => vec![registry.find(name, &who)?],
        };
        let place = matches!(asked.request, Request::Search(_)).then(|| SEARCHES.try_acquire());
        let busy = |_| Error::busy("too many searches are running; try again when one has ended");
        Ok(Self {
            _place: place.transpose().map_err(busy)?,
            ports: ports.iter().map(|port| port.name.clone()).collect(),
            registry,
            who,
            asked: Arc::new(asked),
            in_colour,
            has_caught_up: false,
            reading: None,
        })
    }

    /// The next piece. A request that follows has no end, and waits here when it has caught up.
    pub async fn follow(&mut self) -> Result<Piece> {
        if self.has_caught_up {
            tokio::time::sleep(FOLLOW_EVERY).await;
        }
        let mut piece = self.next().await?;
        self.has_caught_up = self.asked.request.follows() && piece.end.take().is_some();
        Ok(piece)
    }

    async fn next(&mut self) -> Result<Piece> {
        let (dir, asked, in_colour) = (
            self.registry.log_dir.clone(),
            self.asked.clone(),
            self.in_colour,
        );
        let state = self.reading.take().ok_or_else(|| self.ports.clone());
        let work = match asked.request {
            Request::Search(_) => Work::Search,
            _ => Work::Disk,
        };
        let reads = sys::off_thread(work, DISK_LIMIT, move || {
            let mut reading =
                state.or_else(|ports| Reading::open(&dir, &asked, ports, in_colour))?;
            let mut bytes = Vec::new();
            let has_more = reading.read(&mut bytes)?;
            io::Result::Ok((reading, bytes, has_more))
        });
        let named = self.asked.request.logs().unwrap_or_default();
        let failed = |error: Error| error.context(format!("cannot read the log of {named}"));
        let read = reads.await.map_err(failed)?;
        let (mut reading, bytes, has_more) = read.map_err(|error| match error.kind() {
            ErrorKind::InvalidInput => Error::invalid(error),
            ErrorKind::NotFound => failed(Error::not_found("it has none")),
            _ => failed(Error::failed(sys::cause(error))),
        })?;
        let piece = Piece {
            bytes,
            remarks: reading.take_remarks(),
            end: (!has_more).then(|| reading.outcome()),
        };
        self.reading = Some(reading);
        if !piece.bytes.is_empty() || self.ports.len() == 1 {
            // A reload may have taken the right away.
            for port in &self.ports {
                self.registry.find(port, &self.who)?;
            }
        }
        Ok(piece)
    }
}

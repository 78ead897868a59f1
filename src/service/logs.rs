//! The commands that read console logs: `log`, `search` and `cast`. They block, and need no daemon.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use super::request::{Period, Request, Search};
use super::words::Invocation;
use crate::error::{Error, Result};
use crate::logstore::{self, Cast, Query, Reader, Span, Style, Terms};
use crate::text::Finder;

const DAY: Duration = Duration::from_secs(24 * 3600);

pub struct Reading {
    source: Source,
    remarks: Vec<String>,
}

enum Source {
    Log(Box<Reader>),
    Search(Box<logstore::Search>),
    Cast(Box<Cast>),
}

impl Request {
    /// The port or the glob of a command that reads logs.
    pub fn logs(&self) -> Option<&str> {
        match self {
            Self::Log(log) => Some(&log.port),
            Self::Search(search) => Some(&search.ports),
            Self::Cast { port, .. } => Some(port),
            _ => None,
        }
    }

    pub fn follows(&self) -> bool {
        match self {
            Self::Log(log) => log.follow,
            Self::Search(search) => search.follow,
            _ => false,
        }
    }
}

impl Reading {
    /// `ports` are the real names of those that the request names. `NotFound` means that `dir` has no log of them,
    /// and `InvalidInput` that the request is at fault.
    pub fn open(
        dir: &Path,
        asked: &Invocation,
        ports: Vec<String>,
        in_colour: bool,
    ) -> io::Result<Self> {
        let invalid = |why: Error| io::Error::new(ErrorKind::InvalidInput, why.to_string());
        let (mut remarks, port) = (Vec::new(), &ports.first().cloned().unwrap_or_default());
        let source = match &asked.request {
            Request::Log(log) => {
                let query = Query {
                    lines: log.lines,
                    follow: log.follow,
                    raw: log.raw,
                };
                let reader = Reader::open(dir, port, query)?;
                if reader.has_raw_file() && !log.raw {
                    let remark = "this port has log = \"raw\", so these are only its events; --raw prints its output";
                    remarks.push(remark.into());
                }
                Source::Log(Box::new(reader))
            }
            Request::Search(search) => {
                let terms = terms(search).map_err(invalid)?;
                std::fs::read_dir(dir)?;
                let logged = logstore::ports(dir);
                if !ports.iter().any(|port| logged.binary_search(port).is_ok()) {
                    return Err(ErrorKind::NotFound.into());
                }
                let style = match (asked.json, in_colour) {
                    (true, _) => Style::Json,
                    (_, true) => Style::Coloured,
                    _ => Style::Plain,
                };
                Source::Search(Box::new(logstore::Search::new(dir, ports, terms, style)))
            }
            Request::Cast { period, .. } => {
                let cast = Cast::open(dir, port, span(period).map_err(invalid)?)?;
                remarks.extend(cast.is_raw().then(|| only_events(port)));
                Source::Cast(Box::new(cast))
            }
            _ => return Err(invalid("this command reads no log".into())),
        };
        Ok(Self { source, remarks })
    }

    /// Appends a bounded piece, which may be empty, and tells whether more is there already.
    pub fn read(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        match &mut self.source {
            Source::Log(reader) => reader.read(out),
            Source::Cast(cast) => cast.read(out),
            Source::Search(search) => {
                let has_more = search.read(out);
                let raw = search.take_raw_ports();
                self.remarks
                    .extend(raw.iter().map(|port| only_events(port)));
                has_more
            }
        }
    }

    /// Lines for stderr.
    pub fn take_remarks(&mut self) -> Vec<String> {
        std::mem::take(&mut self.remarks)
    }

    /// How the command ends, after the last piece. As with grep, no hit is a failure with no message.
    pub fn outcome(&self) -> Result<()> {
        match &self.source {
            Source::Search(search) if !search.has_found() => Err(Error::reported()),
            Source::Cast(cast) if !cast.has_begun() => {
                Err(Error::not_found("the log has nothing from that time"))
            }
            _ => Ok(()),
        }
    }
}

fn terms(search: &Search) -> Result<Terms> {
    let regex = search.regex.as_deref().unwrap_or_default();
    Ok(Terms {
        finder: Finder::new(regex, search.ignore_case)?,
        span: span(&search.period)?,
        context: search.context.into(),
        follow: search.follow,
    })
}

fn span(period: &Period) -> Result<Span> {
    let until = period.until.map(|until| match period.since {
        // At 03:30, `--since 03:00 --until 04:00` means today's.
        Some(since) if until.is_time_of_day && until.time < since => until.time + DAY,
        _ => until.time,
    });
    match (period.since, until) {
        (Some(since), Some(until)) if since > until => Err("--since is later than --until".into()),
        (since, until) => Ok(Span::new(since, until)),
    }
}

fn only_events(port: &str) -> String {
    format!(
        "{port} has log = \"raw\", which keeps no times for its output, so only its events are read"
    )
}

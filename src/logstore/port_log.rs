//! One port's log on the writer thread: turns batches into writes, and failed writes into gaps.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::appender::Appender;
use super::backlog::{Held, Progress};
use super::batch::Batch;
use super::files::{Content, Series};
use super::gap::Gap;
use super::health::Health;
use super::lines::{Arrival, LineCutter};
use super::record::{Kind, Record, Records};
use crate::config::{LogMode, LogOptions};
use crate::text::{Decoder, Encoding, cause};

/// How long an unfinished line may wait for its end.
const HOLD: Duration = Duration::from_millis(450);
const RETRY_EVERY: Duration = Duration::from_secs(1);

/// Working memory that all ports share. It holds no one's data between calls.
#[derive(Default)]
pub struct Buffers {
    records: Records,
    decoded: Vec<u8>,
}

pub struct PortLog {
    health: Arc<Health>,
    options: LogOptions,
    encoding: Encoding,
    decoder: Option<Decoder>,
    lines: LineCutter,
    log: Appender,
    raw: Appender,
    /// What was lost since the last record on disk.
    gap: Option<Gap>,
    retry_at: Option<Instant>,
    closed: bool,
}

impl PortLog {
    /// `gap` is what the last run lost at its end.
    pub fn new(
        dir: &Path,
        health: Arc<Health>,
        options: LogOptions,
        encoding: Encoding,
        gap: Option<Gap>,
        progress: &Progress,
    ) -> Self {
        let appender =
            |content| Appender::new(Series::new(dir, &health.port, content), progress.clone());
        Self {
            log: appender(Content::Records),
            raw: appender(Content::Raw),
            health,
            options,
            encoding,
            decoder: Decoder::new(encoding),
            lines: LineCutter::default(),
            gap,
            retry_at: None,
            closed: false,
        }
    }

    /// Takes on the writer and the settings of what comes next.
    pub fn configure(
        &mut self,
        health: &Arc<Health>,
        options: LogOptions,
        encoding: Encoding,
        buffers: &mut Buffers,
    ) {
        if options.mode != self.options.mode || encoding != self.encoding {
            self.flush(buffers);
            self.raw.close();
            self.decoder = Decoder::new(encoding);
        }
        self.health = Arc::clone(health);
        self.options = options;
        self.encoding = encoding;
        self.closed = false;
    }

    pub fn write(&mut self, batch: &Batch, submitted: Instant, buffers: &mut Buffers) {
        let (raw, mut text): (&[u8], &[u8]) = match self.options.mode {
            LogMode::Raw => (&batch.bytes, &[]),
            _ => (&[], &batch.bytes),
        };
        let mut arrival = Arrival {
            time: SystemTime::now(),
            due: submitted + HOLD,
        };
        let mut offset = 0;
        for mark in &batch.marks {
            let (before, after) = text.split_at(mark.offset.saturating_sub(offset).min(text.len()));
            self.push_text(before, arrival, buffers);
            offset += before.len();
            text = after;
            match &mark.event {
                Some(event) => {
                    self.lines.flush(&mut buffers.records);
                    buffers.records.push_event(mark.time, event);
                }
                None => arrival.time = mark.time,
            }
        }
        self.push_text(text, arrival, buffers);
        self.commit(raw, buffers);
    }

    /// Marks output that never reached this thread.
    pub fn skip(&mut self, gap: Gap, buffers: &mut Buffers) {
        self.flush(buffers);
        self.decoder = Decoder::new(self.encoding);
        gap.merge_into(&mut self.gap);
        self.commit(&[], buffers);
    }

    pub fn held(&self) -> Held {
        Held {
            bytes: self.lines.held_bytes() as u64,
            gap: self.gap.clone(),
        }
    }

    /// When `expire` next has work to do.
    pub fn due(&self) -> Option<Instant> {
        self.lines.due().into_iter().chain(self.retry_at).min()
    }

    pub fn expire(&mut self, now: Instant, buffers: &mut Buffers) {
        self.lines.expire(now, &mut buffers.records);
        self.commit(&[], buffers);
    }

    pub fn flush(&mut self, buffers: &mut Buffers) {
        self.lines.flush(&mut buffers.records);
        self.commit(&[], buffers);
    }

    pub fn close(&mut self, buffers: &mut Buffers) {
        self.flush(buffers);
        self.log.close();
        self.raw.close();
        self.decoder = Decoder::new(self.encoding);
        self.closed = true;
    }

    /// Closes the log, and gives up on a gap that cannot be written.
    pub fn turn_off(&mut self, buffers: &mut Buffers) {
        self.close(buffers);
        self.gap = None;
        self.retry_at = None;
        self.health.recover();
    }

    /// A closed log lives on until its gap is on disk.
    pub fn is_finished(&self) -> bool {
        self.closed && self.retry_at.is_none()
    }

    fn push_text(&mut self, bytes: &[u8], arrival: Arrival, buffers: &mut Buffers) {
        let text = match &mut self.decoder {
            Some(decoder) => {
                buffers.decoded.clear();
                decoder.decode(bytes, &mut buffers.decoded);
                &buffers.decoded
            }
            None => bytes,
        };
        self.lines.push(text, arrival, &mut buffers.records);
    }

    /// Writes `raw` and the buffered records, or else counts them as lost.
    fn commit(&mut self, raw: &[u8], buffers: &mut Buffers) {
        let records = &buffers.records.bytes;
        let was_faulty = self.gap.is_some() || self.retry_at.is_some();
        if raw.is_empty() && records.is_empty() && !was_faulty {
            return;
        }
        self.retry_at = None;
        let raw_works = self.options.mode != LogMode::Raw || self.write_raw(raw);
        // While only the raw file fails its gap just grows, unless an event has to follow it.
        if raw_works || !records.is_empty() {
            let mut rest = records.as_slice();
            if let Err(error) = self.write_records(&mut rest) {
                self.lose(Content::Records, gap_of_records(rest, &error));
            }
        }
        if was_faulty && self.retry_at.is_none() {
            self.health.recover();
        }
        buffers.records.bytes.clear();
    }

    fn write_raw(&mut self, mut bytes: &[u8]) -> bool {
        let opened = self.raw.ensure_open();
        let result = opened.and_then(|()| self.raw.append(&mut bytes, self.options));
        if let Err(error) = &result {
            self.lose(Content::Raw, gap_of(bytes.len() as u64, cause(error)));
        }
        result.is_ok()
    }

    fn write_records(&mut self, records: &mut &[u8]) -> io::Result<()> {
        self.log.ensure_open()?;
        if let torn @ 1.. = std::mem::take(&mut self.log.torn) {
            let mut gap = gap_of(torn, "a record was cut short".to_owned());
            gap.since = first_time(records);
            gap.merge_into(&mut self.gap);
        }
        if let Some(gap) = &self.gap {
            let mut record = Records::default();
            record.push_event(gap.since, &gap.event());
            self.log.append(&mut &record.bytes[..], self.options)?;
            self.gap = None;
        }
        self.log.append(records, self.options)
    }

    fn lose(&mut self, content: Content, gap: Gap) {
        let path = match content {
            Content::Records => self.log.series.path(0),
            Content::Raw => self.raw.series.path(0),
        };
        let now = Instant::now();
        let error = format!("cannot write {}: {}", path.display(), gap.cause);
        self.health.fail(&error, gap.bytes, now);
        if gap.bytes + gap.events > 0 {
            gap.merge_into(&mut self.gap);
        }
        self.retry_at = Some(now + RETRY_EVERY);
    }
}

fn gap_of(bytes: u64, cause: String) -> Gap {
    Gap {
        since: SystemTime::now(),
        bytes,
        events: 0,
        cause,
    }
}

fn gap_of_records(records: &[u8], error: &io::Error) -> Gap {
    let mut gap = gap_of(0, cause(error));
    gap.since = first_time(records);
    let mut output = Vec::new();
    for record in Record::parse_all(records) {
        output.clear();
        record.output(&mut output);
        gap.bytes += output.len() as u64;
        gap.events += u64::from(record.kind == Kind::Event);
    }
    gap
}

fn first_time(records: &[u8]) -> SystemTime {
    let time = Record::parse_all(records).next().and_then(|r| r.time());
    time.unwrap_or_else(SystemTime::now)
}

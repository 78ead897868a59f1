//! The ports' side of the writer thread, which never waits for the disk.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use super::Batch;
use super::budget::Budget;
use super::health::{Gap, Health, lock};
use super::worker::{Entry, Message, Worker};
use crate::config::{LogMode, LogOptions};
use crate::text::Encoding;

const TOO_SLOW: &str = "the disk is too slow";

/// The log folder and the thread that writes to it.
#[derive(Clone)]
pub struct LogStore {
    messages: Sender<Message>,
    budget: Budget,
}

impl LogStore {
    /// Starts the thread, which calls `on_thread_start` first. The folder is made when needed.
    pub fn start(dir: PathBuf, on_thread_start: fn()) -> io::Result<Self> {
        let (messages, inbox) = mpsc::channel();
        thread::Builder::new().name("log".into()).spawn(move || {
            on_thread_start();
            Worker::run(dir, &inbox);
        })?;
        let budget = Budget::default();
        Ok(Self { messages, budget })
    }

    pub fn writer(&self, port: &str) -> LogWriter {
        LogWriter {
            messages: self.messages.clone(),
            budget: self.budget.for_another_port(),
            health: Arc::new(Health::new(port)),
            last: Mutex::new(Last::Off),
        }
    }

    /// Writes out all that was submitted, unfinished lines too, or gives up after `timeout`.
    pub fn flush(&self, timeout: Duration) {
        let (done, wait) = mpsc::channel();
        if self.messages.send(Message::Flush(done)).is_ok() {
            let _ = wait.recv_timeout(timeout);
        }
    }
}

/// One port's way into its log. Dropping it flushes and closes the files.
pub struct LogWriter {
    messages: Sender<Message>,
    budget: Budget,
    health: Arc<Health>,
    last: Mutex<Last>,
}

/// What became of the last batch, so that a run of ignored or refused ones takes one message.
enum Last {
    Off,
    Queued,
    Refused(Arc<Mutex<Option<Gap>>>),
}

impl LogWriter {
    /// Queues a batch, or counts it as lost if too much is queued already.
    pub fn submit(&self, batch: Batch, options: LogOptions, encoding: Encoding) {
        let mut last = lock(&self.last);
        if options.mode == LogMode::Off {
            if !matches!(std::mem::replace(&mut *last, Last::Off), Last::Off) {
                self.send(Message::TurnOff(Arc::clone(&self.health.port)));
            }
            return;
        }
        let entry = match self.budget.reserve(&batch) {
            Some(reservation) => {
                *last = Last::Queued;
                Some(Entry::Batch(batch, reservation))
            }
            None => self.refuse(&batch, &mut last),
        };
        if let Some(entry) = entry {
            self.send(Message::Log {
                health: self.health(),
                options,
                encoding,
                submitted: Instant::now(),
                entry,
            });
        }
    }

    pub fn health(&self) -> Arc<Health> {
        Arc::clone(&self.health)
    }

    /// Counts a batch as lost. Returns the gap's entry, unless one is still queued.
    fn refuse(&self, batch: &Batch, last: &mut Last) -> Option<Entry> {
        let marks = &batch.marks;
        let gap = Gap {
            since: marks.first().map_or_else(SystemTime::now, |mark| mark.time),
            bytes: batch.bytes.len() as u64,
            events: marks.iter().filter(|mark| mark.event.is_some()).count() as u64,
            cause: TOO_SLOW.to_owned(),
        };
        if gap.bytes + gap.events == 0 {
            return None;
        }
        self.health.fail(TOO_SLOW, gap.bytes, Instant::now());
        if let Last::Refused(slot) = last
            && let queued @ Some(_) = &mut *lock(slot)
        {
            gap.merge_into(queued);
            return None;
        }
        let slot = Arc::new(Mutex::new(Some(gap)));
        *last = Last::Refused(Arc::clone(&slot));
        Some(Entry::Refused(slot))
    }

    fn send(&self, message: Message) {
        if self.messages.send(message).is_err() {
            let error = "the log thread has ended; restart the server";
            self.health.fail(error, 0, Instant::now());
        }
    }
}

impl Drop for LogWriter {
    fn drop(&mut self) {
        self.send(Message::Close(Arc::clone(&self.health.port)));
    }
}

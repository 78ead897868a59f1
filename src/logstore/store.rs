//! The ports' side of the writer thread, which never waits for the disk.

use std::io;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::oneshot;

use super::backlog::{Amount, Backlog};
use super::batch::Batch;
use super::budget::Budget;
use super::gap::Gap;
use super::gap_file::GapFile;
use super::health::Health;
use super::history::{History, Wanted};
use super::worker::{Entry, Message, Worker};
use crate::config::{LogMode, LogOptions, Paths};
use crate::sys::{cause, lock};
use crate::text::Encoding;

const TOO_SLOW: &str = "the disk is too slow";
/// The state folder may be on the disk that has just stalled.
const SAVING_LIMIT: Duration = Duration::from_secs(1);

/// The log folder and the thread that writes to it.
#[derive(Clone)]
pub struct LogStore {
    messages: Sender<Message>,
    budget: Budget,
    backlog: Arc<Backlog>,
    gap_file: GapFile,
}

impl LogStore {
    /// Starts the thread, which calls `on_thread_start` first. The folder is made when needed.
    pub fn start(paths: &Paths, on_thread_start: fn()) -> io::Result<Self> {
        let (messages, inbox) = mpsc::channel();
        let (backlog, gap_file) = (Arc::<Backlog>::default(), GapFile::new(&paths.state_dir));
        let worker = Worker::new(paths.log_dir.clone(), backlog.clone(), gap_file.clone());
        thread::Builder::new().name("log".into()).spawn(move || {
            on_thread_start();
            worker.run(&inbox);
        })?;
        let budget = Budget::default();
        Ok(Self {
            messages,
            budget,
            backlog,
            gap_file,
        })
    }

    /// Bounds the bytes of all logs together.
    pub fn limit(&self, total: Option<u64>) {
        let _ = self.messages.send(Message::Limit(total));
    }

    pub fn writer(&self, port: &str) -> LogWriter {
        LogWriter {
            messages: self.messages.clone(),
            budget: self.budget.for_another_port(),
            backlog: Arc::clone(&self.backlog),
            health: Arc::new(Health::new(port)),
            last: Mutex::new(Last::Off),
        }
    }

    /// Each port's log as it is once all that was submitted so far has been written.
    pub fn recall(&self, wanted: Vec<Wanted>) -> oneshot::Receiver<Vec<Option<History>>> {
        let (reply, histories) = oneshot::channel();
        let _ = self.messages.send(Message::Recall(wanted, reply));
        histories
    }

    /// Writes out all that was submitted, unfinished lines too, however long that takes. It gives
    /// up only when the disk has done nothing for `patience`. While the disk works, `on_progress`
    /// is called a few times in each such span.
    pub fn flush(&self, patience: Duration, mut on_progress: impl FnMut()) {
        let (done, wait) = mpsc::channel();
        let _ = self.messages.send(Message::Flush(done));
        let progress = &self.backlog.progress;
        let (mut steps, mut since) = (progress.steps(), Instant::now());
        while wait.recv_timeout(patience / 10) == Err(RecvTimeoutError::Timeout) {
            if std::mem::replace(&mut steps, progress.steps()) != steps {
                since = Instant::now();
                on_progress();
            } else if since.elapsed() >= patience {
                return;
            }
        }
    }

    /// Flushes for the last time. What the disk does not take is reported in the journal now,
    /// and gets its `gap` record at the next start.
    pub fn finish(&self, patience: Duration, on_progress: impl FnMut()) {
        self.flush(patience, on_progress);
        let gaps = self.backlog.gaps();
        if gaps.is_empty() {
            return;
        }
        for (port, gap) in &gaps {
            let gap = gap.event();
            tracing::error!(%port, "the console log was not written out, and ends in a {gap} port={port}");
        }
        let (gap_file, (done, wait)) = (self.gap_file.clone(), mpsc::channel());
        let saving = thread::Builder::new().spawn(move || done.send(gap_file.save(&gaps)));
        let timed_out = || Err(io::Error::other("the disk does not answer"));
        let saved = saving.and_then(|_| {
            wait.recv_timeout(SAVING_LIMIT)
                .unwrap_or_else(|_| timed_out())
        });
        if let Err(error) = saved {
            tracing::error!(
                "these gaps will have no record in their logs, since state_dir cannot be written: {}",
                cause(error)
            );
        }
    }
}

/// One port's way into its log. Dropping it flushes and closes the files.
pub struct LogWriter {
    messages: Sender<Message>,
    budget: Budget,
    backlog: Arc<Backlog>,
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
        self.backlog.add(&self.health.port, batch.amount());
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
        let (marks, Amount { bytes, events }) = (&batch.marks, batch.amount());
        let gap = Gap {
            since: marks.first().map_or_else(SystemTime::now, |mark| mark.time),
            bytes,
            events,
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

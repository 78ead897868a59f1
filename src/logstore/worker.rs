//! The writer thread: takes every port's messages in order, and keeps their deadlines.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::oneshot;

use super::backlog::{Amount, Backlog, Held};
use super::batch::Batch;
use super::budget::Reservation;
use super::gap::Gap;
use super::gap_file::GapFile;
use super::health::Health;
use super::history::{History, Wanted};
use super::port_log::{Buffers, PortLog};
use super::quota::Quota;
use crate::config::LogOptions;
use crate::sys::lock;
use crate::text::Encoding;

pub enum Message {
    Log {
        health: Arc<Health>,
        options: LogOptions,
        encoding: Encoding,
        submitted: Instant,
        entry: Entry,
    },
    /// The bound on all logs together, if there is one.
    Limit(Option<u64>),
    TurnOff(Arc<str>),
    Close(Arc<str>),
    /// The sender is dropped once everything before it is written.
    Flush(Sender<()>),
    /// Asks where these logs end, after everything before this message and nothing after it.
    Recall(Vec<Wanted>, oneshot::Sender<Vec<Option<History>>>),
}

pub enum Entry {
    Batch(Batch, Reservation),
    /// The place of refused batches. The port adds to the gap until this thread takes it.
    Refused(Arc<Mutex<Option<Gap>>>),
}

pub struct Worker {
    dir: PathBuf,
    backlog: Arc<Backlog>,
    gap_file: GapFile,
    /// What the last run lost of the ports that have not started yet. The first port reads it.
    earlier_gaps: Option<HashMap<String, Gap>>,
    /// Boxed, since up to half of a map's slots are empty.
    ports: HashMap<Arc<str>, Box<PortLog>>,
    deadlines: BTreeSet<(Instant, Arc<str>)>,
    buffers: Buffers,
    quota: Option<Quota>,
}

impl Worker {
    pub fn new(dir: PathBuf, backlog: Arc<Backlog>, gap_file: GapFile) -> Self {
        Self {
            dir,
            backlog,
            gap_file,
            earlier_gaps: None,
            ports: HashMap::new(),
            deadlines: BTreeSet::new(),
            buffers: Buffers::default(),
            quota: None,
        }
    }

    /// Runs until the store and all of its writers are gone.
    pub fn run(mut self, messages: &Receiver<Message>) {
        loop {
            let next = match self.deadlines.first() {
                Some((due, _)) => {
                    messages.recv_timeout(due.saturating_duration_since(Instant::now()))
                }
                None => messages.recv().map_err(RecvTimeoutError::from),
            };
            match next {
                Ok(message) => self.handle(message),
                Err(RecvTimeoutError::Timeout) => self.expire(Instant::now()),
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if let Some(quota) = &mut self.quota {
                quota.keep(&self.dir, &self.backlog.progress);
            }
        }
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Log {
                health,
                mut options,
                encoding,
                submitted,
                entry,
            } => {
                // Going by the queue's time keeps a line whole when its end is already queued.
                self.expire(submitted);
                if !self.ports.contains_key(&health.port) {
                    self.add_port(&health, options, encoding);
                }
                if let Some(quota) = &self.quota {
                    quota.fit(&mut options, self.ports.len());
                }
                self.take(&health.port, |log, buffers| {
                    log.configure(&health, options, encoding, buffers);
                    match entry {
                        Entry::Batch(batch, _reservation) => {
                            log.write(&batch, submitted, buffers);
                            batch.amount()
                        }
                        Entry::Refused(slot) => {
                            // The port must not wait for this lock while the disk is written.
                            let Some(gap) = lock(&slot).take() else {
                                return Amount::default();
                            };
                            let Gap { bytes, events, .. } = gap;
                            log.skip(gap, buffers);
                            Amount { bytes, events }
                        }
                    }
                });
            }
            Message::Limit(limit) => self.quota = limit.map(Quota::new),
            Message::TurnOff(port) => self.update(&port, PortLog::turn_off),
            Message::Close(port) => self.update(&port, PortLog::close),
            Message::Flush(_done) => {
                for (_, port) in self.deadlines.clone() {
                    self.update(&port, PortLog::flush);
                }
                // Ports that never started have no log in which to mark their gaps.
                for (port, _) in self.earlier_gaps.iter_mut().flat_map(HashMap::drain) {
                    self.backlog
                        .settle(&port.into(), Amount::default(), Held::default());
                }
            }
            Message::Recall(wanted, reply) => {
                let history = |wanted| History::until_now(&self.dir, wanted);
                let _ = reply.send(wanted.into_iter().map(history).collect());
            }
        }
    }

    fn add_port(&mut self, health: &Arc<Health>, options: LogOptions, encoding: Encoding) {
        let earlier_gaps = self.earlier_gaps.get_or_insert_with(|| {
            let gaps = self.gap_file.take();
            // If the disk stalls again before a port has had its turn, its gap is carried on.
            for (port, gap) in &gaps {
                let gap = Some(gap.clone());
                self.backlog.settle(
                    &port.as_str().into(),
                    Amount::default(),
                    Held { bytes: 0, gap },
                );
            }
            gaps
        });
        let gap = earlier_gaps.remove(&*health.port);
        let progress = &self.backlog.progress;
        let log = PortLog::new(
            &self.dir,
            Arc::clone(health),
            options,
            encoding,
            gap,
            progress,
        );
        self.ports.insert(Arc::clone(&health.port), Box::new(log));
        // With no room taken, a stop still tries to save its gaps, and says so if it cannot.
        let _ = self.gap_file.make_room(self.ports.len());
    }

    fn expire(&mut self, now: Instant) {
        while let Some((_, port)) = self.deadlines.first().filter(|(due, _)| *due <= now) {
            self.update(&Arc::clone(port), |log, buffers| log.expire(now, buffers));
        }
    }

    fn update(&mut self, port: &Arc<str>, action: impl FnOnce(&mut PortLog, &mut Buffers)) {
        self.take(port, |log, buffers| {
            action(log, buffers);
            Amount::default()
        });
    }

    /// Acts on a port's log, and brings its deadline and the backlog up to date. `action` returns
    /// what it took from the queue.
    fn take(&mut self, port: &Arc<str>, action: impl FnOnce(&mut PortLog, &mut Buffers) -> Amount) {
        let Some(log) = self.ports.get_mut(port) else {
            return;
        };
        if let Some(due) = log.due() {
            self.deadlines.remove(&(due, Arc::clone(port)));
        }
        let taken = action(log, &mut self.buffers);
        self.backlog.settle(port, taken, log.held());
        if let Some(due) = log.due() {
            self.deadlines.insert((due, Arc::clone(port)));
        } else if log.is_finished() {
            self.ports.remove(port);
        }
    }
}

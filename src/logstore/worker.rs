//! The writer thread: takes every port's messages in order, and keeps their deadlines.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::Batch;
use super::budget::Reservation;
use super::health::{Gap, Health, lock};
use super::port_log::{Buffers, PortLog};
use crate::config::LogOptions;
use crate::text::Encoding;

pub enum Message {
    Log {
        health: Arc<Health>,
        options: LogOptions,
        encoding: Encoding,
        submitted: Instant,
        entry: Entry,
    },
    TurnOff(Arc<str>),
    Close(Arc<str>),
    /// The sender is dropped once everything before it is written.
    Flush(Sender<()>),
}

pub enum Entry {
    Batch(Batch, Reservation),
    /// The place of refused batches. The port adds to the gap until this thread takes it.
    Refused(Arc<Mutex<Option<Gap>>>),
}

#[derive(Default)]
pub struct Worker {
    dir: PathBuf,
    ports: HashMap<Arc<str>, PortLog>,
    deadlines: BTreeSet<(Instant, Arc<str>)>,
    buffers: Buffers,
}

impl Worker {
    /// Runs until the store and all of its writers are gone.
    pub fn run(dir: PathBuf, messages: &Receiver<Message>) {
        let mut worker = Self {
            dir,
            ..Self::default()
        };
        loop {
            let next = match worker.deadlines.first() {
                Some((due, _)) => {
                    messages.recv_timeout(due.saturating_duration_since(Instant::now()))
                }
                None => messages.recv().map_err(RecvTimeoutError::from),
            };
            match next {
                Ok(message) => worker.handle(message),
                Err(RecvTimeoutError::Timeout) => worker.expire(Instant::now()),
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Log {
                health,
                options,
                encoding,
                submitted,
                entry,
            } => {
                // Going by the queue's time keeps a line whole when its end is already queued.
                self.expire(submitted);
                self.ports
                    .entry(Arc::clone(&health.port))
                    .or_insert_with(|| {
                        PortLog::new(&self.dir, Arc::clone(&health), options, encoding)
                    });
                self.update(&health.port, |log, buffers| {
                    log.configure(&health, options, encoding, buffers);
                    match entry {
                        Entry::Batch(batch, _reservation) => log.write(&batch, submitted, buffers),
                        Entry::Refused(slot) => {
                            // The port must not wait for this lock while the disk is written.
                            let gap = lock(&slot).take();
                            if let Some(gap) = gap {
                                log.skip(gap, buffers);
                            }
                        }
                    }
                });
            }
            Message::TurnOff(port) => self.update(&port, PortLog::turn_off),
            Message::Close(port) => self.update(&port, PortLog::close),
            Message::Flush(_done) => {
                for (_, port) in self.deadlines.clone() {
                    self.update(&port, PortLog::flush);
                }
            }
        }
    }

    fn expire(&mut self, now: Instant) {
        while let Some((_, port)) = self.deadlines.first().filter(|(due, _)| *due <= now) {
            self.update(&Arc::clone(port), |log, buffers| log.expire(now, buffers));
        }
    }

    /// Acts on a port's log, and brings its deadline up to date.
    fn update(&mut self, port: &Arc<str>, action: impl FnOnce(&mut PortLog, &mut Buffers)) {
        let Some(log) = self.ports.get_mut(port) else {
            return;
        };
        if let Some(due) = log.due() {
            self.deadlines.remove(&(due, Arc::clone(port)));
        }
        action(log, &mut self.buffers);
        if let Some(due) = log.due() {
            self.deadlines.insert((due, Arc::clone(port)));
        } else if log.is_finished() {
            self.ports.remove(port);
        }
    }
}

//! Writes log records out, from a thread of their own.
//!
//! A full pipe or a stalled journal must not stop the consoles, so records wait in a bounded
//! queue, and those that do not fit are counted.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, SystemTime};

use socket2::SockRef;
use tracing::Level;

use crate::sys::{process, systemd};

const MAX_QUEUED: usize = 4 << 20;
/// What a record counts for, besides its text.
const RECORD_COST: usize = 128;

static QUEUE: OnceLock<Sender<Entry>> = OnceLock::new();
static QUEUED: AtomicUsize = AtomicUsize::new(0);
static DROPPED: AtomicUsize = AtomicUsize::new(0);

/// No text in it has a control character.
pub struct Record {
    pub time: SystemTime,
    pub level: Level,
    pub message: String,
    pub fields: Vec<(&'static str, String)>,
}

enum Entry {
    Record(Record),
    Flush(Sender<()>),
}

pub fn start() -> io::Result<()> {
    let (sender, entries) = mpsc::channel();
    let writer = std::thread::Builder::new().name("journal".into());
    let (is_systemd, journal) = (systemd::stderr_is_journal(), native_journal());
    writer.spawn(move || {
        process::run_as_batch_work();
        for entry in entries {
            match entry {
                Entry::Flush(done) => drop(done.send(())),
                Entry::Record(record) => {
                    let send = |journal: &UnixDatagram| journal.send(record.datagram().as_bytes());
                    if journal
                        .as_ref()
                        .is_none_or(|journal| send(journal).is_err())
                    {
                        let _ = io::stderr().write_all(record.line(is_systemd).as_bytes());
                    }
                    QUEUED.fetch_sub(record.cost(), Relaxed);
                }
            }
        }
    })?;
    let _ = QUEUE.set(sender);
    Ok(())
}

/// The journal's own socket, which takes fields, if stderr goes to the journal anyway.
fn native_journal() -> Option<UnixDatagram> {
    let folder = Path::new("/run/systemd/journal");
    let peer = SockRef::from(&io::stderr()).peer_addr().ok()?;
    (systemd::stderr_is_journal() && peer.as_pathname()? == folder.join("stdout")).then_some(())?;
    let socket = UnixDatagram::unbound().ok()?;
    socket.connect(folder.join("socket")).ok()?;
    Some(socket)
}

pub fn submit(record: impl FnOnce() -> Record) {
    if QUEUED.load(Relaxed) > MAX_QUEUED {
        DROPPED.fetch_add(1, Relaxed);
        return;
    }
    let record = record();
    if let dropped @ 1.. = DROPPED.swap(0, Relaxed) {
        enqueue(Record {
            time: record.time,
            level: Level::WARN,
            message: format!("{dropped} messages were lost while stderr was blocked"),
            fields: Vec::new(),
        });
    }
    enqueue(record);
}

fn enqueue(record: Record) {
    QUEUED.fetch_add(record.cost(), Relaxed);
    QUEUE.get().map(|queue| queue.send(Entry::Record(record)));
}

/// Waits until what was logged has been written, but no longer than `limit`.
pub fn flush(limit: Duration) {
    let (done, waiting) = mpsc::channel();
    if QUEUE
        .get()
        .is_some_and(|q| q.send(Entry::Flush(done)).is_ok())
    {
        let _ = waiting.recv_timeout(limit);
    }
}

impl Record {
    fn cost(&self) -> usize {
        let fields = self.fields.iter().map(|(_, value)| value.len());
        RECORD_COST + self.message.len() + fields.sum::<usize>()
    }

    fn priority(&self) -> u8 {
        match self.level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        }
    }

    /// A line for people says by itself whom it is about. One for debugging gets that from its fields.
    fn text(&self) -> String {
        let fields = self.fields.iter().filter(|_| self.level > Level::INFO);
        let lead: String = fields.map(|(_, value)| format!("{value}: ")).collect();
        lead + &self.message
    }

    fn line(&self, is_systemd: bool) -> String {
        let time = humantime::format_rfc3339_millis(self.time.max(SystemTime::UNIX_EPOCH));
        match is_systemd {
            true => format!("<{}>{}\n", self.priority(), self.text()),
            false => format!("{time} {:>5} {}\n", self.level, self.text()),
        }
    }

    /// See systemd's "Native Journal Protocol".
    fn datagram(&self) -> String {
        let (priority, text) = (self.priority(), self.text());
        let fields = self.fields.iter();
        let fields = fields.map(|(name, value)| format!("{}={value}\n", name.to_uppercase()));
        format!("PRIORITY={priority}\nSYSLOG_IDENTIFIER=rackline\nMESSAGE={text}\n")
            + &String::from_iter(fields)
    }
}

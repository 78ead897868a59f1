//! Sends tracing's events to stderr, from a thread of their own.
//!
//! A full pipe or a stalled journal must not stop the consoles, so lines wait in a bounded
//! queue, and those that do not fit are counted. Under systemd, each line carries its priority.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, SystemTime};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use super::systemd;

const MAX_QUEUED: u64 = 4 << 20;

static QUEUE: OnceLock<Sender<Entry>> = OnceLock::new();
static QUEUED: AtomicU64 = AtomicU64::new(0);
static DROPPED: AtomicU64 = AtomicU64::new(0);

enum Entry {
    Lines(String),
    Flush(Sender<()>),
}

struct Journal {
    is_systemd: bool,
}

pub fn start(level: Level) {
    let journal = Journal {
        is_systemd: systemd::stderr_is_journal(),
    };
    let (sender, entries) = mpsc::channel();
    let writer = std::thread::Builder::new().name("journal".into());
    let spawned = writer.spawn(move || {
        super::process::run_as_batch_work();
        for entry in entries {
            match entry {
                Entry::Flush(done) => drop(done.send(())),
                Entry::Lines(lines) => {
                    let _ = io::stderr().write_all(lines.as_bytes());
                    QUEUED.fetch_sub(lines.len() as u64, Ordering::Relaxed);
                }
            }
        }
    });
    if spawned.is_ok() && QUEUE.set(sender).is_ok() {
        let subscriber = tracing_subscriber::registry()
            .with(LevelFilter::from(level))
            .with(journal);
        let _ = tracing::subscriber::set_global_default(subscriber);
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!("{panic}");
            flush(Duration::from_millis(100));
        }));
    }
}

/// Waits until what was logged has been written, but no longer than `limit`.
pub fn flush(limit: Duration) {
    let (done, waiting) = mpsc::channel();
    if QUEUE
        .get()
        .is_some_and(|queue| queue.send(Entry::Flush(done)).is_ok())
    {
        let _ = waiting.recv_timeout(limit);
    }
}

impl Journal {
    fn format(&self, level: Level, message: &str, out: &mut String) {
        let priority = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let message = crate::text::printable(message);
        let _ = match self.is_systemd {
            true => writeln!(out, "<{priority}>{message}"),
            false => {
                let time =
                    humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH));
                writeln!(out, "{time} {level:>5} {message}")
            }
        };
    }
}

impl<S: Subscriber> Layer<S> for Journal {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if QUEUED.load(Ordering::Relaxed) > MAX_QUEUED {
            DROPPED.fetch_add(1, Ordering::Relaxed);
            return;
        }
        let (mut message, mut lines) = (String::new(), String::new());
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(message, "{value:?}"),
                name => write!(message, " {name}={value:?}"),
            };
        });
        if let dropped @ 1.. = DROPPED.swap(0, Ordering::Relaxed) {
            let text = format!("{dropped} messages were lost while stderr was blocked");
            self.format(Level::WARN, &text, &mut lines);
        }
        self.format(*event.metadata().level(), &message, &mut lines);
        QUEUED.fetch_add(lines.len() as u64, Ordering::Relaxed);
        QUEUE.get().map(|queue| queue.send(Entry::Lines(lines)));
    }
}

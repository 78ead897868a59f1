//! Hands a port's output and events to the log store, in batches.

use std::cell::Cell;
use std::future::poll_fn;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::rc::Rc;
use std::sync::LazyLock;
use std::task::Poll;
use std::time::{Duration, SystemTime};

use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use crate::config::{LogMode, PortConfig};
use crate::logstore::{Batch, History, LogStore, LogWriter, Mark, Wanted};
use crate::port::{Cursor, Event, Next, Port, Role};
use crate::sys::{self, Alarm, Task};

/// Output waits here this long at most, which leaves the store time to have it on disk within 1 s.
const DELAY: Duration = Duration::from_millis(400);
/// Each port waits a little less, by a share of its own. Ports that all submitted at once would
/// hold up keystrokes for that moment, and need memory for all their batches.
const SPREAD_MILLIS: u64 = 128;
/// Deadlines fall on this grid, so that many ports share a wake-up.
const GRID_MILLIS: u128 = 8;
/// This many ports can all submit at once, so they need no spread and share a coarser grid.
const FEW_PORTS: usize = 64;
const COARSE_GRID_MILLIS: u128 = 64;
/// After this much silence, a port gives back the memory that a burst took.
const SETTLING: Duration = Duration::from_secs(1);
const BATCH_BYTES: usize = 128 << 10;
/// The menu replays this many lines, even where `replay_lines` is less.
const SCREENFUL: usize = 24;

thread_local!(static RECORDERS: Cell<usize> = const { Cell::new(0) });

/// Records a port until it is dropped.
pub struct Recorder {
    recording: Rc<Recording>,
    _task: Task,
}

struct Recording {
    port: Rc<Port>,
    cursor: Cursor,
    writer: LogWriter,
    /// When the last byte that was taken arrived.
    arrival: Cell<SystemTime>,
}

impl Recorder {
    pub fn start(port: &Rc<Port>, store: &LogStore) -> Self {
        let recording = Rc::new(Recording {
            port: port.clone(),
            cursor: port.cursor(Role::Recorder),
            writer: store.writer(&port.name),
            arrival: Cell::new(SystemTime::now()),
        });
        port.log_health.get_or_init(|| recording.writer.health());
        port.emit(Event::Start);
        RECORDERS.set(RECORDERS.get() + 1);
        // At once, so that the file is there for `log -f`.
        recording.submit_all();
        Self {
            _task: Task::spawn(recording.clone().run()),
            recording,
        }
    }

    /// Submits what waits, under the config in force.
    pub fn flush(&self) {
        self.recording.submit_all();
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        RECORDERS.set(RECORDERS.get() - 1);
        self.recording.port.emit(Event::Stop);
        self.recording.submit_all();
    }
}

impl Recording {
    async fn run(self: Rc<Self>) {
        let (mut alarm, mut due, mut settling) = (Alarm::default(), None, None);
        let share = RandomState::new().hash_one(&self.port.name) % SPREAD_MILLIS;
        let deadline = || match RECORDERS.get() {
            ..=FEW_PORTS => on_the_grid(DELAY, COARSE_GRID_MILLIS),
            _ => on_the_grid(DELAY - Duration::from_millis(share), GRID_MILLIS),
        };
        poll_fn(|cx| {
            self.cursor.register(cx);
            if let Some(is_much) = self.cursor.backlog()
                && (is_much || alarm.has_come(cx, *due.get_or_insert_with(deadline)))
            {
                due = None;
                self.submit_all();
                settling = None;
            }
            // Nothing else has a timer that outlasts the output.
            let later = || on_the_grid(SETTLING + Duration::from_millis(share), GRID_MILLIS);
            while self.cursor.is_swollen()
                && alarm.has_come(cx, *settling.get_or_insert_with(later))
            {
                settling = None;
                if self.cursor.settle() {
                    sys::process::release_memory_soon();
                }
            }
            Poll::Pending
        })
        .await
    }

    fn submit_all(&self) {
        let config = self.port.config();
        while self.cursor.backlog().is_some() {
            self.writer
                .submit(self.take_batch(), config.log, config.encoding);
        }
    }

    fn take_batch(&self) -> Batch {
        let mut bytes = Vec::with_capacity(BATCH_BYTES.min(self.cursor.lag() as usize));
        let mut marks = Vec::new();
        while bytes.len() < BATCH_BYTES {
            let offset = bytes.len();
            let mut mark = |at, time, event| {
                marks.push(Mark {
                    offset: offset + at,
                    time,
                    event,
                })
            };
            match self
                .cursor
                .read(BATCH_BYTES - offset, |run| bytes.extend_from_slice(run))
            {
                Next::Nothing => break,
                Next::Event(event, time) => mark(0, time, Some(event.to_string())),
                Next::Skipped(count) => {
                    let gap = format!("gap: {count} bytes lost (the recorder fell behind)");
                    mark(0, SystemTime::now(), Some(gap));
                }
                Next::Data => {
                    mark(0, self.arrival.get(), None);
                    self.cursor.take_times(bytes.len() - offset, |at, time| {
                        self.arrival.set(time);
                        marks.pop_if(|last| last.event.is_none() && last.offset == offset + at);
                        marks.push(Mark {
                            offset: offset + at,
                            time,
                            event: None,
                        });
                    });
                }
            }
        }
        Batch { bytes, marks }
    }
}

fn on_the_grid(delay: Duration, grid_millis: u128) -> Instant {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    let millis = (EPOCH.elapsed() + delay).as_millis();
    *EPOCH + Duration::from_millis((millis - millis % grid_millis) as u64)
}

/// Fills the scrollback of new ports from their logs, so that a replay outlasts a restart.
///
/// Call it before their recorders start. It goes on by itself, one port at a time and beside the
/// running consoles, so a slow disk delays a replay and nothing else.
pub fn recall(ports: &[Rc<Port>], store: &LogStore) -> Recall {
    let wanted = |port: &Rc<Port>| {
        let config = port.config();
        let wanted = Wanted {
            port: port.name.clone(),
            mode: config.log.mode,
            max_bytes: port.wanted_history()?,
            max_lines: config.longest_replay() + SCREENFUL,
        };
        Some(((Rc::downgrade(port), config), wanted))
    };
    let (ports, wanted): (Vec<_>, Vec<_>) = ports.iter().filter_map(wanted).unzip();
    if ports.is_empty() {
        return Recall(None);
    }
    let histories = store.recall(wanted);
    Recall(Some(tokio::task::spawn_local(async move {
        for ((port, config), history) in ports.into_iter().zip(histories.await.unwrap_or_default())
        {
            let Some(history) = history else { continue };
            let reading = tokio::task::spawn_blocking(move || device_bytes(history, &config));
            match (reading.await, port.upgrade()) {
                (Ok(Ok(output)), Some(port)) => port.remember(&output),
                (Ok(Err(error)), Some(port)) => {
                    let (name, cause) = (&port.name, sys::cause(error));
                    tracing::warn!(
                        "{name}: its replay lacks what came before this start: cannot read its log: {cause}"
                    );
                }
                _ => {}
            }
        }
    })))
}

/// A text log holds UTF-8, but the scrollback holds what the device itself would say.
fn device_bytes(history: History, config: &PortConfig) -> io::Result<Vec<u8>> {
    let output = history.read()?;
    Ok(
        match config.log.mode == LogMode::Text && config.encoding.is_legacy() {
            true => config.encoding.encode(&String::from_utf8_lossy(&output)),
            false => output,
        },
    )
}

/// The work of `recall`, which goes on when this is dropped.
#[derive(Default)]
pub struct Recall(Option<JoinHandle<()>>);

impl Recall {
    /// Waits until each port has its history, but no longer than `limit`.
    pub async fn wait(&mut self, limit: Duration) {
        if let Some(task) = &mut self.0
            && timeout(limit, task).await.is_ok()
        {
            self.0 = None;
        }
    }
}

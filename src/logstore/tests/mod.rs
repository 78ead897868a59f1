//! Tests of the log store as a whole, and what they share.

mod faults;
mod format;
mod history;
mod reading;
mod rotation;
mod stopping;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

use super::*;
use crate::config::{LogMode, LogOptions, Paths};
use crate::text::Encoding;

const PATIENCE: Duration = Duration::from_secs(60);
const STAMP: &str = "2026-12-24T03:07:41.120Z";
const TEXT: LogOptions = text(16 << 20, 8);
const RAW: LogOptions = LogOptions {
    mode: LogMode::Raw,
    ..TEXT
};

const fn text(max_size: u64, keep: u32) -> LogOptions {
    LogOptions {
        mode: LogMode::Text,
        max_size,
        keep,
    }
}

/// A store in a folder of its own, with a writer for the port `p`.
struct Rig {
    root: PathBuf,
    dir: PathBuf,
    store: LogStore,
    writer: LogWriter,
}

impl Rig {
    fn new() -> Self {
        Self::with_hook(|| {})
    }

    fn with_hook(on_thread_start: fn()) -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        let name = format!("rackline-logstore-{}-{number}", std::process::id());
        let root = std::env::temp_dir().join(name);
        fs::create_dir(&root).unwrap();
        let dir = root.join("logs");
        let store = start(&root, on_thread_start);
        let writer = store.writer("p");
        Self {
            root,
            dir,
            store,
            writer,
        }
    }

    fn submit(&self, batch: Batch, options: LogOptions) {
        self.writer.submit(batch, options, Encoding::BYTES);
    }

    fn write(&self, bytes: impl AsRef<[u8]>, options: LogOptions) {
        self.submit(output(bytes), options);
        self.flush();
    }

    fn flush(&self) {
        self.store.flush(PATIENCE, || {});
    }

    /// Leaves the running store as it is, as an exit would, and goes on with a new one.
    fn restart(&mut self) {
        self.store = start(&self.root, || {});
        std::mem::forget(std::mem::replace(&mut self.writer, self.store.writer("p")));
    }

    fn history(
        &self,
        port: &str,
        mode: LogMode,
        max_bytes: usize,
        max_lines: usize,
    ) -> Option<History> {
        let wanted = Wanted {
            port: port.into(),
            mode,
            max_bytes,
            max_lines,
        };
        self.store
            .recall(vec![wanted])
            .blocking_recv()
            .unwrap()
            .pop()?
    }

    fn recent(&self, mode: LogMode, max_bytes: usize) -> Vec<u8> {
        let history = self.history("p", mode, max_bytes, usize::MAX);
        history.map_or_else(Vec::new, |history| history.read().unwrap())
    }

    fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(&self.dir).unwrap();
        fs::write(self.dir.join(name), content).unwrap();
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.dir.join(name)).unwrap_or_default()
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.dir).unwrap();
        let mut names: Vec<_> = entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// The records of the current file, without their times.
    fn records(&self) -> Vec<String> {
        let file = self.file("p.log");
        let lines = file.split_inclusive('\n');
        lines
            .filter_map(|line| Some(line.strip_suffix('\n')?[STAMP.len() + 1..].to_owned()))
            .collect()
    }

    fn reader(&self, lines: Option<usize>, follow: bool, raw: bool) -> Reader {
        Reader::open(&self.dir, "p", Query { lines, follow, raw }).unwrap()
    }

    fn shown(&self, lines: Option<usize>) -> String {
        drain(&mut self.reader(lines, false, false))
    }

    fn stream(&self, lines: Option<usize>) -> String {
        drain(&mut self.reader(lines, false, true))
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        // Or else the writer's last words would make the folder anew.
        let mode = LogMode::Off;
        self.submit(Batch::default(), LogOptions { mode, ..TEXT });
        self.flush();
        let _ = fs::remove_dir_all(&self.root);
    }
}

fn start(root: &Path, on_thread_start: fn()) -> LogStore {
    let paths = Paths {
        state_dir: root.join("state"),
        log_dir: root.join("logs"),
        control_socket: root.join("control.sock"),
    };
    LogStore::start(&paths, on_thread_start).unwrap()
}

fn stamp_time() -> SystemTime {
    humantime::parse_rfc3339(STAMP).unwrap()
}

fn mark(offset: usize, event: Option<&str>) -> Mark {
    Mark {
        offset,
        time: stamp_time(),
        event: event.map(str::to_owned),
    }
}

fn output(bytes: impl AsRef<[u8]>) -> Batch {
    Batch {
        bytes: bytes.as_ref().to_vec(),
        marks: vec![mark(0, None)],
    }
}

fn event(text: &str) -> Batch {
    Batch {
        bytes: Vec::new(),
        marks: vec![mark(0, Some(text))],
    }
}

fn line(text: &str) -> String {
    format!("{STAMP} | {text}\n")
}

fn numbered(numbers: std::ops::Range<usize>) -> String {
    numbers.map(|number| format!("{number:06}\r\n")).collect()
}

fn drain_bytes(reader: &mut Reader) -> Vec<u8> {
    let mut out = Vec::new();
    while reader.read(&mut out).unwrap() {}
    out
}

fn drain(reader: &mut Reader) -> String {
    String::from_utf8(drain_bytes(reader)).unwrap()
}

#[track_caller]
fn wait_until(mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < PATIENCE, "waited in vain");
        std::thread::sleep(Duration::from_millis(2));
    }
}

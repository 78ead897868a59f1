//! A disk that is full, refusing or stalled, and files that vanish or were left torn.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::{Barrier, Mutex};

use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::*;

/// Runs the calling test again in a process of its own, after a shell command that would disturb
/// the other tests. Returns true in that process.
fn alone_after(setup: &str) -> bool {
    const MARKER: &str = "RACKLINE_TEST_ALONE";
    if std::env::var_os(MARKER).is_some() {
        return true;
    }
    let result = Command::new("sh")
        .args(["-c", &format!(r#"{setup}; exec "$0" --exact "$1""#)])
        .arg(std::env::current_exe().unwrap())
        .arg(std::thread::current().name().unwrap())
        .env(MARKER, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&result.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
    false
}

#[test]
fn files_and_folder_have_their_modes_whatever_the_umask() {
    for setup in ["umask 077", "umask 000"] {
        if alone_after(setup) {
            let rig = Rig::new();
            rig.submit(event("start"), RAW);
            rig.flush();
            let modes = ["", "p.log", "p.raw"]
                .map(|name| rig.dir.join(name).metadata().unwrap().permissions().mode() & 0o777);
            assert_eq!(modes, [0o750, 0o640, 0o640]);
        }
    }
}

#[test]
fn a_disk_that_fills_in_mid_record_leaves_whole_records_and_an_exact_gap() {
    if !alone_after("trap '' XFSZ") {
        return;
    }
    let (rig, roomy) = (Rig::new(), getrlimit(Resource::Fsize));
    let current = Some(80);
    setrlimit(Resource::Fsize, Rlimit { current, ..roomy }).unwrap();
    rig.write(numbered(0..5), TEXT);
    rig.submit(event("break"), TEXT);
    rig.write(numbered(5..6), TEXT);
    let (while_full, health) = (rig.file("p.log"), rig.writer.health());
    let error = health.error();
    setrlimit(Resource::Fsize, roomy).unwrap();

    assert_eq!(while_full, line("000000") + &line("000001"));
    assert!(error.unwrap().ends_with("p.log: file too large"));
    rig.write(numbered(6..7), TEXT);
    let gap = "# gap: 32 bytes lost (file too large; 1 event lost too)";
    assert_eq!(rig.records(), ["| 000000", "| 000001", gap, "| 000006"]);
    assert_eq!(
        (health.faults(), health.skipped_bytes(), health.error()),
        (1, 32, None)
    );
}

#[test]
fn the_gap_is_marked_once_the_folder_works_though_the_port_is_gone() {
    let mut rig = Rig::new();
    fs::write(&rig.dir, "in the way").unwrap();
    rig.write("lost\r\n", TEXT);
    let health = rig.writer.health();
    assert!(health.error().is_some());
    rig.writer = rig.store.writer("other");
    rig.flush();
    fs::remove_file(&rig.dir).unwrap();
    wait_until(|| health.error().is_none());
    assert_eq!(rig.records(), ["# gap: 6 bytes lost (not a directory)"]);
}

#[test]
fn a_fifo_is_refused_and_stops_no_other_port() {
    for (name, options) in [("p.log", TEXT), ("p.raw", RAW)] {
        let rig = Rig::new();
        fs::create_dir(&rig.dir).unwrap();
        mkfifoat(CWD, rig.dir.join(name), Mode::RWXU).unwrap();
        rig.write("ab", options);
        rig.write("c", options);
        rig.store
            .writer("q")
            .submit(output("fine\r\n"), TEXT, Encoding::BYTES);
        rig.flush();
        assert_eq!(rig.file("q.log"), line("fine"));
        assert!(Reader::open(&rig.dir, "p", Query::default()).is_err());
        fs::remove_file(rig.dir.join(name)).unwrap();
        rig.flush();
        let gap = "# gap: 3 bytes lost (not a regular file; move it away)";
        assert_eq!(rig.records(), [gap]);
    }
}

#[test]
fn a_deleted_folder_and_a_moved_file_are_made_anew() {
    let rig = Rig::new();
    rig.write("before\r\n", TEXT);
    let comes_back = || {
        rig.write("after\r\n", TEXT);
        rig.file("p.log") == line("after")
    };
    fs::remove_dir_all(&rig.dir).unwrap();
    wait_until(comes_back);
    fs::rename(rig.dir.join("p.log"), rig.dir.join("saved")).unwrap();
    wait_until(comes_back);
}

#[test]
fn half_a_record_from_a_kill_is_replaced_by_a_gap() {
    let rig = Rig::new();
    rig.put("p.log", line("whole") + STAMP + r" | \x1");
    rig.write("next\r\n", TEXT);
    let gap = "# gap: 30 bytes lost (a record was cut short)";
    assert_eq!(rig.records(), ["| whole", gap, "| next"]);
}

#[test]
fn a_tail_too_long_for_a_record_is_kept() {
    let (rig, foreign) = (Rig::new(), "x".repeat(20_000));
    rig.put("p.log", &foreign);
    rig.write("next\r\n", TEXT);
    assert_eq!(rig.file("p.log"), foreign + "\n" + &line("next"));
}

#[test]
fn a_stalled_disk_bounds_the_queue_and_the_gap_stands_in_its_place() {
    static DISK: Barrier = Barrier::new(2);
    let rig = Rig::with_hook(|| {
        DISK.wait();
    });
    // A batch is charged for its memory, so a roomy one fills the queue with little to write.
    let roomy = |text: &str| {
        let mut batch = output(text);
        batch.bytes.reserve_exact(15 << 20);
        batch
    };
    for text in ["kept", "lost", "too"] {
        rig.submit(roomy(text), TEXT);
    }
    rig.submit(output("small\r\n"), TEXT);
    let others: Vec<_> = (0..8).map(|n| rig.store.writer(&format!("q{n}"))).collect();
    for writer in &others {
        writer.submit(roomy("x"), TEXT, Encoding::BYTES);
    }
    rig.store.flush(Duration::from_millis(10), || {});
    let health = rig.writer.health();
    let error = health.error();
    DISK.wait();
    rig.flush();

    assert_eq!(error.as_deref(), Some("the disk is too slow"));
    let gap = "# gap: 7 bytes lost (the disk is too slow)";
    assert_eq!(rig.records(), ["+ kept", gap, "| small"]);
    assert_eq!(
        (health.faults(), health.skipped_bytes(), health.error()),
        (1, 7, None)
    );
    let skipped: Vec<_> = others.iter().map(|w| w.health().skipped_bytes()).collect();
    assert_eq!(skipped, [0, 0, 0, 0, 0, 0, 0, 1]);
    rig.submit(roomy("room again"), TEXT);
    assert_eq!(health.skipped_bytes(), 7);
}

#[test]
fn a_flapping_disk_is_reported_once_a_minute() {
    // Tracing caches across threads whether anyone listens.
    if !alone_after(":") {
        return;
    }
    let rig = Rig::new();
    rig.put("journal", "");
    let journal = fs::File::create(rig.dir.join("journal")).unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(Mutex::new(journal));
    let (health, start) = (rig.writer.health(), Instant::now());
    tracing::subscriber::with_default(subscriber.finish(), || {
        for second in 0..100 {
            for _ in 0..3 {
                health.fail("full", 1, start + Duration::from_secs(second));
            }
            health.recover();
        }
    });
    let journal = rig.file("journal");
    let counts = ["losing output: full", "works again", "\n"].map(|s| journal.matches(s).count());
    assert_eq!(counts, [2, 2, 4]);
    assert_eq!((health.faults(), health.skipped_bytes()), (100, 300));
}

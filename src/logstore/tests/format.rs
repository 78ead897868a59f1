//! What goes into a file, and that the stream comes back out of it.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::super::lines::{Arrival, LineCutter};
use super::super::record::{MAX_RECORD, Records};
use super::*;

/// Users keep logs for years: every later release has to read this as it stands.
const FIXTURE: &str = r"2026-12-24T03:07:41.120Z | Kernel panic - not syncing
2026-12-24T03:07:41.120Z | \x1b[0m C:\\ é \xff\r
2026-12-24T03:07:41.120Z + bare\n
2026-12-24T03:07:41.120Z + login:
2026-12-24T03:07:41.120Z # attach telnet 10.0.0.7:51344
2026-12-24T03:07:41.120Z | root
";
const FIXTURE_STREAM: &[u8] =
    b"Kernel panic - not syncing\r\n\x1b[0m C:\\ \xc3\xa9 \xff\r\r\nbare\nlogin:root\r\n";

#[test]
fn the_fixed_format_is_read() {
    let rig = Rig::new();
    rig.put("p.log", FIXTURE);
    assert_eq!(rig.shown(None), FIXTURE);
    assert_eq!(
        drain_bytes(&mut rig.reader(None, false, true)),
        FIXTURE_STREAM
    );
}

#[test]
fn the_fixed_format_is_written() {
    let rig = Rig::new();
    let mut batch = output(FIXTURE_STREAM);
    let attach = Some("attach telnet 10.0.0.7:51344");
    batch.marks.push(mark(FIXTURE_STREAM.len() - 6, attach));
    rig.submit(batch, TEXT);
    rig.flush();
    assert_eq!(rig.file("p.log"), FIXTURE);
}

#[test]
fn neither_output_nor_an_event_can_imitate_a_record() {
    let rig = Rig::new();
    let forged = format!("{STAMP} # stop");
    rig.write(format!("\n{forged}\r\n\r{forged}\r\n"), TEXT);
    rig.submit(event(&format!("leave\n{forged}")), TEXT);
    rig.flush();
    let expected = [
        r"+ \n".to_owned(),
        format!("| {forged}"),
        format!(r"| \r{forged}"),
        format!(r"# leave\n{forged}"),
    ];
    assert_eq!(rig.records(), expected);
}

#[test]
fn a_record_has_the_time_of_its_first_byte_wherever_the_clock_steps() {
    let rig = Rig::new();
    let mut batch = output("ab\r\nc\r\nd\r\n");
    let (epoch, second) = (SystemTime::UNIX_EPOCH, Duration::from_secs(1));
    for (offset, time) in [(1, epoch - second), (7, epoch + second * u32::MAX * 100)] {
        let event = None;
        batch.marks.push(Mark {
            offset,
            time,
            event,
        });
    }
    rig.submit(batch, TEXT);
    rig.flush();
    let stepped = "1970-01-01T00:00:00.000Z | c\n9999-12-31T23:59:59.000Z | d\n";
    assert_eq!(rig.file("p.log"), line("ab") + stepped);
}

#[test]
fn a_long_line_is_cut_between_characters() {
    let rig = Rig::new();
    let (full, almost) = ("x".repeat(4096), "x".repeat(4095));
    rig.write(format!("{full}\r\n{almost}€\r\n"), TEXT);
    let expected = [format!("| {full}"), format!("+ {almost}"), "| €".into()];
    assert_eq!(rig.records(), expected);
}

#[test]
fn a_prompt_reaches_the_disk_by_itself() {
    let rig = Rig::new();
    rig.submit(output("login: "), TEXT);
    wait_until(|| rig.records() == ["+ login: "]);
}

#[test]
fn an_unfinished_line_waits_until_due_and_half_a_character_a_little_longer() {
    let (mut cutter, mut out) = (LineCutter::default(), Records::default());
    let (time, first) = (stamp_time(), Instant::now());
    let second = first + Duration::from_secs(1);
    cutter.push(b"a", Arrival { time, due: first }, &mut out);
    cutter.push(b"b\xc3", Arrival { time, due: second }, &mut out);
    assert_eq!((cutter.due(), out.bytes.len()), (Some(first), 0));
    cutter.expire(first, &mut out);
    assert_eq!(cutter.due(), Some(second));
    cutter.expire(second, &mut out);
    assert_eq!(cutter.due(), None);
    let expected = format!("{STAMP} + ab\n{STAMP} + \\xc3\n");
    assert_eq!(out.bytes, expected.as_bytes());
}

#[test]
fn endless_output_with_no_newline_is_not_held() {
    let (mut cutter, mut out) = (LineCutter::default(), Records::default());
    let (time, due) = (stamp_time(), Instant::now());
    for _ in 0..100 {
        cutter.push(&[0; 10_000], Arrival { time, due }, &mut out);
    }
    out.bytes.clear();
    cutter.flush(&mut out);
    assert!((1..=MAX_RECORD).contains(&out.bytes.len()));
}

#[test]
fn a_legacy_encoding_is_logged_as_utf8() {
    let rig = Rig::new();
    for half in [&b"\x93"[..], b"\xfa\r\n"] {
        let encoding = Encoding::from_label("shift_jis").unwrap();
        rig.writer.submit(output(half), TEXT, encoding);
    }
    rig.flush();
    assert_eq!(rig.records(), ["| 日"]);
}

#[test]
fn raw_mode_keeps_bytes_and_events_apart() {
    let rig = Rig::new();
    let mut batch = output("a\x1b\r\nb");
    batch.marks.push(mark(2, Some("start")));
    rig.submit(batch, RAW);
    rig.flush();
    assert_eq!(rig.file("p.raw"), "a\x1b\r\nb");
    assert_eq!(rig.records(), ["# start"]);
}

#[test]
fn off_writes_nothing() {
    let rig = Rig::new();
    let mode = LogMode::Off;
    let off = LogOptions { mode, ..TEXT };
    rig.submit(event("start"), off);
    rig.write("secret\r\n", off);
    assert!(!rig.dir.exists());
    rig.submit(output("kept"), TEXT);
    rig.write("secret\r\n", off);
    assert_eq!(rig.records(), ["+ kept"]);
}

#[test]
fn a_new_writer_appends_after_all_of_the_old_one() {
    let mut rig = Rig::new();
    rig.submit(output("old"), TEXT);
    rig.writer = rig.store.writer("p");
    rig.write("new\r\n", TEXT);
    assert_eq!(rig.records(), ["+ old", "| new"]);
}

fn fragment() -> impl Strategy<Value = Vec<u8>> {
    let awkward = vec![
        "\r", "\n", "\r\n", "\\", "\\n", "\\x4", "€", "\u{202e}", " # ",
    ];
    prop_oneof![
        4 => prop::sample::select(awkward).prop_map(Vec::from),
        2 => prop::collection::vec(any::<u8>(), 0..20),
        1 => (4090..4100usize).prop_map(|len| vec![b'x'; len]),
        1 => (any::<u8>(), 0..9000usize).prop_map(|(byte, len)| vec![byte; len]),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2217),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_stream_comes_back_however_it_was_cut(
        fragments in prop::collection::vec(fragment(), 1..20),
        cuts in prop::collection::vec((prop_oneof![1..5usize, 1..6000usize], 0..4u8), 0..30),
        max_size in 5_000..100_000u64,
        mode in prop::sample::select(vec![LogMode::Text, LogMode::Raw]),
    ) {
        let (rig, stream) = (Rig::new(), fragments.concat());
        let options = LogOptions { mode, max_size, keep: 1000 };
        rig.submit(event("start"), options);
        let mut rest = stream.as_slice();
        for (len, action) in cuts {
            let (piece, after) = rest.split_at(len.min(rest.len()));
            rest = after;
            let mut batch = output(piece);
            match action {
                0 => rig.flush(),
                1 => batch.marks.push(mark(piece.len() / 2, Some("break"))),
                _ => {}
            }
            rig.submit(batch, options);
        }
        rig.write(rest, options);
        prop_assert_eq!(&drain_bytes(&mut rig.reader(None, false, true)), &stream);
        let tail = &stream[stream.len().saturating_sub(5000)..];
        prop_assert_eq!(rig.recent(mode, 5000), tail);
        let stored: String = (0..rig.names().len()).rev().map(|number| match number {
            0 => rig.file("p.log"),
            _ => rig.file(&format!("p.log.{number}")),
        }).collect();
        prop_assert!(stored.lines().all(|line| line.len() < MAX_RECORD));
        prop_assert_eq!(rig.shown(None), stored);
    }
}

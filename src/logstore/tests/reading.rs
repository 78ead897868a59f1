//! Queries: the last lines, following, changed modes and damaged files.

use std::io::ErrorKind;

use super::*;

#[test]
fn the_last_records_are_found_across_pieces_and_files() {
    let rig = Rig::new();
    rig.write(numbered(0..10_000), text(200_000, 8));
    for count in [0, 1, 1935, 1936, 4118, 4119, 9999, 10_000, 20_000] {
        let numbers = 10_000usize.saturating_sub(count)..10_000;
        let expected: String = numbers.map(|n| line(&format!("{n:06}"))).collect();
        assert_eq!(rig.shown(Some(count)), expected, "the last {count}");
    }
}

#[test]
fn the_stream_is_counted_in_lines_of_output() {
    for options in [TEXT, RAW] {
        let rig = Rig::new();
        for piece in ["one\r\nt", "w", "o\n$ "] {
            rig.write(piece, options);
            rig.submit(event("break"), options);
        }
        let tails = [0, 1, 2, 9].map(|lines| rig.stream(Some(lines)));
        assert_eq!(tails, ["", "$ ", "two\n$ ", "one\r\ntwo\n$ "]);
        rig.write("\r\n", options);
        assert_eq!(rig.stream(Some(1)), "$ \r\n");
    }
}

#[test]
fn a_tampered_file_cannot_drive_the_terminal() {
    let rig = Rig::new();
    rig.put("p.log", b"\x1b]0;x\x07\r\xc2\x9b\xff\\\x1b\n");
    assert_eq!(rig.shown(None), "\\x1b]0;x\\x07\\r\\xc2\\x9b\\xff\\\\x1b\n");
    assert_eq!(rig.stream(None), "");
}

#[test]
fn a_huge_line_of_junk_is_read_in_bounded_pieces() {
    let rig = Rig::new();
    rig.put("p.log", "x".repeat(1_000_000) + "\n" + &line("end"));
    let mut piece = Vec::new();
    assert!(rig.reader(None, false, false).read(&mut piece).unwrap());
    assert!((1..100_000).contains(&piece.len()));
    assert_eq!(rig.stream(None), "end\r\n");
    assert_eq!(rig.stream(Some(5)), "end\r\n");
}

#[test]
fn a_record_is_not_shown_until_it_is_whole() {
    let rig = Rig::new();
    rig.put("p.log", line("one") + STAMP + " | t");
    let mut follower = rig.reader(Some(1), true, false);
    assert_eq!(drain(&mut follower), line("one"));
    rig.put("p.log", line("one") + &line("two"));
    assert_eq!(drain(&mut follower), line("two"));
}

#[test]
fn a_follower_repeats_nothing_when_the_current_file_is_deleted_or_emptied() {
    let rig = Rig::new();
    rig.put("p.log.1", line("one"));
    rig.put("p.log", line("two"));
    let mut follower = rig.reader(None, true, true);
    assert_eq!(drain(&mut follower), "one\r\ntwo\r\n");
    fs::remove_file(rig.dir.join("p.log")).unwrap();
    assert_eq!(drain(&mut follower), "");
    rig.put("p.log", line("three"));
    assert_eq!(drain(&mut follower), "three\r\n");
    rig.put("p.log", line("4"));
    assert_eq!(drain(&mut follower), "4\r\n");
}

#[test]
fn the_stream_comes_from_the_mode_that_was_used_last() {
    let rig = Rig::new();
    rig.put("p.log", line("text") + STAMP + " # stop\n");
    rig.put("p.raw", "raw");
    let raw_file = fs::File::open(rig.dir.join("p.raw")).unwrap();
    let second = Duration::from_secs(1);
    for (written, expected) in [
        (stamp_time() + second, "raw"),
        (stamp_time() - second, "text\r\n"),
    ] {
        raw_file.set_modified(written).unwrap();
        assert_eq!(rig.stream(None), expected);
        assert_eq!(
            rig.reader(None, false, false).has_raw_file(),
            expected == "raw"
        );
    }
}

#[test]
fn a_follower_of_the_stream_carries_on_when_the_mode_changes() {
    let rig = Rig::new();
    rig.write("a", TEXT);
    let mut follower = rig.reader(None, true, true);
    rig.write("b", RAW);
    assert_eq!(drain(&mut follower), "ab");
    rig.write("c", RAW);
    rig.write("d", TEXT);
    assert_eq!(drain(&mut follower), "cd");
}

#[test]
fn only_names_with_a_log_in_the_folder_are_found() {
    let rig = Rig::new();
    for name in ["a.1.log", "b.log.2", "b.raw", "c.txt", "../outside.log"] {
        rig.put(name, line("x"));
    }
    assert_eq!(ports(&rig.dir), ["a.1", "b"]);
    for port in ["c", "../outside"] {
        let error = Reader::open(&rig.dir, port, Query::default()).err();
        assert_eq!(error.map(|error| error.kind()), Some(ErrorKind::NotFound));
    }
}

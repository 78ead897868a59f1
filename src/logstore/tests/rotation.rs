//! Rotation by size, from tidy folders and from what a crash or a changed config leaves.

use super::*;

/// The size of a record made from `numbered`.
const RECORD: u64 = 34;

#[test]
fn files_fill_up_to_a_record_border_and_the_oldest_go() {
    let rig = Rig::new();
    rig.write(numbered(0..9), text(2 * RECORD + 5, 2));
    assert_eq!(rig.names(), ["p.log", "p.log.1", "p.log.2"]);
    assert_eq!(rig.file("p.log.1"), line("000006") + &line("000007"));
    assert_eq!(rig.stream(None), numbered(4..9));
}

#[test]
fn a_record_larger_than_the_limit_gets_a_file_of_its_own() {
    let rig = Rig::new();
    rig.write(numbered(0..2), text(1, 1));
    assert_eq!(rig.file("p.log.1"), line("000000"));
    assert_eq!(rig.file("p.log"), line("000001"));
}

#[test]
fn raw_files_rotate_at_the_exact_size() {
    let rig = Rig::new();
    rig.write("abcdefg", LogOptions { max_size: 3, ..RAW });
    let files = ["p.raw.2", "p.raw.1", "p.raw"].map(|name| rig.file(name));
    assert_eq!(files, ["abc", "def", "g"]);
}

#[test]
fn a_lowered_keep_deletes_the_surplus_and_nothing_else() {
    let rig = Rig::new();
    rig.write(numbered(0..6), text(RECORD, 5));
    rig.put("p.log.9.gz", "");
    rig.put("pp.log.9", "");
    rig.write(numbered(6..7), text(RECORD, 1));
    assert_eq!(rig.names(), ["p.log", "p.log.1", "p.log.9.gz", "pp.log.9"]);
    rig.write(numbered(7..8), text(RECORD, 0));
    assert_eq!(rig.names(), ["p.log", "p.log.9.gz", "pp.log.9"]);
    assert_eq!(rig.stream(None), numbered(7..8));
}

#[test]
fn the_surplus_is_found_across_holes_that_someone_made() {
    let rig = Rig::new();
    for name in ["p.log", "p.log.1", "p.log.5", "p.log.13"] {
        rig.put(name, line("000000"));
    }
    rig.write(numbered(1..2), text(RECORD, 2));
    assert_eq!(rig.names(), ["p.log", "p.log.1", "p.log.2"]);
}

#[test]
fn a_kill_after_any_step_of_a_rotation_loses_nothing() {
    // Each step moves the hole down by one, from the deleted oldest file to the current one.
    for hole in 0..=3 {
        let rig = Rig::new();
        let names = ["p.log", "p.log.1", "p.log.2", "p.log.3"];
        let left = (0..=3).rev().filter(|&number| number != hole);
        for (index, number) in left.enumerate() {
            rig.put(names[number], line(&format!("{index:06}")));
        }
        assert_eq!(rig.stream(None), numbered(0..3));
        let recent = rig.recent(LogMode::Text, 99);
        assert_eq!(recent, numbered(0..3).as_bytes());
        rig.write(numbered(3..4), text(RECORD, 3));
        assert_eq!(rig.names(), names);
        assert_eq!(rig.stream(None), numbered(0..4));
    }
}

#[test]
fn readers_get_each_line_once_while_rotation_goes_on() {
    let (rig, options) = (Rig::new(), text(100 * RECORD, 100));
    rig.write(numbered(0..10), options);
    let mut follower = rig.reader(None, true, true);
    let (all, mut followed) = (numbered(0..6000), String::new());
    std::thread::scope(|scope| {
        scope.spawn(|| (1..600).for_each(|n| rig.write(numbered(n * 10..n * 10 + 10), options)));
        wait_until(|| {
            followed += &drain(&mut follower);
            let so_far = rig.stream(None);
            assert!(all.starts_with(&so_far) && so_far.len() >= followed.len());
            followed.len() >= all.len()
        });
    });
    assert_eq!(followed, all);
}

#[test]
fn an_open_reader_keeps_files_that_are_rotated_out() {
    let (rig, options) = (Rig::new(), text(RECORD, 2));
    rig.write(numbered(0..3), options);
    let mut follower = rig.reader(None, true, true);
    rig.write(numbered(3..6), options);
    assert_eq!(drain(&mut follower), numbered(0..6));
}

//! The end of a log, as it is read back for a replay.

use super::*;

#[test]
fn a_history_has_what_was_submitted_before_it_and_nothing_later() {
    for options in [
        text(200, 8),
        LogOptions {
            max_size: 50,
            ..RAW
        },
    ] {
        let rig = Rig::new();
        rig.submit(output(numbered(0..9)), options);
        let history = rig.history("p", options.mode, 999, 999).unwrap();
        rig.write(numbered(9..30), options);
        assert_eq!(history.read().unwrap(), numbered(0..9).as_bytes());
    }
}

#[test]
fn a_history_ends_after_whole_lines() {
    for options in [TEXT, RAW] {
        let rig = Rig::new();
        for piece in ["one\r\ntw", "o\r\nthr", "ee\r\nlogin: "] {
            rig.write(piece, options);
        }
        let history = rig.history("p", options.mode, 999, 2).unwrap();
        assert_eq!(history.read().unwrap(), b"two\r\nthree\r\nlogin: ");
    }
}

#[test]
fn a_port_with_no_log_has_no_history() {
    let rig = Rig::new();
    rig.write("one\r\n", TEXT);
    assert!(rig.history("q", LogMode::Text, 9, 9).is_none());
    assert!(rig.history("p", LogMode::Off, 9, 9).is_none());
}

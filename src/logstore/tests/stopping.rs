//! What a stop cannot write out, and how the next start marks it.

use super::*;

fn never_run() {
    loop {
        std::thread::park();
    }
}

fn stop_on_a_stalled_disk(rig: &mut Rig) {
    rig.store.finish(Duration::from_millis(10), || {});
    rig.restart();
}

#[test]
fn what_a_stalled_disk_did_not_take_is_marked_once_by_the_next_start() {
    let mut rig = Rig::with_hook(never_run);
    rig.submit(output("lost\r\n"), TEXT);
    let mut refused = output("too");
    refused.bytes.reserve_exact(17 << 20);
    rig.submit(refused, TEXT);
    rig.submit(event("stop"), TEXT);
    stop_on_a_stalled_disk(&mut rig);
    for _ in 0..2 {
        rig.submit(event("start"), TEXT);
        rig.store.finish(PATIENCE, || {});
        rig.restart();
    }
    let gap =
        "# gap: 9 bytes lost (the disk did not answer when the server stopped; 1 event lost too)";
    assert_eq!(rig.records(), [gap, "# start", "# start"]);
}

#[test]
fn a_gap_grows_over_restarts_until_the_disk_takes_it() {
    let mut rig = Rig::new();
    fs::write(&rig.dir, "in the way").unwrap();
    for _ in 0..3 {
        rig.submit(output("lost\r\n"), TEXT);
        rig.store.finish(PATIENCE, || {});
        // Or else the old store would go on trying.
        let mode = LogMode::Off;
        rig.write("", LogOptions { mode, ..TEXT });
        rig.restart();
    }
    fs::remove_file(&rig.dir).unwrap();
    rig.write("kept\r\n", TEXT);
    assert_eq!(
        rig.records(),
        ["# gap: 18 bytes lost (not a directory)", "| kept"]
    );
}

#[test]
fn the_gap_of_a_port_that_is_gone_is_not_carried_for_ever() {
    let mut rig = Rig::with_hook(never_run);
    let gone = rig.store.writer("gone");
    gone.submit(output("lost"), TEXT, Encoding::BYTES);
    stop_on_a_stalled_disk(&mut rig);
    let left = |rig: &Rig| fs::read_to_string(rig.root.join("state/pending-log-gaps")).unwrap();
    assert!(left(&rig).contains("gone"));
    rig.write("one\r\n", TEXT);
    rig.store.finish(PATIENCE, || {});
    assert_eq!(left(&rig).trim(), "");
    assert_eq!(rig.names(), ["p.log"]);
}

#[test]
fn the_stored_form_of_a_gap_stays_readable_and_damage_is_passed_over() {
    let rig = Rig::new();
    let gap = r#"["p",{"since":{"secs_since_epoch":0,"nanos_since_epoch":0},"bytes":5,"events":0,"cause":"why"}]"#;
    fs::create_dir(rig.root.join("state")).unwrap();
    fs::write(
        rig.root.join("state/pending-log-gaps"),
        format!("[\"q\",{{\"si\n{gap}\n\n"),
    )
    .unwrap();
    rig.write("one\r\n", TEXT);
    assert_eq!(rig.records(), ["# gap: 5 bytes lost (why)", "| one"]);
}

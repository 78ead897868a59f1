//! Sequences against a scripted device, on a paused clock.

use std::path::Path;
use std::rc::Rc;

use tokio::time::{Instant, sleep};

use super::{Running, exchange, start};
use crate::config::Sources;
use crate::error::Kind;
use crate::port::testing::{self, SECOND, admin, run, sender, settle};
use crate::port::{Layer, Pacing, Port};

fn begin(port: &Rc<Port>, steps: &str) -> Running {
    let text = format!("[sequences.s]\nsteps = [{steps}]");
    let loaded = Sources::from_text(Path::new("/rackline.toml"), &text).parse();
    let sequence = loaded.unwrap().config.sequences["s"].clone();
    start(port, &admin(), sequence, Layer::Admin, None).unwrap()
}

#[test]
fn the_steps_take_their_exact_times_and_keep_other_input_out() {
    run(async {
        let (port, fake) = testing::start(|_| {}).await;
        let since = Instant::now();
        let running = begin(
            &port,
            "{ send = 'a' }, { wait = '5m' }, { break = '700ms' }, { send = 'b' }",
        );
        sender(&port).write(b"typed", Pacing::default());
        assert_eq!(
            (running.await, since.elapsed().as_millis()),
            (Ok(()), 300_700)
        );
        settle().await;
        assert_eq!(fake.wire.take(), "a<>btyped");
    });
}

#[test]
fn an_expect_times_out_names_its_step_and_frees_the_port() {
    run(async {
        let (port, fake) = testing::start(|_| {}).await;
        let since = Instant::now();
        let running = begin(
            &port,
            "{ expect = 'one' }, { expect = 'one', timeout = '10m' }, { send = 'x' }",
        );
        settle().await;
        fake.print("one");
        let error = running.await.unwrap_err();
        let text = "sequence s failed: step 2: timed out: nothing matched 'one' within 10m";
        assert_eq!((error.kind(), error.message()), (Kind::TimedOut, text));
        settle().await;
        assert_eq!((since.elapsed().as_secs(), port.busy()), (600, None));
    });
}

#[test]
fn a_waiting_sequence_is_withdrawn_unless_it_was_detached() {
    run(async {
        let (port, fake) = testing::start(|_| {}).await;
        drop(begin(&port, "{ wait = '1m' }, { send = 'started ' }"));
        settle().await;
        drop(begin(&port, "{ send = 'withdrawn ' }"));
        begin(&port, "{ send = 'detached' }").detach();
        sleep(120 * SECOND).await;
        assert_eq!(fake.wire.take(), "started detached");
    });
}

#[test]
fn what_a_step_types_is_not_shown_to_those_who_wait() {
    run(async {
        let (port, fake) = testing::start(|_| {}).await;
        fake.make_room(Some(0));
        let _running = begin(&port, "{ send = 'secret' }");
        settle().await;
        let text = "sequence s of admin uid 0 is at step 1 of 1 (send)";
        assert_eq!(port.busy().unwrap().to_string(), text);
    });
}

#[test]
fn a_line_that_was_reported_as_not_typed_never_turns_up() {
    run(async {
        let (port, fake) = testing::start(|_| {}).await;
        fake.make_room(Some(2));
        let answer = exchange(port, (admin(), None), ("reboot", true), None, 30 * SECOND).await;
        assert_eq!(answer.error.as_deref(), Some("timed out while typing"));
        fake.make_room(None);
        sleep(SECOND).await;
        assert_eq!(fake.wire.take(), "re");
    });
}

//! What becomes of input on a device that is slow, stuck or lost.

use tokio::time::sleep;

use crate::device::Capabilities;
use crate::line::BreakLength;
use crate::port::testing::*;
use crate::port::{Action, Busy, Mail, Pacing, Port, Severity, Terms};

const BREAK: Action = Action::Break(BreakLength::MIN);

/// The bytes that were sent, dropped and are queued. Together they must be those that were taken.
fn ledger(port: &Port) -> [u64; 3] {
    let counts = port.fresh_counters();
    let queued = port.queued_input_bytes() as u64;
    let parts = [counts.bytes_to_device, counts.input_dropped_bytes, queued];
    assert_eq!(parts.iter().sum::<u64>(), counts.bytes_from_clients);
    parts
}

#[test]
fn a_departed_clients_input_waits_for_as_long_as_the_devices_step_takes() {
    run(async {
        let (port, fake) = start(|config| config.settings.baud = 300).await;
        fake.capabilities
            .update(|c| Capabilities { step: 900, ..c });
        fake.make_room(Some(0));
        sender(&port).write(&[b'x'; 1000], Pacing::default());
        for _ in 0..5 {
            sleep(29 * SECOND).await;
            fake.make_room(Some(100));
        }
        sleep(29 * SECOND).await;
        assert_eq!(ledger(&port), [500, 0, 500]);
        sleep(2 * SECOND).await;
        assert_eq!(ledger(&port), [500, 500, 0]);
    });
}

#[test]
fn a_falling_count_in_the_driver_is_progress_though_it_takes_nothing() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        fake.is_holding.set(true);
        fake.make_room(Some(100));
        sender(&port).write(&[b'x'; 200], Pacing::default());
        for _ in 0..20 {
            sleep(8 * SECOND).await;
            fake.unsent.update(|unsent| unsent - 1);
        }
        assert_eq!(ledger(&port), [20, 0, 180]);
        sleep(12 * SECOND).await;
        assert_eq!(ledger(&port), [20, 180, 0]);
    });
}

#[test]
fn what_a_lost_device_still_held_is_counted_and_its_writer_is_told() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        let writer = sender(&port);
        fake.is_holding.set(true);
        writer.write(b"0123456789", Pacing::default());
        settle().await;
        fake.unsent.set(4);
        fake.unplug();
        settle().await;
        assert_eq!(ledger(&port), [6, 4, 0]);
        let text = "the last 4 bytes of input may not have been sent: lost fake: it hung up";
        assert_eq!(
            writer.take_mail(),
            Some(Mail::InputDropped(text.into(), Severity::Fatal))
        );
    });
}

#[test]
fn a_client_takes_back_only_its_own_input() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        let (one, other) = (sender(&port), sender(&port));
        fake.is_holding.set(true);
        fake.make_room(Some(5));
        one.write(b"abc", Pacing::default());
        other.write(b"defgh", Pacing::default());
        settle().await;
        assert_eq!((other.discard_data(), ledger(&port)), (3, [0, 3, 5]));
        port.kick(None, "enough");
        assert_eq!(ledger(&port), [0, 8, 0]);
    });
}

#[test]
fn a_break_that_waits_for_the_line_can_still_be_kicked_or_withdrawn() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        let (kicked, caller) = (sender(&port), sender(&port));
        fake.unsent.set(5);
        kicked.submit(BREAK);
        let withdrawn = caller.command(BREAK, Terms::default());
        sleep(SECOND).await;
        port.kick(Some(&kicked), "enough");
        drop(withdrawn);
        fake.unsent.set(0);
        sleep(10 * SECOND).await;
        let refused = port.fresh_counters().breaks_refused;
        assert_eq!((fake.wire.take(), refused), (String::new(), 2));
    });
}

#[test]
fn a_break_in_a_clients_stream_goes_on_without_it() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        fake.make_room(Some(0));
        let client = sender(&port);
        client.write(b"a", Pacing::default());
        drop(client.request(BREAK));
        drop(client);
        sleep(SECOND).await;
        fake.make_room(None);
        sleep(SECOND).await;
        assert_eq!(fake.wire.take(), "a<>");
    });
}

#[test]
fn a_long_queue_is_named_to_those_behind_it_and_only_its_owner_cancels_it() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        fake.capabilities.update(|c| Capabilities {
            has_baud_rate: true,
            ..c
        });
        fake.make_room(Some(0));
        let (owner, other) = (sender(&port), sender(&port));
        owner.write(&[b'x'; 9600], Pacing::default());
        assert_eq!(port.busy(), None);
        sleep(SECOND / 2).await;
        let expected = Busy::Input {
            bytes: 9600,
            seconds: Some(10),
            owner: owner.label().into(),
        };
        assert_eq!(port.busy_ahead_of(&other), Some(expected));
        assert_eq!(port.busy_ahead_of(&owner), None);

        let spared = port.cancel(|client| client.id() == other.id(), "no").spared;
        assert_eq!((spared.is_some(), ledger(&port)), (true, [0, 0, 9600]));
        let bytes = port.cancel(|client| client.id() == owner.id(), "no").bytes;
        assert_eq!(
            (bytes, ledger(&port), port.busy()),
            (9600, [0, 9600, 0], None)
        );
    });
}

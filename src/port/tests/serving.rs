//! BREAKs, line changes and reading, on a device that is open.

use std::rc::Rc;

use tokio::time::{Instant, sleep};

use crate::device::Capabilities;
use crate::error::Error;
use crate::line::{BreakLength, Change, Errors, Flow, Settings};
use crate::port::testing::{self, Fake, SECOND, admin, run, sender};
use crate::port::{Action, Event, Layer, Next, Pacing, Port, Role, State};

async fn start(flow: Flow) -> (Rc<Port>, Rc<Fake>) {
    testing::start(|config| config.settings.flow = flow).await
}

#[test]
fn a_panic_in_one_ports_task_spares_the_others_and_the_port_comes_back() {
    run(async {
        let ((victim, faulty), (other, sound)) = (start(Flow::None).await, start(Flow::None).await);
        let seat = victim.attach(admin(), true, false).unwrap();
        faulty.panic();
        sleep(SECOND / 10).await;
        assert!(
            victim
                .absence()
                .unwrap()
                .message()
                .contains("internal error")
        );
        sender(&other).write(b"fine", Pacing::default());
        sleep(SECOND).await;
        seat.write(b"back", Pacing::default());
        sleep(SECOND).await;
        assert_eq!(
            (sound.wire.take(), faulty.wire.take()),
            ("fine".into(), "back".into())
        );
    });
}

#[test]
fn a_break_waits_for_earlier_output_and_is_refused_if_that_is_stuck() {
    run(async {
        let (port, fake) = start(Flow::None).await;
        let sender = sender(&port);
        fake.unsent.set(5);
        let refusal = sender.request(Action::Break(BreakLength::MIN)).await;
        assert!(refusal.unwrap_err().message().contains("stuck"));

        let sending = sender.request(Action::Break(BreakLength::MIN));
        sleep(SECOND).await;
        assert_eq!(*fake.wire.borrow(), "");
        fake.unsent.set(0);
        assert_eq!((sending.await, fake.wire.take()), (Ok(()), "<>".into()));
    });
}

#[test]
fn a_clients_own_break_keeps_others_out_and_ends_after_three_seconds() {
    run(async {
        let (port, fake) = start(Flow::None).await;
        let (breaker, other) = (sender(&port), sender(&port));
        breaker.request(Action::BreakOn).await.unwrap();
        let start = Instant::now();
        let typing = other.request(Action::Data(b"hi".into(), Pacing::default()));
        typing.await.unwrap();
        assert_eq!(
            (start.elapsed().as_secs(), fake.wire.take()),
            (3, "<>hi".into())
        );
    });
}

#[test]
fn a_change_that_the_driver_refuses_leaves_the_line_as_it_was() {
    run(async {
        let (port, _) = start(Flow::None).await;
        let change = Change {
            baud: Some(1),
            ..Change::default()
        };
        let outcome = sender(&port)
            .request(Action::Line(change, Layer::Admin))
            .await;
        assert_eq!(outcome, Err(Error::invalid("too slow")));
        assert_eq!(
            (port.settings(), port.state()),
            (Settings::default(), State::Up)
        );
    });
}

#[test]
fn only_a_lossless_client_on_a_line_with_flow_control_holds_the_device_for_long() {
    for (role, flow, is_held) in [
        (Role::LosslessClient, Flow::RtsCts, true),
        (Role::LosslessClient, Flow::None, false),
        (Role::Client, Flow::RtsCts, false),
    ] {
        run(async {
            let (port, fake) = start(flow).await;
            let stalled = port.cursor(role);
            fake.print(vec![b'x'; 5 << 20]);
            sleep(SECOND / 10).await;
            assert_eq!(fake.to_print.borrow().len(), 1 << 20);
            sleep(SECOND).await;
            assert_eq!(
                (!fake.to_print.borrow().is_empty(), stalled.overrun() > 0),
                (is_held, !is_held)
            );
        });
    }
}

#[test]
fn many_framing_errors_are_counted_and_blamed_on_the_baud_rate() {
    run(async {
        let (port, fake) = start(Flow::None).await;
        let cursor = port.cursor(Role::Scanner);
        sleep(SECOND).await;
        fake.errors.set(Errors {
            framing: 50,
            parity: 2,
            overrun: 1,
        });
        fake.print("x");
        assert_eq!(cursor.next(&mut Vec::new()).await, Next::Data);
        let Next::Event(event, _) = cursor.next(&mut Vec::new()).await else {
            panic!("no event");
        };
        let text = "line errors: 50 framing, 2 parity, 1 overrun (the baud rate is likely wrong)";
        assert_eq!(event.to_string(), text);
        assert_eq!(port.fresh_counters().line_errors.framing, 50);
    });
}

#[test]
fn a_driver_that_would_drop_output_is_never_left_unread() {
    run(async {
        let (port, fake) = start(Flow::RtsCts).await;
        fake.capabilities.update(|c| Capabilities {
            can_be_paused: false,
            ..c
        });
        let stalled = port.cursor(Role::LosslessClient);
        fake.print(vec![b'x'; 5 << 20]);
        sleep(SECOND / 10).await;
        assert!(fake.to_print.borrow().is_empty() && stalled.overrun() > 0);
    });
}

#[test]
fn a_watcher_that_comes_and_goes_cannot_fill_the_log_or_hide_a_writer() {
    run(async {
        let (port, _) = start(Flow::None).await;
        let cursor = port.cursor(Role::Scanner);
        for _ in 0..500 {
            drop(port.attach(admin(), false, false));
            sleep(SECOND).await;
        }
        drop(port.attach(admin(), true, false));
        let mut counts = (0, 0);
        while let Next::Event(event, _) = cursor.read(1, |_| {}) {
            counts.0 += usize::from(matches!(*event, Event::Attach(_)));
            counts.1 += usize::from(matches!(*event, Event::Leave(..)));
        }
        assert_eq!(counts, (101, 101));
    });
}

#[test]
fn quick_visits_leave_no_backlog_of_hangups() {
    run(async {
        let (port, fake) = testing::start(|config| config.hangup = true).await;
        for _ in 0..60 {
            drop(port.attach(admin(), true, false).unwrap());
        }
        let seat = port.attach(admin(), true, false).unwrap();
        seat.write(b"x", Pacing::default());
        assert!(port.input.queue.borrow().items().count() <= 4);
        sleep(SECOND).await;
        assert!(fake.wire.take().ends_with('x'));
        assert!(port.settings().dtr);
    });
}

//! The port's task against a scripted device, on a paused clock.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::LocalSet;
use tokio::time::{Instant, sleep};

use super::*;
use crate::auth::{Via, Who};
use crate::device::{Arrival, Opened};
use crate::line::{Change, Flow};
use crate::sys::LocalFuture;

const SECOND: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Fake {
    /// What it was given, with BREAK as `<` and `>`.
    wire: RefCell<String>,
    /// How many bytes it has yet to print.
    to_print: Cell<usize>,
    unsent: Cell<usize>,
    errors: Cell<Errors>,
    must_panic: Cell<bool>,
    task: Waiter,
}

impl Fake {
    fn print(&self, count: usize) {
        self.to_print.set(count);
        self.task.wake();
    }
}

impl Device for Fake {
    fn name(&self) -> String {
        "fake".into()
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        self.task.register(cx);
        assert!(!self.must_panic.take(), "a fault that the test asked for");
        let count = self.to_print.get().min(4096);
        if count == 0 {
            return Poll::Pending;
        }
        self.to_print.update(|left| left - count);
        deliver(Arrival::Data(&[b'x'; 4096][..count]));
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.wire
            .borrow_mut()
            .push_str(&String::from_utf8_lossy(bytes));
        Poll::Ready(Ok(bytes.len()))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Outcome> {
        self.wire.borrow_mut().push(if on { '<' } else { '>' });
        Box::pin(async { Ok(()) })
    }

    fn apply(&self, _: Settings, new: Settings) -> LocalFuture<'_, Outcome> {
        Box::pin(async move {
            if new.baud == 1 {
                Err("too slow".into())
            } else {
                Ok(())
            }
        })
    }

    fn unsent(&self) -> usize {
        self.unsent.get()
    }

    fn take_errors(&self) -> Option<Errors> {
        Some(self.errors.take())
    }
}

async fn start(flow: Flow) -> (Rc<Port>, Rc<Fake>) {
    let mut config = PortConfig::new("p", DeviceSpec::Demo);
    config.settings.flow = flow;
    let (port, fake) = (
        Port::new(Arc::new(config), Rc::default()),
        Rc::<Fake>::default(),
    );
    let device = fake.clone();
    tokio::task::spawn_local(port.clone().run(move |_, _| {
        std::future::ready(Ok(Opened {
            device: device.clone(),
            inherited: false,
            replaced: false,
        }))
    }));
    port.settled().await;
    (port, fake)
}

fn sender(port: &Rc<Port>) -> Sender {
    port.sender(Who::local(Via::Admin(0)))
}

/// Runs a test in which local tasks can be spawned, and sleeping takes no time.
fn run(test: impl Future<Output = ()>) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_time().start_paused(true).build().unwrap();
    LocalSet::new().block_on(&runtime, test);
}

#[test]
fn a_panic_in_one_ports_task_spares_the_others_and_the_port_comes_back() {
    run(async {
        let ((victim, faulty), (other, sound)) = (start(Flow::None).await, start(Flow::None).await);
        let seat = victim
            .attach(Who::local(Via::Admin(0)), true, false)
            .unwrap();
        faulty.must_panic.set(true);
        faulty.task.wake();
        sleep(SECOND / 10).await;
        assert!(victim.absence().unwrap().contains("internal error"));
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
        assert!(refusal.unwrap_err().contains("stuck"));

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
        assert_eq!(outcome, Err("too slow".into()));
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
            fake.print(5 << 20);
            sleep(SECOND / 10).await;
            assert_eq!(fake.to_print.get(), 1 << 20);
            sleep(SECOND).await;
            assert_eq!(
                (fake.to_print.get() > 0, stalled.overrun() > 0),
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
        fake.print(1);
        assert_eq!(cursor.next(&mut Vec::new()).await, Next::Data);
        let Next::Event(event, _) = cursor.next(&mut Vec::new()).await else {
            panic!("no event");
        };
        let text = "line errors: 50 framing, 2 parity, 1 overrun (the baud rate is likely wrong)";
        assert_eq!(event.to_string(), text);
        assert_eq!(port.fresh_counters().line_errors.framing, 50);
    });
}

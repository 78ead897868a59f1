//! When the device is opened and closed, and what is said of that.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::config::{DeviceSpec, PortConfig};
use crate::device::Obstacle;
use crate::error::Kind;
use crate::line::BreakLength;
use crate::port::testing::*;
use crate::port::{Action, Port, State};

async fn start_behind(obstacle: Obstacle) -> (Rc<Port>, Rc<Fake>) {
    let fake = Rc::<Fake>::default();
    fake.obstacle.set(Some(obstacle));
    let config = Arc::new(PortConfig::new("p", DeviceSpec::Demo));
    (start_on(config, &fake).await, fake)
}

#[test]
fn the_kind_of_a_failure_sets_the_pauses_between_tries() {
    for (obstacle, expected) in [
        (Obstacle::Unready, [10, 20, 40, 80, 160, 320, 500]),
        (Obstacle::Busy, [500; 7]),
        (
            Obstacle::Unreachable,
            [500, 1000, 2000, 2000, 2000, 2000, 2000],
        ),
        (Obstacle::Refused, [500, 1000, 2000, 4000, 8000, 8000, 8000]),
    ] {
        run(async {
            let (_port, fake) = start_behind(obstacle).await;
            sleep(60 * SECOND).await;
            let tries = fake.tries.take();
            let pauses = tries.windows(2).map(|two| (two[1] - two[0]).as_millis());
            assert_eq!(Vec::from_iter(pauses.take(7)), expected, "{obstacle:?}");
        });
    }
}

#[test]
fn an_absent_device_is_not_polled_and_is_opened_as_it_appears() {
    run(async {
        let (port, fake) = start_behind(Obstacle::Absent).await;
        sleep(3600 * SECOND).await;
        assert_eq!(fake.tries.borrow().len(), 1);
        fake.plug_in();
        settle().await;
        assert_eq!(port.state(), State::Up);
    });
}

#[test]
fn acquire_and_a_reload_cut_a_long_pause_short() {
    run(async {
        let (port, fake) = start_behind(Obstacle::Absent).await;
        port.reconfigure(Arc::new((*port.config()).clone()));
        port.announce_reload();
        settle().await;
        assert_eq!(fake.tries.borrow().len(), 1, "the config is the same");
        let mut config = (*port.config()).clone();
        config.settings.baud = 300;
        port.reconfigure(Arc::new(config));
        port.announce_reload();
        settle().await;
        assert_eq!(fake.tries.borrow().len(), 2);
        fake.obstacle.set(None);
        assert_eq!(port.acquire().await, Ok(State::Up));
    });
}

#[test]
fn a_release_and_an_acquire_that_arrive_together_leave_the_port_up() {
    run(async {
        let (port, _) = start(|_| {}).await;
        let (released, acquired) = tokio::join!(biased; port.release(), port.acquire());
        assert_eq!(released.unwrap_err().message(), "p is up");
        assert_eq!((acquired, port.state()), (Ok(State::Up), State::Up));
    });
}

#[test]
fn a_device_is_said_to_be_released_only_once_it_is_closed() {
    run(async {
        let (port, fake) = start(|_| {}).await;
        fake.closing_takes.set(5 * SECOND);
        let start = Instant::now();
        assert_eq!(
            (port.release().await, start.elapsed()),
            (Ok(()), 5 * SECOND)
        );

        port.acquire().await.unwrap();
        fake.closing_takes.set(Duration::MAX);
        assert_eq!(port.release().await.unwrap_err().kind(), Kind::TimedOut);
        assert!(port.absence().unwrap().message().contains("not closed"));
    });
}

#[test]
fn a_break_that_a_release_cuts_short_is_not_reported_as_unsent() {
    run(async {
        let (port, _) = start(|_| {}).await;
        let sending = sender(&port).request(Action::Break(BreakLength::MAX));
        sleep(SECOND).await;
        port.release().await.unwrap();
        assert_eq!(
            (sending.await, port.fresh_counters().breaks_sent),
            (Ok(()), 1)
        );
    });
}

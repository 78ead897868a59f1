//! Sessions over a scripted wire and device, on a paused clock.

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::task::{Context, Poll};

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use super::parts::Ending;
use super::{AttachOptions, Kind, Session, Wire};
use crate::port::testing::{SECOND, admin, run, settle};
use crate::service::testing::{Rack, user};
use crate::sys::Waiter;

const TERMINAL: Kind = Kind::Terminal { utf8: true };

/// The client's end of the wire.
#[derive(Default)]
struct Peer {
    typed: RefCell<Vec<u8>>,
    has_closed: Cell<bool>,
    has_stopped_reading: Cell<bool>,
    screen: RefCell<Vec<u8>>,
    /// How many bytes each write had.
    packets: RefCell<Vec<usize>>,
    task: Waiter,
}

impl Peer {
    async fn press(&self, keys: &str) {
        self.typed.borrow_mut().extend(keys.bytes());
        self.task.wake();
        settle().await;
    }

    fn close(&self) {
        self.has_closed.set(true);
        self.task.wake();
    }

    fn read(&self) -> String {
        String::from_utf8(self.screen.take()).unwrap()
    }
}

struct Scripted(Rc<Peer>, Vec<u8>);

impl Wire for Scripted {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        self.0.task.register(cx);
        match self.0.typed.take() {
            none if none.is_empty() && self.0.has_closed.get() => return Poll::Ready(Ok(false)),
            none if none.is_empty() => return Poll::Pending,
            keys => session.typed(&keys),
        }
        Poll::Ready(Ok(true))
    }

    fn send(&mut self, data: &[u8]) {
        self.1.extend(data);
    }

    fn poll_flush(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.0.has_stopped_reading.get() && !self.1.is_empty() {
            return Poll::Pending;
        }
        self.0
            .packets
            .borrow_mut()
            .extend(Some(self.1.len()).filter(|&size| size > 0));
        self.0.screen.borrow_mut().append(&mut self.1);
        Poll::Ready(Ok(()))
    }

    fn backlog(&self) -> usize {
        self.1.len()
    }

    fn has_closed(&mut self, _: &mut Session, _: bool) -> bool {
        self.0.has_closed.get()
    }
}

async fn attach(rack: &Rack, name: &str, kind: Kind) -> (Rc<Peer>, JoinHandle<Ending>) {
    let options = AttachOptions::default();
    let session = Session::begin(&rack.service, &rack.port, user(name), kind, options).unwrap();
    let peer = Rc::<Peer>::default();
    let mut wire = Scripted(peer.clone(), Vec::new());
    let running = tokio::task::spawn_local(async move { session.run(&mut wire).await });
    settle().await;
    (peer, running)
}

#[test]
fn the_idle_timeout_counts_from_the_last_byte_either_way() {
    run(async {
        let rack = Rack::start("idle_timeout = '10m'").await;
        let since = Instant::now();
        let (peer, running) = attach(&rack, "write", Kind::Telnet).await;
        sleep(500 * SECOND).await;
        peer.press("x").await;
        sleep(500 * SECOND).await;
        rack.fake.print("y");
        let reason = running.await.unwrap().reason;
        assert_eq!(
            (&*reason, since.elapsed().as_secs()),
            ("idle for 10m", 1600)
        );
    });
}

#[test]
fn transparency_lasts_through_a_transfer_and_ends_after_ten_idle_seconds() {
    run(async {
        let rack = Rack::start("").await;
        let (peer, _running) = attach(&rack, "write", TERMINAL).await;
        peer.press("\x14x").await;
        for _ in 0..5 {
            sleep(9 * SECOND).await;
            peer.press("\x14q").await;
        }
        let (other, _running) = attach(&rack, "other", Kind::Telnet).await;
        other.press("noise").await;
        assert!(other.read().contains("input was dropped: ssh write@"));
        // A console's chatter is no transfer.
        sleep(9 * SECOND).await;
        rack.fake.print("tick");
        assert!(!peer.read().contains("no longer"));
        sleep(2 * SECOND).await;
        assert!(peer.read().contains("no longer transparent"));
        other.press("mine").await;
        assert_eq!(rack.fake.wire.take(), "\x14q".repeat(5) + "mine");
    });
}

#[test]
fn after_its_input_ends_a_script_gets_output_until_silence_and_a_person_for_ten_seconds() {
    for (kind, seconds) in [(Kind::Stream, 32), (Kind::Telnet, 10)] {
        run(async {
            let rack = Rack::start("").await;
            let (peer, running) = attach(&rack, "write", kind).await;
            let since = Instant::now();
            peer.close();
            let fake = rack.fake.clone();
            tokio::task::spawn_local(async move {
                for _ in 0..30 {
                    sleep(SECOND).await;
                    fake.print(".");
                }
            });
            assert!(!running.await.unwrap().is_fault);
            assert_eq!(since.elapsed().as_secs(), seconds);
        });
    }
}

#[test]
fn a_client_that_reads_nothing_is_closed_after_ten_minutes() {
    run(async {
        let rack = Rack::start("").await;
        let (peer, running) = attach(&rack, "read", Kind::Stream).await;
        peer.has_stopped_reading.set(true);
        rack.fake.print("unread");
        sleep(599 * SECOND).await;
        assert_eq!(rack.port.clients().len(), 1);
        assert_eq!(running.await.unwrap().reason, "it read nothing for 600 s");
        assert_eq!(rack.port.fresh_counters().skipped_bytes, 6);
    });
}

#[test]
fn whoever_types_behind_a_sequence_is_told_once_and_its_owner_can_cancel_it() {
    run(async {
        let rack = Rack::start("").await;
        let (owner, _one) = attach(&rack, "other", TERMINAL).await;
        let (typist, _two) = attach(&rack, "write", TERMINAL).await;
        owner.press("\x14eboot\r").await;
        typist.read();
        typist.press("a").await;
        typist.press("b").await;
        let sequence =
            "sequence boot of ssh other@10.0.0.7:5000 is at step 1 of 2 (expect 'login')";
        assert_eq!(
            typist.read(),
            format!("[rackline: your input waits: {sequence}]\r\n")
        );
        typist.press("\x14w").await;
        assert!(typist.read().contains(sequence));
        assert!(
            attach(&rack, "read", TERMINAL)
                .await
                .0
                .read()
                .contains(sequence)
        );

        owner.press("\x14c").await;
        assert!(owner.read().contains("[rackline: cancelled sequence boot]"));
        assert_eq!(rack.fake.wire.take(), "ab");
    });
}

#[test]
fn a_menu_command_that_waits_is_withdrawn_when_its_client_quits_or_closes() {
    for last_keys in ["\x14q", ""] {
        run(async {
            let rack = Rack::start("").await;
            let _ = timeout(SECOND, rack.call(admin(), "run p boot")).await;
            let (peer, _running) = attach(&rack, "all", TERMINAL).await;
            peer.press(&format!("\x14s300\r\x14egreet\r\x14b{last_keys}"))
                .await;
            peer.close();
            sleep(SECOND).await;
            rack.fake.print("login");
            sleep(60 * SECOND).await;
            let line = (rack.fake.wire.take(), rack.port.settings().baud);
            assert_eq!(line, ("root<>".into(), 9600));
        });
    }
}

#[test]
fn cancel_disconnects_nobody() {
    run(async {
        let rack = Rack::start("").await;
        rack.fake.make_room(Some(0));
        let (peer, running) = attach(&rack, "write", Kind::Stream).await;
        peer.press("dropped").await;
        rack.call(admin(), "cancel p").await.unwrap();
        rack.fake.make_room(None);
        peer.press("kept").await;
        assert_eq!(
            (running.is_finished(), rack.fake.wire.take()),
            (false, "kept".into())
        );
    });
}

#[test]
fn the_banner_says_when_the_device_last_printed_and_how_to_see_it() {
    run(async {
        let rack = Rack::start("").await;
        let (first, _running) = attach(&rack, "read", TERMINAL).await;
        assert!(
            first
                .read()
                .contains("; no output since the port was started;")
        );
        rack.fake.print("panic\r\n");
        settle().await;
        let banner = attach(&rack, "read", TERMINAL).await.0.read();
        assert!(banner.contains("s ago, ^T r shows it;"), "{banner}");
    });
}

const DRAWN: &str = "\x1b[2J\x1b[5;1HBoot order";

#[test]
fn a_notice_stands_over_a_drawn_screen_for_two_seconds() {
    run(async {
        let rack = Rack::start("").await;
        let (peer, _running) = attach(&rack, "write", TERMINAL).await;
        rack.fake.print(DRAWN);
        sleep(10 * SECOND).await;
        peer.read();
        let _other = attach(&rack, "other", Kind::Telnet).await;
        sleep(SECOND).await;
        assert!(peer.read().contains("other@"));
        sleep(SECOND / 2).await;
        assert_eq!(peer.read(), "");
        sleep(SECOND).await;
        let painted = peer.read();
        assert!(painted.contains("Boot order") && !painted.contains("other@"));
        assert_eq!(rack.fake.wire.take(), "");
    });
}

#[test]
fn the_typists_terminal_answers_a_query_and_another_only_if_it_does_not() {
    run(async {
        let rack = Rack::start("").await;
        let (typist, _running) = attach(&rack, "write", TERMINAL).await;
        let (other, _running) = attach(&rack, "other", TERMINAL).await;
        typist.press("x").await;
        for (answer, expected) in [("\x1b[1;1R", "\x1b[1;1R"), ("", "\x1b[2;2R")] {
            rack.fake.wire.take();
            rack.fake.print("\x1b[6n");
            settle().await;
            other.press("\x1b[2;2R").await;
            typist.press(answer).await;
            sleep(SECOND).await;
            assert_eq!(rack.fake.wire.take(), expected);
        }
    });
}

#[test]
fn a_pipe_stays_transparent_however_long_it_is_idle() {
    run(async {
        let rack = Rack::start("").await;
        let options = AttachOptions::default();
        let session = Session::begin(
            &rack.service,
            &rack.port,
            user("write"),
            Kind::Pipe,
            options,
        );
        let mut session = session.unwrap();
        session.go_transparent().unwrap();
        let mut wire = Scripted(Rc::default(), Vec::new());
        let _running = tokio::task::spawn_local(async move { session.run(&mut wire).await });
        sleep(600 * SECOND).await;
        assert!(rack.port.transfer_conflict().is_err());
    });
}

/// The sizes of the packets that carry a frame which comes a byte a millisecond.
fn packets_of_a_slow_frame(keys: &'static str, length: usize) -> Vec<usize> {
    let packets = RefCell::default();
    run(async {
        let rack = Rack::start(keys).await;
        let (peer, _running) = attach(&rack, "write", Kind::Stream).await;
        for _ in 0..length {
            rack.fake.print("x");
            settle().await;
        }
        sleep(SECOND / 100).await;
        packets.replace(peer.packets.take());
    });
    packets.take()
}

#[test]
fn a_slow_frame_is_one_packet_only_with_gather_and_within_its_bounds() {
    assert_eq!(packets_of_a_slow_frame("", 13), [1; 13]);
    assert_eq!(packets_of_a_slow_frame("gather = 'auto'", 13), [13]);
    assert_eq!(
        packets_of_a_slow_frame("gather = '5ms'\ngather_max_size = 5", 13),
        [5, 5, 3]
    );
    assert_eq!(
        packets_of_a_slow_frame("gather = '1s'\ngather_until = 'xxxx'", 13),
        [4; 3]
    );
    let bounded = packets_of_a_slow_frame("gather = '1s'\ngather_max_delay = '8ms'", 100);
    assert!(
        bounded.iter().sum::<usize>() == 100
            && bounded[1..bounded.len() - 1]
                .iter()
                .all(|size| (7..=10).contains(size)),
        "{bounded:?}"
    );
}

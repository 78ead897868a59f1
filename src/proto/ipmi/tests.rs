//! Timers, flow control and forgeries, with a scripted BMC. `tests/test_ipmi*.py` has real peers.

use std::time::{Duration, Instant};

use super::command::Privilege;
use super::crypto::{Keys, Random, Suite};
use super::exchange::Exchange;
use super::login::{Fault, Login};
use super::packet::{self, COMMAND, OPEN_SESSION, Packet, SOL};
use super::session::Session;
use super::sol::{Output, Sol};

const OUR_ID: [u8; 4] = *b"ours";
const NACK: u8 = 0x40;

fn keys(id: u8) -> Keys {
    Keys::derive(Suite::choices(Some(id))[0], b"session key")
}

fn data(bytes: &[u8]) -> Output {
    Output::Data(bytes.into())
}

struct Bmc {
    session: Session,
    now: Instant,
    number: u32,
}

impl Bmc {
    /// SOL is active, and takes four bytes in a packet. Nothing has been answered yet.
    fn fresh() -> Self {
        let (now, random) = (Instant::now(), Random::new([1; 32]));
        let mut session = Session::new(keys(17), (OUR_ID, *b"bmc!"), Privilege::User, random, now);
        session.start_sol(Some(8), now);
        Self {
            session,
            now,
            number: 0,
        }
    }

    fn idle(calls_sol_active: bool) -> Self {
        let mut bmc = Self::fresh();
        let [opening, status] = bmc.packets().try_into().unwrap();
        assert_eq!(opening.payload, [1, 0, 0, 0]);
        bmc.say(&[0, 1, 0, 0]);
        bmc.tell_status(&status, calls_sol_active);
        bmc
    }

    fn sol(&mut self) -> &mut Sol {
        self.session.sol().unwrap()
    }

    fn packet(&mut self, kind: u8, payload: &[u8]) -> Packet {
        self.number += 1;
        Packet {
            kind,
            session: OUR_ID,
            number: self.number,
            payload: payload.into(),
        }
    }

    fn deliver(&mut self, packet: Packet) {
        let datagram = packet.seal(&keys(17), &mut Random::new([2; 32]));
        self.session.receive(&datagram, self.now);
    }

    fn say(&mut self, payload: &[u8]) {
        let packet = self.packet(SOL, payload);
        self.deliver(packet);
    }

    fn tell_status(&mut self, request: &Packet, is_active: bool) {
        let sequence = request.payload[4];
        let reply = [
            0x81,
            7 << 2,
            0,
            0x20,
            sequence,
            0x4a,
            0,
            1,
            is_active.into(),
            0,
            0,
        ];
        let packet = self.packet(COMMAND, &reply);
        self.deliver(packet);
    }

    fn packets(&mut self) -> Vec<Packet> {
        let datagrams = std::iter::from_fn(|| self.session.transmit(self.now));
        datagrams
            .map(|datagram| Packet::unseal(&datagram, &keys(17)).unwrap())
            .collect()
    }

    fn payloads(&mut self) -> Vec<Vec<u8>> {
        self.packets()
            .into_iter()
            .map(|packet| packet.payload)
            .collect()
    }

    fn wait(&mut self) {
        self.now = self.session.deadline().unwrap();
    }

    /// Answers keepalives with `status`, if at all, for at most an hour. Returns the seconds until a loss.
    fn run(&mut self, status: Option<bool>) -> Option<u64> {
        let start = self.now;
        while self.now < start + Duration::from_secs(3600) {
            for packet in self.packets() {
                if let (COMMAND, Some(is_active)) = (packet.kind, status) {
                    self.tell_status(&packet, is_active);
                }
            }
            if self.session.loss().is_some() {
                return Some((self.now - start).as_secs());
            }
            self.wait();
        }
        None
    }
}

#[test]
fn keepalives_hold_an_idle_session_and_show_a_dead_bmc_within_20_s() {
    let mut bmc = Bmc::idle(true);
    assert_eq!(bmc.run(Some(true)), None);
    assert_eq!(bmc.number, 2 + 359);
    assert_eq!(Bmc::idle(true).run(None), Some(20));
    assert_eq!(Bmc::fresh().run(None), Some(10));
}

#[test]
fn sol_that_ends_without_a_word_is_noticed_unless_the_bmc_never_called_it_active() {
    assert_eq!(Bmc::idle(true).run(Some(false)), Some(10));
    assert_eq!(Bmc::idle(false).run(Some(false)), None);
}

#[test]
fn input_that_is_never_acknowledged_ends_the_session_but_an_ignored_opening_does_not() {
    let mut bmc = Bmc::fresh();
    assert_eq!(bmc.run(Some(true)), None);
    bmc.sol().write(b"x");
    assert_eq!(bmc.run(Some(true)), Some(20));
    assert_eq!(bmc.sol().unsent(), 1);
}

#[test]
fn a_packet_is_repeated_as_it_was_and_what_was_left_of_it_gets_a_new_number() {
    let mut bmc = Bmc::idle(true);
    bmc.sol().write(b"abc");
    assert_eq!(bmc.payloads(), [b"\x02\0\0\0abc"]);
    bmc.sol().write(b"defg");
    bmc.wait();
    assert_eq!(bmc.payloads(), [b"\x02\0\0\0abc"]);
    bmc.say(&[0, 2, 1, 0]);
    bmc.say(&[0, 2, 1, 0]);
    assert_eq!(bmc.payloads(), [b"\x03\0\0\0bcde"]);
    assert_eq!((bmc.sol().discard(), bmc.sol().unsent()), (2, 4));
    bmc.say(&[0, 3, 200, 0]);
    assert_eq!(bmc.sol().unsent(), 0);
}

#[test]
fn a_nack_holds_input_until_the_bmc_resumes_or_a_pause_has_passed() {
    let mut bmc = Bmc::idle(true);
    bmc.sol().write(b"abcd");
    bmc.packets();
    bmc.say(&[0, 2, 1, NACK]);
    assert!(bmc.packets().is_empty());
    bmc.say(&[0, 2, 0, 0]);
    assert_eq!(bmc.payloads(), [b"\x03\0\0\0bcd"]);
    bmc.say(&[0, 3, 0, NACK]);
    assert!(bmc.packets().is_empty());
    bmc.wait();
    assert_eq!(bmc.payloads(), [b"\x04\0\0\0bcd"]);
    bmc.say(&[0, 4, 0, NACK]);
    bmc.say(&[0, 4, 2, 0]);
    assert_eq!(bmc.payloads(), [b"\x05\0\0\0d"]);
}

#[test]
fn output_is_delivered_once_though_it_is_repeated_grows_or_comes_late() {
    let mut bmc = Bmc::idle(true);
    let first = bmc.packet(SOL, b"\x0f\0\0\0ab");
    bmc.deliver(first.clone());
    bmc.packets();
    bmc.deliver(first.clone());
    assert_eq!(bmc.payloads(), [[0, 15, 2, 0]]);
    bmc.say(b"\x0f\0\0\0abc");
    assert_eq!(bmc.payloads(), [[0, 15, 3, 0]]);
    bmc.say(b"\x01\0\0\0d");
    bmc.deliver(first);
    assert_eq!(
        bmc.sol().take_output(),
        [data(b"ab"), data(b"c"), data(b"d")]
    );
}

#[test]
fn output_that_the_bmc_lost_shows_as_a_gap() {
    let mut bmc = Bmc::idle(true);
    for payload in [
        b"\x01\0\0\0a",
        b"\x03\0\0\0b",
        b"\x04\0\0\x08c",
        b"\x04\0\0\x08c",
    ] {
        bmc.say(payload);
    }
    let skipped = Output::Gap("the BMC gave up sending some output");
    let overrun = Output::Gap("the BMC's buffer ran over");
    assert_eq!(
        bmc.sol().take_output(),
        [data(b"a"), skipped, data(b"b"), overrun, data(b"c")]
    );
}

#[test]
fn only_a_packet_with_all_the_protection_of_its_suite_is_read() {
    let packet = Bmc::fresh().packet(SOL, b"\x01\0\0\0secret");
    let seal = |id| packet.clone().seal(&keys(id), &mut Random::new([3; 32]));
    for id in [17, 3, 2, 1] {
        assert_eq!(Packet::unseal(&seal(id), &keys(id)).as_ref(), Some(&packet));
        assert_eq!(seal(id).windows(6).any(|part| part == b"secret"), id < 3);
    }
    assert_eq!(Packet::unseal(&seal(2), &keys(3)), None);
    assert_eq!(Packet::unseal(&seal(1), &keys(2)), None);
    for at in 4..seal(17).len() {
        let mut changed = seal(17);
        changed[at] ^= 1;
        assert_eq!(Packet::unseal(&changed, &keys(17)), None);
    }
}

/// The login algorithm of each request to open a session, and how the login ended.
fn log_in(answer: impl Fn(&[u8]) -> Option<Vec<u8>>) -> (Vec<u8>, Option<Fault>) {
    let (mut now, mut asked) = (Instant::now(), Vec::new());
    let mut login = Login::new("admin", b"password", None, [4; 32], now);
    login.receive(&packet::encode_legacy(&[]), now);
    while let Some(deadline) = login.deadline() {
        now = deadline;
        let request = login
            .transmit(now)
            .and_then(|datagram| Packet::decode(&datagram));
        if let Some(request) = request.filter(|request| request.kind == OPEN_SESSION) {
            asked.push(request.payload[12]);
            if let Some(payload) = answer(&request.payload) {
                let datagram = Packet::outside_session(OPEN_SESSION + 1, payload).encode();
                login.receive(&datagram, now);
                login.receive(&datagram, now);
            }
        }
    }
    asked.dedup();
    (asked, login.take_outcome().and_then(Result::err))
}

#[test]
fn suite_3_is_tried_after_17_is_refused_or_ignored() {
    let refuse = |request: &[u8]| Some(vec![request[0], 0x11]);
    assert_eq!(log_in(refuse), (vec![3, 1], Some(Fault::NoSuite)));
    assert_eq!(log_in(|_| None), (vec![3, 1], Some(Fault::NoRmcpPlus)));
}

#[test]
fn a_bmc_cannot_talk_a_login_down_to_a_weak_suite() {
    let outcome = |algorithms: [u8; 3]| {
        let offer = algorithms
            .map(|algorithm| [0, 0, 0, 8, algorithm, 0, 0, 0])
            .concat();
        log_in(|request| Some([&[request[0], 0, 4, 0], &request[4..8], b"bmc!", &offer].concat())).1
    };
    for weak in [[0, 0, 0], [1, 0, 0], [1, 1, 0], [3, 4, 0]] {
        assert_eq!(outcome(weak), Some(Fault::NoSuite));
    }
    assert_eq!(outcome([1, 1, 1]), Some(Fault::NameIgnored));
    assert_eq!(Suite::choices(Some(0)), []);
}

//! What a BMC sends, during a login and inside a session whose keys it has.
#![no_main]

use std::time::{Duration, Instant};

use rackline_fuzz::proto::ipmi::command::Privilege;
use rackline_fuzz::proto::ipmi::crypto::{Keys, Random, Suite};
use rackline_fuzz::proto::ipmi::exchange::Exchange;
use rackline_fuzz::proto::ipmi::login::Login;
use rackline_fuzz::proto::ipmi::packet::{Packet, SOL};
use rackline_fuzz::proto::ipmi::session::{PATIENT, Session};

const SEED: [u8; 32] = [7; 32];
const OUR_ID: [u8; 4] = *b"ours";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[settings, size, ref rest @ ..] = input else {
        return;
    };
    let (id, steps) = ([17, 3, 2, 1][usize::from(settings & 3)], steps(rest));
    match settings & 4 {
        0 => log_in(Some(id).filter(|&id| id != 17), &steps),
        _ => converse(Suite::choices(Some(id))[0], size, &steps),
    }
});

/// Each step is a byte that chooses what happens, a length, and that many bytes.
fn steps(mut input: &[u8]) -> Vec<(u8, &[u8])> {
    let mut steps = Vec::new();
    while let &[choice, length, ref rest @ ..] = input {
        let bytes;
        (bytes, input) = rest.split_at(rest.len().min(length.into()));
        steps.push((choice, bytes));
    }
    steps
}

/// Lets the time pass that the top bits of `choice` give, and returns what is sent then.
fn advance(exchange: &mut impl Exchange, now: &mut Instant, choice: u8) -> Vec<Vec<u8>> {
    *now += Duration::from_millis(u64::from(choice >> 4).pow(3));
    let sent: Vec<_> = std::iter::from_fn(|| exchange.transmit(*now))
        .take(4)
        .collect();
    assert!(sent.len() < 4, "a flood");
    assert!(
        exchange.deadline().is_none_or(|due| due > *now),
        "a busy loop"
    );
    sent
}

fn log_in(cipher: Option<u8>, steps: &[(u8, &[u8])]) {
    let mut now = Instant::now();
    let mut login = Login::new("admin", b"password", cipher, SEED, now);
    let mut our_id = Random::new(SEED).block();
    our_id[0] |= 1;
    for &(choice, bytes) in steps {
        let mut payload = bytes.to_vec();
        if let Some(id) = payload.get_mut(4..8) {
            id.copy_from_slice(&our_id[..4]);
        }
        match choice & 7 {
            0 => login.receive(bytes, now),
            kind => login.receive(&Packet::outside_session(0x10 | kind, payload).encode(), now),
        }
        advance(&mut login, &mut now, choice);
        assert!(
            !matches!(login.take_outcome(), Some(Ok(_))),
            "a login without the password"
        );
    }
}

fn converse(suite: Suite, size: u8, steps: &[(u8, &[u8])]) {
    let (mut now, keys, mut random) = (
        Instant::now(),
        || Keys::derive(suite, b"key"),
        Random::new(SEED),
    );
    let mut session = Session::new(
        keys(),
        (OUR_ID, *b"bmc!"),
        Privilege::User,
        random.clone(),
        now,
    );
    let (keys, activation, mut written) = (keys(), session.activation(), Vec::new());
    session.ask(activation, PATIENT, now);
    for (number, &(choice, bytes)) in (1..).zip(steps) {
        match (choice & 7, session.sol()) {
            (kind @ (0 | 1), _) => {
                let packet = Packet {
                    kind,
                    session: OUR_ID,
                    number,
                    payload: bytes.into(),
                };
                let datagram = packet.clone().seal(&keys, &mut random);
                assert_eq!(Packet::unseal(&datagram, &keys), Some(packet));
                session.receive(&datagram, now);
            }
            (2, _) => {
                assert!(
                    !suite.signs() || Packet::unseal(bytes, &keys).is_none(),
                    "a forgery"
                );
                keys.decrypt(bytes);
                session.receive(bytes, now);
            }
            (_, None) => session.start_sol(Some(size.into()), now),
            (3, Some(sol)) => sol.send_break(),
            (4, Some(sol)) => written.truncate(written.len() - sol.discard()),
            (_, Some(sol)) => written.extend(&bytes[..sol.write(bytes)]),
        }
        if let Some(Some(reply)) = session.take_reply() {
            reply.refusal(activation);
            session.start_sol(reply.sol_payload_size(), now);
        }
        for datagram in advance(&mut session, &mut now, choice) {
            let packet = Packet::unseal(&datagram, &keys).expect("our own packet");
            if let (SOL, Some(sol)) = (packet.kind, session.sol()) {
                let unsent = &written[written.len() - sol.unsent()..];
                assert!(unsent.len() <= 512 && unsent.starts_with(&packet.payload[4..]));
            }
        }
    }
}

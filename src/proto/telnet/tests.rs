use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// What a stream decodes to: data one byte at a time, so that packet borders don't show.
#[derive(Debug, PartialEq)]
enum Seen {
    Byte(u8),
    Other(String),
}

fn server() -> Telnet {
    let mut telnet = Telnet::new(Newlines::Keyboard);
    let options = [(Side::Us, ECHO), (Side::Us, BINARY), (Side::Them, BINARY)];
    telnet.request(&options, &mut Vec::new());
    telnet
}

fn feed(telnet: &mut Telnet, input: &[u8], packet: usize) -> (Vec<Seen>, Vec<u8>) {
    let (mut seen, mut out) = (Vec::new(), Vec::new());
    for packet in input.chunks(packet) {
        telnet.receive(packet, &mut out, &mut |event, _| match event {
            Event::Data(data) => seen.extend(bytes(data)),
            other => seen.push(Seen::Other(format!("{other:?}"))),
        });
    }
    (seen, out)
}

fn bytes(data: &[u8]) -> Vec<Seen> {
    data.iter().copied().map(Seen::Byte).collect()
}

#[test]
fn enter_is_one_cr_in_every_spelling() {
    for packet in [1, 100] {
        let (seen, _) = feed(&mut server(), b"a\r\nb\r\0c\r\r\n\n\r\xff\xff\n", packet);
        assert_eq!(seen, bytes(b"a\rb\rc\r\r\n\r\xff\n"));
    }
}

#[test]
fn a_printer_keeps_cr_lf() {
    let (seen, _) = feed(&mut Telnet::new(Newlines::Printer), b"a\r\nb\r\0", 1);
    assert_eq!(seen, bytes(b"a\r\nb\r"));
}

#[test]
fn a_bare_cr_gets_its_nul_with_the_next_byte() {
    let (mut telnet, mut out) = (server(), Vec::new());
    telnet.send(b"a\r", &mut out);
    assert_eq!(out, b"a\r");
    telnet.send(b"b\r", &mut out);
    telnet.send(b"\n\xff", &mut out);
    assert_eq!(out, b"a\r\0b\r\n\xff\xff");
}

#[test]
fn binary_is_settled_for_each_direction() {
    let mut telnet = server();
    feed(&mut telnet, &[IAC, WILL, BINARY, IAC, DONT, BINARY], 9);
    assert_eq!(feed(&mut telnet, b"\r\n", 9).0, bytes(b"\r\n"));
    let mut out = Vec::new();
    telnet.send(b"\rx", &mut out);
    assert_eq!(out, b"\r\0x");
}

#[test]
fn unknown_options_are_refused_and_refusals_get_no_answer() {
    let input = [IAC, DO, 47, IAC, WILL, 37, IAC, DONT, 47, IAC, WONT, 37];
    let (_, out) = feed(&mut server(), &input, 5);
    assert_eq!(out, [IAC, WONT, 47, IAC, DONT, 37]);
}

#[test]
fn only_a_change_of_state_is_answered() {
    let mut telnet = server();
    let mut answer = |verb| feed(&mut telnet, &[IAC, verb, ECHO], 3).1;
    assert_eq!(answer(DO), b"");
    assert_eq!(answer(DO), b"");
    assert_eq!(answer(DONT), [IAC, WONT, ECHO]);
    assert_eq!(answer(DONT), b"");
    assert_eq!(answer(DO), [IAC, WILL, ECHO]);
}

#[test]
fn a_subnegotiation_past_the_limit_is_dropped_and_not_stored() {
    for (length, events) in [(MAX_SUBNEGOTIATION, 1), (MAX_SUBNEGOTIATION + 1, 0)] {
        let mut input = Vec::new();
        subnegotiate(NAWS, &vec![IAC; length], &mut input);
        assert_eq!(feed(&mut server(), &input, 7).0.len(), events);
    }
    let mut telnet = server();
    feed(&mut telnet, &[IAC, SB], 2);
    feed(&mut telnet, &vec![1; 1 << 20], 1000);
    assert!(telnet.subnegotiation.len() <= MAX_SUBNEGOTIATION + 2);
    assert_eq!(feed(&mut telnet, &[IAC, SE, b'x'], 3).0, bytes(b"x"));
}

#[test]
fn a_synch_drops_data_but_not_commands() {
    let mut telnet = server();
    telnet.begin_synch();
    let (seen, _) = feed(&mut telnet, &[b'a', IAC, IP, IAC, EC, IAC, DM, b'b'], 8);
    assert_eq!(seen, [Seen::Other("Interrupt".into()), Seen::Byte(b'b')]);
}

/// Bytes that are mostly protocol, so that every state is reached.
fn protocol_bytes() -> impl Strategy<Value = Vec<u8>> {
    let special = prop::sample::select(vec![0, 1, b'\r', b'\n']);
    let byte = prop_oneof![Just(IAC), SE..=IAC, special, any::<u8>()];
    prop::collection::vec(byte, 0..300)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(854),
        failure_persistence: None,
        cases: 1000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn events_do_not_depend_on_packet_borders(input in protocol_bytes(), packet in 1..20usize) {
        prop_assert_eq!(feed(&mut server(), &input, packet), feed(&mut server(), &input, 1000));
    }

    #[test]
    fn binary_data_passes_unchanged(data in protocol_bytes(), packet in 1..20usize) {
        let (mut telnet, mut wire) = (server(), Vec::new());
        feed(&mut telnet, &[IAC, WILL, BINARY, IAC, DO, BINARY], 6);
        telnet.send(&data, &mut wire);
        prop_assert_eq!(feed(&mut telnet, &wire, packet).0, bytes(&data));
    }

    #[test]
    fn text_survives_the_network_virtual_terminal(data in protocol_bytes(), packet in 1..20usize) {
        let (mut sender, mut wire) = (server(), Vec::new());
        data.chunks(packet).for_each(|chunk| sender.send(chunk, &mut wire));
        prop_assert_eq!(feed(&mut Telnet::new(Newlines::Printer), &wire, 3).0, bytes(&data));
    }

    #[test]
    fn negotiation_never_grows_or_loops(verbs in prop::collection::vec((WILL..=DONT, 0..4u8), 0..30)) {
        let mut engines = [server(), server()];
        let mut wire: Vec<u8> = verbs.iter().flat_map(|&(verb, option)| [IAC, verb, option]).collect();
        // A verb that contradicts the one before it is answered, as RFC 1143 requires; what
        // matters is that no exchange grows.
        for turn in 0..8 {
            let answer = feed(&mut engines[turn % 2], &wire, 1000).1;
            prop_assert!(answer.len() <= wire.len());
            wire = answer;
        }
        // A peer that merely agrees with everything ends the exchange.
        let mut wire = verbs.first().map_or(Vec::new(), |&(verb, option)| vec![IAC, verb, option]);
        let mut telnet = server();
        for _ in 0..2 {
            wire = feed(&mut telnet, &wire, 3).1;
            if let [_, verb, _] = &mut wire[..] {
                *verb = match *verb { WILL => DO, WONT => DONT, DO => WILL, _ => WONT };
            }
        }
        prop_assert!(wire.is_empty());
    }
}

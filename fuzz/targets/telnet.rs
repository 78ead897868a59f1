//! The telnet engine, NEW-ENVIRON and the check for browsers.
#![no_main]

use rackline_fuzz::proto::telnet::{self, Event, Newlines, Side, Telnet};
use rackline_fuzz::proto::web::{self, Verdict};
use rackline_fuzz::proto::{Window, environ};
use rackline_fuzz::{Stream, heap};

const MAX_SUBNEGOTIATION: usize = 4096;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(stream) = Stream::new(input) else {
        return;
    };
    cuts_do_not_matter(&stream);
    what_is_sent_arrives(&stream);
    any_user_name_arrives(&stream.bytes);
    a_verdict_is_final(&stream.bytes);
});

#[derive(Debug, PartialEq)]
enum Seen {
    Data(Vec<u8>),
    Subnegotiation(u8, Vec<u8>),
    Settled(Side, u8, bool),
    Other(String),
}

/// An engine that refuses, accepts or requests each option, as two bits of `wishes` say.
fn engine(newlines: Newlines, wishes: u8, out: &mut Vec<u8>) -> Telnet {
    let mut engine = Telnet::new(newlines);
    let options = [telnet::BINARY, telnet::SGA].map(|o| [(Side::Us, o), (Side::Them, o)]);
    for (index, &(side, option)) in options.as_flattened().iter().enumerate() {
        match wishes >> (2 * index) & 3 {
            0 => {}
            1 => engine.accept(side, option),
            _ => engine.request(&[(side, option)], out),
        }
    }
    engine
}

/// The events, with adjoining data joined, and the answers.
fn receive(engine: &mut Telnet, chunks: &[&[u8]]) -> (Vec<Seen>, Vec<u8>) {
    let (mut seen, mut answers) = (Vec::new(), Vec::new());
    for chunk in chunks {
        engine.receive(chunk, &mut answers, &mut |event, _| match event {
            Event::Data([]) => panic!("empty data"),
            Event::Data(data) => match seen.last_mut() {
                Some(Seen::Data(earlier)) => earlier.extend_from_slice(data),
                _ => seen.push(Seen::Data(data.to_vec())),
            },
            Event::Subnegotiation { option, payload } => {
                assert!(payload.len() <= MAX_SUBNEGOTIATION);
                seen.push(Seen::Subnegotiation(option, payload.to_vec()));
            }
            Event::Settled { side, option, on } => seen.push(Seen::Settled(side, option, on)),
            other => seen.push(Seen::Other(format!("{other:?}"))),
        });
    }
    (seen, answers)
}

fn cuts_do_not_matter(stream: &Stream) {
    let newlines = match (stream.flag(0), stream.flag(1)) {
        (false, false) => Newlines::Keyboard,
        (false, true) => Newlines::Untouched,
        (true, _) => Newlines::Printer,
    };
    let [whole, cut] = [vec![&stream.bytes[..]], stream.chunks()].map(|chunks| {
        let mut engine = engine(newlines, stream.settings[1], &mut Vec::new());
        if stream.flag(2) {
            engine.begin_synch();
        }
        let received = receive(&mut engine, &chunks);
        heap::assert_holds_at_most(10, engine);
        received
    });
    assert_eq!(whole, cut);

    let (seen, answers) = whole;
    assert!(
        answers.len() <= stream.bytes.len(),
        "more answers than questions"
    );
    for event in seen {
        if let Seen::Subnegotiation(_, payload) = event {
            assert!(environ::user(&payload).is_none_or(|user| user.len() < payload.len()));
            assert!(Window::from_bytes(&payload).is_none_or(|size| size.to_bytes() == *payload));
        }
    }
}

/// Two engines with any wishes agree in two rounds, and then carry any bytes.
fn what_is_sent_arrives(stream: &Stream) {
    let (mut to_far, mut to_near) = (Vec::new(), Vec::new());
    let mut near = engine(Newlines::Printer, stream.settings[0], &mut to_far);
    let mut far = engine(Newlines::Printer, stream.settings[1], &mut to_near);
    for _ in 0..2 {
        (to_far, to_near) = (
            receive(&mut near, &[&to_near]).1,
            receive(&mut far, &[&to_far]).1,
        );
    }
    assert_eq!((to_far, to_near), (vec![], vec![]));

    let (bytes, mut wire, mut expected) = (&stream.bytes, Vec::new(), Vec::new());
    for chunk in stream.chunks() {
        near.send(chunk, &mut wire);
    }
    if !bytes.is_empty() {
        expected.push(Seen::Data(bytes.clone()));
    }
    telnet::subnegotiate(telnet::NEW_ENVIRON, bytes, &mut wire);
    if bytes.len() <= MAX_SUBNEGOTIATION {
        expected.push(Seen::Subnegotiation(telnet::NEW_ENVIRON, bytes.clone()));
    }
    assert_eq!(receive(&mut far, &stream.cut(&wire)), (expected, vec![]));
}

fn any_user_name_arrives(name: &[u8]) {
    let mut payload = b"\x00\x00USER\x01".to_vec();
    for &byte in name {
        if byte <= 3 {
            payload.push(2);
        }
        payload.push(byte);
    }
    assert_eq!(
        environ::user(&payload).as_deref(),
        str::from_utf8(name).ok()
    );
}

fn a_verdict_is_final(bytes: &[u8]) {
    let mut early = (0..bytes.len().min(64)).map(|len| web::judge(&bytes[..len]));
    let first = early.find(|verdict| matches!(verdict, Verdict::Browser | Verdict::NotBrowser));
    assert!(first.is_none_or(|verdict| verdict == web::judge(bytes)));
}

//! The COM-PORT messages in a telnet stream, read as a client's and as a server's.
#![no_main]

use rackline_fuzz::Stream;
use rackline_fuzz::line::{Format, Settings};
use rackline_fuzz::proto::rfc2217::{Message, Origin, Setting, modem_from_state, modem_state};
use rackline_fuzz::proto::telnet::{COM_PORT, Event, Newlines, Telnet};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(stream) = Stream::new(input) else {
        return;
    };
    let origin = if stream.flag(0) {
        Origin::Server
    } else {
        Origin::Client
    };
    let messages = read(&stream.chunks(), origin);
    assert_eq!(messages, read(&[&stream.bytes], origin));

    // What the server has set, and what a client believes from the answers.
    let (mut line, mut believed) = (Settings::default(), Settings::default());
    for message in messages {
        assert_eq!(sent(&message, origin), message);
        match message {
            Message::Set(setting, change) => {
                line = line.with(change);
                assert_ne!(line.baud, 0);
                assert_eq!(line.format.to_string().parse::<Format>(), Ok(line.format));

                let answer = sent(&Message::stating(setting, line), Origin::Server);
                let Message::Set(answered, stated) = answer else {
                    panic!("{answer:?}")
                };
                assert_eq!(answered, setting);
                assert_eq!(stated.is_empty(), setting == Setting::InboundFlow);
                believed = believed.with(stated);
                assert_eq!(believed, line);
            }
            Message::ModemState(state) => {
                let modem = modem_from_state(state);
                assert_eq!(modem_state(modem, modem), state & 0xf0);
            }
            _ => {}
        }
    }
});

fn read(chunks: &[&[u8]], origin: Origin) -> Vec<Message> {
    let (mut engine, mut messages) = (Telnet::new(Newlines::Untouched), Vec::new());
    for chunk in chunks {
        engine.receive(chunk, &mut Vec::new(), &mut |event, _| {
            if let Event::Subnegotiation {
                option: COM_PORT,
                payload,
            } = event
            {
                messages.extend(Message::decode(payload, origin));
            }
        });
    }
    messages
}

/// `message` as the peer reads it.
fn sent(message: &Message, origin: Origin) -> Message {
    let mut wire = Vec::new();
    message.encode(origin, &mut wire);
    let [arrived] = read(&[&wire], origin).try_into().expect("one message");
    arrived
}

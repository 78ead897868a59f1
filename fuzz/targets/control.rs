//! The frames of the control socket, the requests in them, and requests as SSH command lines.
#![no_main]

use rackline_fuzz::proto::control::REQUEST_LIMIT;
use rackline_fuzz::proto::frame::{Decoder, Kind, encode};
use rackline_fuzz::request::Request;
use rackline_fuzz::{Stream, assert_safe, heap, words};

type Frames = Vec<(Kind, Vec<u8>)>;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(stream) = Stream::new(input) else {
        return;
    };
    let limit = if stream.flag(0) {
        stream.settings[1].into()
    } else {
        REQUEST_LIMIT
    };
    let (frames, refusal) = read(&stream.chunks(), limit);
    assert_eq!(read(&[&stream.bytes], limit), (frames.clone(), refusal));

    let mut wire = Vec::new();
    for (kind, payload) in &frames {
        assert!(payload.len() <= limit);
        encode(*kind, payload, &mut wire);
        if *kind == Kind::Message {
            request(payload);
        }
    }
    assert!(stream.bytes.starts_with(&wire));

    if let Err(error) = words::parse(&String::from_utf8_lossy(&stream.bytes)) {
        assert_safe(error.message(), "\n");
    }

    // A change to JSON seldom leaves its frame's length right, so the stream is also one payload.
    wire.clear();
    encode(Kind::Message, &stream.bytes, &mut wire);
    match read(&stream.cut(&wire), limit) {
        (frames, None) => {
            assert_eq!(frames, [(Kind::Message, stream.bytes.clone())]);
            request(&stream.bytes);
        }
        (frames, Some(_)) => assert!(frames.is_empty() && stream.bytes.len() > limit),
    }
});

/// The frames, and the error that ended them.
fn read(chunks: &[&[u8]], limit: usize) -> (Frames, Option<String>) {
    let (mut decoder, mut frames, mut refusal) = (Decoder::new(limit), Vec::new(), None);
    'chunks: for chunk in chunks {
        decoder.push(chunk);
        while let Some(next) = decoder.next_frame().transpose() {
            match next {
                Ok((kind, payload)) => frames.push((kind, payload.to_vec())),
                Err(why) => {
                    refusal = Some(why);
                    break 'chunks;
                }
            }
        }
    }
    // One frame and one chunk, in a buffer that doubles. A header alone reserves nothing.
    let lengths = || chunks.iter().map(|chunk| chunk.len());
    let needed = (limit + lengths().max().unwrap_or(0)).min(lengths().sum());
    heap::assert_holds_at_most(2 * needed / 1024 + 2, decoder);
    (frames, refusal)
}

fn request(json: &[u8]) {
    if let Ok(request) = serde_json::from_slice::<Request>(json) {
        let again = serde_json::to_vec(&request).expect("JSON");
        assert_eq!(serde_json::from_slice(&again).ok(), Some(request));
    }
}

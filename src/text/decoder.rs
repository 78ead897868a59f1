//! Turns a device's bytes into UTF-8, following its `ESC % G` and `ESC % @` switches.

use super::Encoding;
use super::encoding::{Kind, UpperHalf};

/// What the two switches start with.
const PREFIX: &[u8] = b"\x1b%";

/// Tracks whether a device has switched to UTF-8, for readers that join later.
#[derive(Default)]
pub struct Utf8Switch {
    on: bool,
    /// How much of [`PREFIX`] the stream ends with.
    held: usize,
}

enum Piece<'a> {
    Data(&'a [u8]),
    Switch { on: bool },
}

impl Utf8Switch {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.split(bytes, |_| {});
    }

    pub fn is_on(&self) -> bool {
        self.on
    }

    /// ESC is never part of a longer character in any of our encodings, so this needs no decoding.
    fn split(&mut self, mut bytes: &[u8], mut emit: impl FnMut(Piece<'_>)) {
        while let [byte, rest @ ..] = bytes {
            match (self.held, byte) {
                (0, 0x1b) | (1, b'%') => self.held += 1,
                (2, b'G' | b'@') => {
                    *self = Self {
                        on: *byte == b'G',
                        held: 0,
                    };
                    emit(Piece::Switch { on: self.on });
                }
                (0, _) => {
                    let data;
                    (data, bytes) =
                        bytes.split_at(memchr::memchr(0x1b, bytes).unwrap_or(bytes.len()));
                    emit(Piece::Data(data));
                    continue;
                }
                _ => {
                    emit(Piece::Data(&PREFIX[..std::mem::take(&mut self.held)]));
                    continue;
                }
            }
            bytes = rest;
        }
    }
}

/// Decodes one encoding, however the bytes are cut. Bad bytes become U+FFFD.
pub(super) enum Codec {
    Page(UpperHalf),
    Web(encoding_rs::Decoder),
}

impl Codec {
    pub(super) fn new(encoding: Encoding) -> Self {
        match encoding.kind {
            Kind::Page(upper) => Self::Page(upper),
            Kind::Web(web) => Self::Web(web.new_decoder_without_bom_handling()),
            Kind::Bytes | Kind::Utf8 => {
                Self::Web(encoding_rs::UTF_8.new_decoder_without_bom_handling())
            }
        }
    }

    /// With `last`, half a character counts as bad, and the codec must not be used again.
    pub(super) fn decode(&mut self, mut bytes: &[u8], last: bool, out: &mut String) {
        match self {
            Self::Page(upper) => out.extend(bytes.iter().map(|&byte| match byte {
                ..0x80 => char::from(byte),
                _ => upper(byte).unwrap_or(char::REPLACEMENT_CHARACTER),
            })),
            Self::Web(decoder) => loop {
                out.reserve(3 * bytes.len() + 16);
                let (result, read, _) = decoder.decode_to_string(bytes, out, last);
                if result == encoding_rs::CoderResult::InputEmpty {
                    break;
                }
                bytes = &bytes[read..];
            },
        }
    }
}

/// Decodes a device's output. It removes the two switches, and nothing else.
pub struct Decoder {
    configured: Encoding,
    switch: Utf8Switch,
    codec: Codec,
    text: String,
}

impl Decoder {
    /// `None` for `bytes` and `utf-8`, whose output is read as it is.
    pub fn new(encoding: Encoding) -> Option<Self> {
        Self::joining(encoding, false)
    }

    /// For a reader that joins when the device may have switched to UTF-8 already.
    pub fn joining(encoding: Encoding, switched: bool) -> Option<Self> {
        encoding
            .is_legacy()
            .then(|| Self::starting(encoding, switched))
    }

    pub(super) fn starting(configured: Encoding, on: bool) -> Self {
        let codec = Codec::new(in_force(configured, on));
        Self {
            configured,
            switch: Utf8Switch { on, held: 0 },
            codec,
            text: String::new(),
        }
    }

    /// Appends valid UTF-8. Half a character, or half a switch, waits for the next call.
    pub fn decode(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(self.text(bytes).as_bytes());
    }

    pub(super) fn text(&mut self, bytes: &[u8]) -> &str {
        self.text.clear();
        self.switch.split(bytes, |piece| match piece {
            Piece::Data(data) => self.codec.decode(data, false, &mut self.text),
            Piece::Switch { on } => {
                self.codec.decode(&[], true, &mut self.text);
                self.codec = Codec::new(in_force(self.configured, on));
            }
        });
        &self.text
    }

    /// The encoding that the device speaks now.
    pub(super) fn current(&self) -> Encoding {
        in_force(self.configured, self.switch.is_on())
    }

    /// Forgets half a character or half a switch.
    pub(super) fn resync(&mut self) {
        *self = Self::starting(self.configured, self.switch.is_on());
    }
}

fn in_force(configured: Encoding, switched: bool) -> Encoding {
    if switched { Encoding::UTF8 } else { configured }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::text::testing::{seeded, stream};

    fn decode(label: &str, bytes: &[u8], chunk: usize) -> String {
        let mut decoder = Decoder::new(Encoding::from_label(label).unwrap()).unwrap();
        let mut out = Vec::new();
        bytes
            .chunks(chunk)
            .for_each(|chunk| decoder.decode(chunk, &mut out));
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn only_legacy_encodings_need_a_decoder() {
        assert!(Decoder::new(Encoding::BYTES).is_none());
        assert!(Decoder::new(Encoding::UTF8).is_none());
    }

    #[test]
    fn the_switches_are_followed_and_removed() {
        assert_eq!(
            decode("latin1", b"\xe9\x1b%G\xc3\xa9\x1b\x1b%@\xe9", 1),
            "éé\x1bé"
        );
    }

    #[test]
    fn controls_and_other_sequences_stay() {
        let text = "\x01\x0e\x1b(0\x1b%x\x1b[6n\x7f";
        assert_eq!(decode("cp437", text.as_bytes(), 1), text);
    }

    #[test]
    fn half_a_character_before_a_switch_is_marked() {
        assert_eq!(
            decode("shift_jis", b"\x82\xa0\x82\x1b%Ga", 9),
            "あ\u{fffd}a"
        );
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn decoding_does_not_depend_on_chunks(
            bytes in stream(),
            chunk in 1..9usize,
            label in select(&["cp437", "shift_jis", "gb18030", "euc-jp", "big5"][..]),
        ) {
            prop_assert_eq!(decode(label, &bytes, chunk), decode(label, &bytes, usize::MAX));
        }

        #[test]
        fn the_tracker_knows_the_last_switch(bytes in stream(), chunk in 1..9usize) {
            let mut switch = Utf8Switch::default();
            bytes.chunks(chunk).for_each(|chunk| switch.feed(chunk));
            let last = |sequence| memchr::memmem::rfind(&bytes, sequence);
            prop_assert_eq!(switch.is_on(), last(b"\x1b%G") > last(b"\x1b%@"));
        }
    }
}

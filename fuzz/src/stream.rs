//! Reads a fuzzer's input as a stream of bytes that arrives in chunks.

use std::hash::{DefaultHasher, Hasher};

/// Several times the longest line, sequence or subnegotiation that a parser keeps.
const STRETCH: usize = 48 << 10;

pub struct Stream {
    /// For the target to choose its parser's settings by.
    pub settings: [u8; 2],
    pub bytes: Vec<u8>,
    cuts: u8,
}

impl Stream {
    /// The first three bytes of `input` give the settings and the cuts.
    pub fn new(input: &[u8]) -> Option<Self> {
        let (&[a, b, cuts], bytes) = input.split_first_chunk()?;
        Some(Self {
            settings: [a, b],
            bytes: sometimes_stretched(bytes),
            cuts,
        })
    }

    /// One of the 8 bits of the first setting.
    pub fn flag(&self, bit: u8) -> bool {
        self.settings[0] >> bit & 1 == 1
    }

    /// `bytes` in chunks of 1 to 128 bytes.
    pub fn cut<'a>(&self, mut bytes: &'a [u8]) -> Vec<&'a [u8]> {
        let (longest, mut state) = (1 << (self.cuts & 7), u32::from(self.cuts));
        let mut chunks = Vec::new();
        while !bytes.is_empty() {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let len = 1 + (state >> 16) as usize % longest;
            chunks.extend(bytes.split_off(..len.min(bytes.len())));
        }
        chunks
    }

    pub fn chunks(&self) -> Vec<&[u8]> {
        self.cut(&self.bytes)
    }
}

/// Repeats a few bytes of one input in 256, so that short inputs reach the limits too.
/// A hash picks them: if the fuzzer could, it would spend its time on these slow ones.
fn sometimes_stretched(bytes: &[u8]) -> Vec<u8> {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytes);
    let [pick, len, high, low, ..] = hasher.finish().to_le_bytes();
    if pick != 0 || bytes.is_empty() {
        return bytes.to_vec();
    }
    let (head, tail) = bytes.split_at(usize::from(u16::from_be_bytes([high, low])) % bytes.len());
    let repeated = &tail[..tail.len().min(1 + usize::from(len & 3))];
    [head, &repeated.repeat(STRETCH / repeated.len()), tail].concat()
}

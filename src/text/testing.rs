//! Seeded inputs that the tests of this module share.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(2217),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Random bytes, mixed with the pieces from which hard cases are made.
pub fn stream() -> impl Strategy<Value = Vec<u8>> {
    #[rustfmt::skip]
    const PIECES: &[&[u8]] = &[
        b"\x1b", b"\x1b[", b"\x1b]", b"\x1bP", b"\x1b\\", b"\x1b%", b"\x1b%G", b"\x1b%@", b"\x1b(0",
        b"\x1b)0", b"\x1b(B", b"\x1b[1;31m", b"6n", b"\x0e", b"\x0f", b"\x07", b"\r", b"\n", b"\r\n",
        b"\0", b"\\", b"\\x41", b"lqk", b"login: ", b"\xc2", b"\x9b", b"\xc2\x9b", b"\x82\xa0",
        b"\xc3\xa9", b"\xe2\x94\x80", b"\xe2\x80\xae", b"\xef\xbb\xbf", b"\xf0\x9f\x98\x80",
        b"a run of plain text that is longer than a block",
    ];
    let piece =
        prop_oneof![4 => select(PIECES).prop_map(<[u8]>::to_vec), 1 => vec(any::<u8>(), 1..4)];
    vec(piece, 0..60).prop_map(|pieces| pieces.concat())
}

/// A xorshift generator's bytes, like those from a line at the wrong baud rate.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut state = (seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let next = || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        (state >> 32) as u8
    };
    std::iter::repeat_with(next).take(len).collect()
}

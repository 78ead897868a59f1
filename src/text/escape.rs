//! Escaping that keeps a client's or a device's bytes from acting on a terminal or forging a log line.

/// Bytes that are escaped in one go, before the search for clean text is tried again.
const BLOCK: usize = 32;

/// How one byte is written when it is not part of a longer character: the text, and its length.
const SPELLING: [([u8; 4], u8); 256] = {
    const HEX: &[u8; 16] = b"0123456789abcdef";
    let mut table = [([0; 4], 0); 256];
    let mut byte = 0;
    while byte < 256 {
        table[byte] = match byte as u8 {
            b'\\' => (*br"\\  ", 2),
            b'\r' => (*br"\r  ", 2),
            b'\n' => (*br"\n  ", 2),
            plain @ b' '..=b'~' => ([plain; 4], 1),
            _ => ([b'\\', b'x', HEX[byte >> 4], HEX[byte & 15]], 4),
        };
        byte += 1;
    }
    table
};

/// Whether `c` is a control, a line separator, or a mark that reorders the text around it.
pub(super) fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` as one line that is safe in a log or on a terminal. Unlike [`escape`], it leaves backslashes alone.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if !is_unsafe(c) {
            out.push(c);
            continue;
        }
        for byte in c.encode_utf8(&mut [0; 4]).bytes() {
            let (spelling, len) = SPELLING[usize::from(byte)];
            out.extend(spelling.into_iter().take(len.into()).map(char::from));
        }
    }
    out
}

/// Appends `bytes` as safe UTF-8 from which [`unescape`] gives them back.
pub fn escape(mut bytes: &[u8], out: &mut Vec<u8>) {
    while !bytes.is_empty() {
        let (clean, rest) = bytes.split_at(clean_prefix(bytes));
        out.extend_from_slice(clean);
        bytes = &rest[escape_block(rest, out)..];
    }
}

/// The length of a start of `bytes` that needs no escape. It is less than a word short of the longest.
fn clean_prefix(bytes: &[u8]) -> usize {
    let (words, odd) = bytes.as_chunks();
    match words.iter().position(|word| !is_clean(word)) {
        Some(dirty) => dirty * size_of::<u64>(),
        // One more word, which overlaps the one before it, covers the odd bytes at the end.
        None if bytes.last_chunk().is_some_and(is_clean) => bytes.len(),
        None => bytes.len() - odd.len(),
    }
}

/// Whether all eight bytes are printable ASCII, and none is a backslash.
#[inline(always)]
fn is_clean(word: &[u8; 8]) -> bool {
    let (word, each) = (u64::from_le_bytes(*word), |byte| {
        u64::from_le_bytes([byte; 8])
    });
    // Each sets the top bit of a byte of its kind. Only a dirty byte carries into the next one.
    let controls = word.wrapping_sub(each(b' '));
    let high = word.wrapping_add(each(1));
    let backslashes = (word ^ each(b'\\')).wrapping_sub(each(1));
    (controls | high | backslashes) & each(0x80) == 0
}

/// Escapes the characters that start in the first block, and returns how many bytes they took.
fn escape_block(bytes: &[u8], out: &mut Vec<u8>) -> usize {
    let mut staged = [0; 4 * BLOCK];
    let (mut read, mut written) = (0, 0);
    while read < bytes.len().min(BLOCK) {
        let byte = bytes[read];
        let next = bytes.get(read + 1).copied().unwrap_or(0);
        // One test for "a lead byte, then a continuation": two would both be mispredicted on noise.
        if u16::from_be_bytes([byte, next]) & 0xc0c0 == 0xc080
            && let Some(c) = multibyte_char(&bytes[read..]).filter(|&c| !is_unsafe(c))
        {
            let len = c.encode_utf8(&mut staged[written..]).len();
            read += len;
            written += len;
        } else {
            let (spelling, len) = SPELLING[usize::from(byte)];
            staged[written..written + 4].copy_from_slice(&spelling);
            read += 1;
            written += usize::from(len);
        }
    }
    out.extend_from_slice(&staged[..written]);
    read
}

/// The character of two or more bytes with which `bytes` starts, if it is valid.
fn multibyte_char(bytes: &[u8]) -> Option<char> {
    let len = bytes.first()?.leading_ones() as usize;
    str::from_utf8(bytes.get(..len)?).ok()?.chars().next()
}

/// Appends the bytes that [`escape`] wrote as `text`. A backslash that starts no escape is kept.
pub fn unescape(mut text: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(b'\\', text) {
        out.extend_from_slice(&text[..at]);
        let (byte, len) = match text[at + 1..] {
            [b'\\', ..] => (b'\\', 2),
            [b'r', ..] => (b'\r', 2),
            [b'n', ..] => (b'\n', 2),
            [b'x', high, low, ..] => hex_byte(high, low).map_or((b'\\', 1), |byte| (byte, 4)),
            _ => (b'\\', 1),
        };
        out.push(byte);
        text = &text[at + len..];
    }
    out.extend_from_slice(text);
}

fn hex_byte(high: u8, low: u8) -> Option<u8> {
    let digit = |byte| char::from(byte).to_digit(16);
    u8::try_from(digit(high)? << 4 | digit(low)?).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::testing::{seeded, stream};

    fn escaped(bytes: &[u8]) -> String {
        let mut out = Vec::new();
        escape(bytes, &mut out);
        String::from_utf8(out).unwrap()
    }

    fn unescaped(text: &str) -> Vec<u8> {
        let mut out = Vec::new();
        unescape(text.as_bytes(), &mut out);
        out
    }

    #[test]
    fn controls_and_bad_bytes_are_escaped_and_text_is_not() {
        assert_eq!(
            escaped(b"a\\\r\n\t\x1b\x7f\xff\xe2\x94"),
            r"a\\\r\n\x09\x1b\x7f\xff\xe2\x94"
        );
        assert_eq!(
            escaped("é─😀\u{9b}\u{202e}".as_bytes()),
            r"é─😀\xc2\x9b\xe2\x80\xae"
        );
    }

    #[test]
    fn a_character_is_treated_alike_at_every_place_in_a_block() {
        for before in 0..3 * BLOCK {
            for after in [0, 1, BLOCK, 2 * BLOCK + 1] {
                let around =
                    |text: &str| ["a".repeat(before), text.into(), "b".repeat(after)].concat();
                assert_eq!(escaped(around("\x7f").as_bytes()), around(r"\x7f"));
            }
            let text = "\0".repeat(before) + "😀";
            assert_eq!(escaped(text.as_bytes()), r"\x00".repeat(before) + "😀");
        }
    }

    #[test]
    fn a_word_is_clean_only_if_each_of_its_bytes_is() {
        let is_plain = |byte: u8| matches!(byte, b' '..=b'~') && byte != b'\\';
        for (at, pair) in (0..7).flat_map(|at| (0..=u16::MAX).map(move |pair| (at, pair))) {
            let mut word = *b"~ ~ ~ ~ ";
            word[at..at + 2].copy_from_slice(&pair.to_le_bytes());
            assert_eq!(is_clean(&word), word.into_iter().all(is_plain), "{word:?}");
        }
    }

    #[test]
    fn a_stray_backslash_is_kept() {
        assert_eq!(unescaped(r"\q\xzz\x4\"), br"\q\xzz\x4\");
    }

    #[test]
    fn printable_text_is_one_inert_line() {
        assert_eq!(
            printable("é\\\r\n\x1b[m\u{85}\u{2066}"),
            r"é\\r\n\x1b[m\xc2\x85\xe2\x81\xa6"
        );
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn escaping_is_safe_and_reversible_however_it_is_cut(bytes in stream(), chunk in 1..200usize) {
            let text: String = bytes.chunks(chunk).map(escaped).collect();
            prop_assert!(!text.contains(is_unsafe));
            prop_assert_eq!(unescaped(&text), bytes);
        }
    }
}

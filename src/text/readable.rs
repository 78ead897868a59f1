//! Tells a console's text from what a UART makes of it at a wrong rate.

use std::collections::BTreeSet;

/// A few bytes at a wrong rate are often letters, so a short text needs a line's end as proof.
pub fn is_readable(bytes: &[u8]) -> bool {
    let is_sound = |c: &char| matches!(c, ' '..='~' | '\r' | '\n' | '\t' | '\x1b' | '\x08' | '\x07' | '\u{c0}'..='\u{fffc}');
    let text = String::from_utf8_lossy(bytes);
    let sound = text.chars().filter(is_sound).count() as f64 / text.chars().count().max(1) as f64;
    let letters = BTreeSet::from_iter(text.chars().filter(char::is_ascii_alphanumeric));
    // A device quotes the garbage that the Enters at other rates gave it.
    let has_line_end = text.contains("\r\n") || text.contains("\n\r");
    (has_line_end && sound >= 0.75) || (letters.len() >= 5 && sound >= 0.95)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prompts_are_readable_and_a_wrong_rate_is_not() {
        for text in [
            &b"\r\n# "[..],
            b"\nlogin: ",
            b"\r\n-sh: \xff\xfe\xff: not found\r\n$ ",
            b"\x1b[1;1HSetup",
        ] {
            assert!(is_readable(text), "{text:?}");
        }
        for noise in [
            &b""[..],
            b"\r",
            b"x",
            b"f~f`f~xx",
            b"\0\0\x80\0",
            b"\xf8\r\n\x80\xe0\x1c",
        ] {
            assert!(!is_readable(noise), "{noise:?}");
        }
    }
}

//! Makes a device's past output safe to show, when nothing waits any more for a terminal's answers.

use super::escape::is_unsafe;
use super::lexer::{ESC, Lexer, Token, is_standard_csi};

/// The last `lines` lines, in the device's own bytes, with only text, colour and character set switches left.
pub fn replay(scrollback: &[u8], lines: usize) -> Vec<u8> {
    let ended = scrollback.strip_suffix(b"\n").unwrap_or(scrollback);
    let start = match lines.checked_sub(1) {
        Some(skip) => memchr::memrchr_iter(b'\n', ended)
            .nth(skip)
            .map_or(0, |at| at + 1),
        None => scrollback.len(),
    };
    let mut out = Vec::new();
    for line in scrollback[start..].split_inclusive(|&byte| byte == b'\n') {
        match str::from_utf8(line) {
            Ok(text) => replay_line(without_c1(text).as_bytes(), &mut out),
            Err(_) => replay_line(line, &mut out),
        }
    }
    out
}

fn replay_line(line: &[u8], out: &mut Vec<u8>) {
    let mut lexer = Lexer::default();
    for &byte in line {
        match lexer.push(char::from(byte)) {
            // A UTF-8 terminal would act on this pair as a C1 control, but in Shift JIS or a code
            // page the two bytes belong to two characters. A NUL between them suits both.
            Some(Token::Char('\u{84}'..='\u{9f}')) if out.last() == Some(&0xc2) => {
                out.extend([0, byte])
            }
            Some(Token::Char('\r' | '\n' | '\x08' | '\t' | ' '..='~' | '\u{80}'..)) => {
                out.push(byte)
            }
            Some(Token::Csi(sequence) | Token::Escape(sequence)) if is_allowed(sequence) => {
                out.push(ESC as u8);
                out.extend_from_slice(sequence.as_bytes());
            }
            _ => {}
        }
    }
}

fn is_allowed(sequence: &str) -> bool {
    match sequence.as_bytes() {
        [b'[', ..] => is_standard_csi(sequence, "mK"),
        [b'%', b'G' | b'@'] | [b'('..=b'+', _] => true,
        _ => false,
    }
}

/// Spells each C1 control as the escape sequence that means the same (ECMA-48, section 5.3).
fn without_c1(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        match u8::try_from(c) {
            Ok(c1 @ 0x80..=0x9f) => out.extend([ESC, char::from(c1 - 0x40)]),
            _ => out.push(c),
        }
    }
    out
}

/// A device's answer as text: no escape sequences, backspaces applied, and no controls but LF and TAB.
pub fn plain(bytes: &[u8]) -> String {
    let mut lexer = Lexer::default();
    let mut out = String::new();
    for c in without_c1(&String::from_utf8_lossy(bytes)).chars() {
        match lexer.push(c) {
            Some(Token::Char('\x08')) if !out.ends_with('\n') => drop(out.pop()),
            Some(Token::Char(c)) if matches!(c, '\n' | '\t') || !is_unsafe(c) => out.push(c),
            _ => {}
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use regex_automata::{meta, util::syntax};

    use super::*;
    use crate::text::Encoding;
    use crate::text::testing::{seeded, stream};

    #[test]
    fn an_unfinished_last_line_counts_as_one() {
        assert_eq!(replay(b"a\r\nb\r\nc\r\n", 2), b"b\r\nc\r\n");
        assert_eq!(replay(b"a\r\nb\r\n# ", 2), b"b\r\n# ");
        assert_eq!(replay(b"a\nb", usize::MAX), b"a\nb");
        assert_eq!(replay(b"a\nb", 0), b"");
        assert_eq!(replay(b"", 3), b"");
    }

    #[test]
    fn nothing_is_left_that_asks_or_sets_a_mode() {
        #[rustfmt::skip]
        let banned = [
            "\x1b[6n", "\x1b[c", "\x1b[>c", "\x1bZ", "\x05", "\x07", "\x1bP$qm\x1b\\", "\x1b]11;?\x07",
            "\x1b[21t", "\u{9b}6n", "\u{9a}", "\u{9d}10;?\u{9c}", "\x1b[?1000h", "\x1b[?4m",
            "\x1b[>4;2m", "\x1b[2J", "\x1bc", "\x1b[6\0n", "\x1b\x1b[6n", "\x0e",
        ];
        for sequence in banned {
            assert_eq!(
                replay(format!("a{sequence}b").as_bytes(), 1),
                b"ab",
                "{sequence:?}"
            );
        }
        assert_eq!(replay(b"**\x18B00", 1), b"**B00");
        assert_eq!(replay(b"a\x1b[6", 1), b"a");
    }

    #[test]
    fn text_colour_and_character_sets_stay() {
        let line = "\x1b[1;38:5:9mé\x1b[m\x1b[2K\t\x08\x1b%G\x1b(0q\x1b(BЛ\r\n".as_bytes();
        assert_eq!(replay(line, 1), line);
    }

    #[test]
    fn legacy_text_stays_readable() {
        let japanese = Encoding::from_label("shift_jis").unwrap();
        let line = japanese.encode("表示します。ひとつの設定");
        assert_eq!(replay(&line, 1), line);
        assert_eq!(
            replay(&japanese.encode("持つ人"), 1),
            japanese.encode("持つ\0人")
        );
    }

    #[test]
    fn plain_text_reads_as_the_screen_did() {
        assert_eq!(
            plain(b"\x1b[1msho\x08 \x08ow\x1b]0;t\x07\r\n\x08\tok\x07\xff"),
            "show\n\tok\u{fffd}"
        );
        assert_eq!(plain("é\x08e\u{9b}6n\u{202e}".as_bytes()), "e");
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_replay_holds_only_what_is_allowed(bytes in proptest::collection::vec(stream(), 4)) {
            let allowed = r"^([\x00\x08\t\r\n -~\x80-\xff]|\x1b(\[[0-9:;]*[mK]|%[G@]|[(-+][0-~]))*$";
            let syntax = syntax::Config::new().unicode(false).utf8(false);
            let allowed = meta::Regex::builder().syntax(syntax).build(allowed).unwrap();
            let out = replay(&bytes.concat(), 99);
            prop_assert!(allowed.is_match(&out));
            prop_assert!(!out.windows(2).any(|pair| matches!(pair, [0xc2, 0x84..=0x9f])));
        }

        #[test]
        fn plain_text_has_no_controls_but_lf_and_tab(bytes in stream()) {
            prop_assert!(!plain(&bytes).replace(['\n', '\t'], "").contains(is_unsafe));
        }
    }
}

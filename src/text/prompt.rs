//! A line editor for the server's own prompts.

use unicode_normalization::char::is_combining_mark;

use super::escape::is_unsafe;
use super::lexer::{Lexer, Token};

pub const MAX_LINE: usize = 1024;

#[derive(Debug, PartialEq)]
pub enum Answer {
    Line(String),
    Cancelled,
}

pub struct Prompt {
    echo: bool,
    utf8: bool,
    lexer: Lexer,
    /// Whether a function key's sequence has one more byte to come.
    in_key: bool,
    /// The first bytes of a UTF-8 character.
    partial: Vec<u8>,
    line: Vec<u8>,
}

impl Prompt {
    /// `utf8` is the client's IUTF8 mode (RFC 8160): whether erasing takes a character, or a byte.
    pub fn new(echo: bool, utf8: bool) -> Self {
        Self {
            echo,
            utf8,
            lexer: Lexer::default(),
            in_key: false,
            partial: Vec::new(),
            line: Vec::new(),
        }
    }

    /// What has been typed so far.
    pub fn line(&self) -> &[u8] {
        &self.line
    }

    /// Takes one byte. An answer echoes CR LF even with echo off, and leaves the prompt empty.
    pub fn key(&mut self, byte: u8, echo_out: &mut Vec<u8>) -> Option<Answer> {
        let in_key = std::mem::take(&mut self.in_key);
        if !matches!(byte, 0x80..0xc0) {
            self.partial.clear();
        }
        match self.lexer.push(char::from(byte))? {
            Token::Char('\r' | '\n') => return Some(Answer::Line(self.finish(echo_out))),
            Token::Char(c @ ('\x03' | '\x04')) if c == '\x03' || self.line.is_empty() => {
                self.finish(echo_out);
                return Some(Answer::Cancelled);
            }
            Token::Char('\x08' | '\x7f') => self.erase(echo_out),
            Token::Char('\x15') => {
                while !self.line.is_empty() {
                    self.erase(echo_out);
                }
            }
            Token::Char(' '..) if !in_key => self.insert(byte, echo_out),
            // Keypad keys are `ESC O x`, and the Linux console's F1 to F5 `ESC [ [ x`.
            Token::Escape("O") | Token::Csi("[[") => self.in_key = true,
            _ => {}
        }
        None
    }

    fn insert(&mut self, byte: u8, echo_out: &mut Vec<u8>) {
        self.partial.push(byte);
        let acceptable = !self.utf8
            || match str::from_utf8(&self.partial) {
                Ok(character) => !character.contains(is_unsafe),
                Err(error) if error.error_len().is_none() => return,
                Err(_) => false,
            };
        if acceptable && self.line.len() + self.partial.len() <= MAX_LINE {
            self.line.extend_from_slice(&self.partial);
            if self.echo {
                echo_out.extend_from_slice(&self.partial);
            }
        }
        self.partial.clear();
    }

    fn erase(&mut self, echo_out: &mut Vec<u8>) {
        let last = str::from_utf8(&self.line)
            .ok()
            .and_then(|line| line.chars().next_back());
        let (len, columns) = match last {
            Some(c) if self.utf8 => (c.len_utf8(), columns(c)),
            _ if self.line.is_empty() => return,
            _ => (1, 1),
        };
        self.line.truncate(self.line.len() - len);
        if self.echo {
            echo_out.extend(b"\x08 \x08".repeat(columns));
        }
    }

    /// The line, read as Latin-1 if it is not UTF-8.
    fn finish(&mut self, echo_out: &mut Vec<u8>) -> String {
        echo_out.extend_from_slice(b"\r\n");
        let line = std::mem::replace(self, Self::new(self.echo, self.utf8)).line;
        String::from_utf8(line)
            .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect())
    }
}

/// How many columns `c` takes, going by the main East Asian and emoji blocks.
pub fn columns(c: char) -> usize {
    match u32::from(c) {
        _ if is_combining_mark(c) => 0,
        0x2e80..=0xa4cf
        | 0xac00..=0xd7a3
        | 0xff01..=0xff60
        | 0x1f300..=0x1faff
        | 0x20000..=0x3ffff => 2,
        _ => 1,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn type_in(echo: bool, utf8: bool, keys: impl AsRef<[u8]>) -> (Vec<Answer>, String) {
        let (mut prompt, mut echoed) = (Prompt::new(echo, utf8), Vec::new());
        let answers = keys
            .as_ref()
            .iter()
            .filter_map(|&key| prompt.key(key, &mut echoed))
            .collect();
        (answers, String::from_utf8_lossy(&echoed).into())
    }

    fn lines<const N: usize>(lines: [&str; N]) -> Vec<Answer> {
        lines.map(|line| Answer::Line(line.into())).into()
    }

    #[test]
    fn cr_or_lf_gives_the_line_and_starts_another() {
        assert_eq!(
            type_in(true, true, "a\rb\n"),
            (lines(["a", "b"]), "a\r\nb\r\n".into())
        );
    }

    #[test]
    fn a_password_echoes_only_its_end() {
        assert_eq!(
            type_in(false, true, "x\x15sé\x7fe\r"),
            (lines(["se"]), "\r\n".into())
        );
    }

    #[test]
    fn ctrl_c_always_cancels_and_ctrl_d_on_an_empty_line() {
        for keys in ["abc\x03", "\x1b[\x03", "\x1b]\x03", "\x04"] {
            assert_eq!(type_in(true, true, keys).0, [Answer::Cancelled]);
        }
        assert_eq!(type_in(true, true, "a\x04\r").0, lines(["a"]));
    }

    #[test]
    fn erasing_takes_a_character_in_utf8_and_else_a_byte() {
        assert_eq!(
            type_in(true, true, "\x7fé\x7f日\x08\r"),
            (lines([""]), "é\x08 \x08日\x08 \x08\x08 \x08\r\n".into())
        );
        assert_eq!(
            type_in(true, false, b"a\xc3\xa9\x7f\r").0,
            lines(["a\u{c3}"])
        );
        assert_eq!(type_in(true, false, "é\r").0, lines(["é"]));
    }

    #[test]
    fn sequences_controls_and_bad_bytes_are_neither_kept_nor_echoed() {
        let keys = b"a\x1b[A\x1bOP\x1b[[A\x1b[15~\x1b]11;rgb:0\x07\0\t\xc2\x9b\xff\xe2\x94b\r";
        assert_eq!(type_in(true, true, keys), (lines(["ab"]), "ab\r\n".into()));
    }

    #[test]
    fn a_line_stops_growing_between_characters() {
        let kept = "a".repeat(MAX_LINE - 1);
        assert_eq!(type_in(true, true, format!("{kept}éé\r")).0, lines([&kept]));
    }
}

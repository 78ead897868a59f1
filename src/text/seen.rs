//! A device's output as the lines that a person saw: edits applied, and escape sequences gone.

use super::lexer::{Lexer, Token};

/// A line ends at this length, so that output with no line ends takes no more memory.
const LONGEST: usize = 16 << 10;
/// No one control sequence moves the cursor or shifts text by more.
const WIDEST: usize = 256;
/// The columns of a terminal, at the least.
const NARROWEST: usize = 80;
const TAB: usize = 8;

/// The line under the cursor. Its text is UTF-8 if the output was.
#[derive(Default)]
pub struct SeenLine {
    text: Vec<u8>,
    /// An offset in `text`.
    cursor: usize,
    /// The offset of the row that the cursor is in, if the line has wrapped.
    row: usize,
    /// A device erases by writing blanks, so those at the end of such a line are not text.
    is_overwritten: bool,
    lexer: Lexer,
}

impl SeenLine {
    pub fn is_blank(&self) -> bool {
        self.text.is_empty() && self.lexer.is_idle()
    }

    pub fn text(&self) -> &[u8] {
        match self.is_overwritten {
            true => self.text.trim_ascii_end(),
            false => &self.text,
        }
    }

    /// Gives `ended` each line that this output finishes.
    pub fn feed(&mut self, mut bytes: &[u8], ended: &mut impl FnMut(&[u8])) {
        while let Some((&byte, rest)) = bytes.split_first() {
            if self.text.len() >= LONGEST {
                self.end(ended);
            }
            if self.lexer.is_idle() && self.cursor == self.text.len() && is_text(byte) {
                let run = bytes.iter().take_while(|&&byte| is_text(byte));
                let (run, rest) = bytes.split_at(run.take(LONGEST - self.cursor).count());
                self.text.extend_from_slice(run);
                (self.cursor, bytes) = (self.text.len(), rest);
                continue;
            }
            if let Some(after) = after_colours(bytes).filter(|_| self.lexer.is_idle()) {
                bytes = after;
                continue;
            }
            bytes = rest;
            match self.lexer.push(byte.into()) {
                Some(Token::Char('\n')) => self.end(ended),
                Some(Token::Char('\r')) => self.return_carriage(),
                Some(Token::Char('\x08')) => self.left(1),
                Some(Token::Char('\t')) => self.right(TAB - self.column() % TAB),
                Some(Token::Char(_)) if is_text(byte) => self.put(byte),
                Some(Token::Csi(sequence)) => {
                    let number = sequence[1..sequence.len() - 1].parse().unwrap_or(0);
                    self.control(byte, number, ended);
                }
                _ => {}
            }
        }
    }

    /// For when the output that follows does not go on from here.
    pub fn cut(&mut self, ended: &mut impl FnMut(&[u8])) {
        self.lexer.reset();
        if !self.text.is_empty() {
            self.end(ended);
        }
    }

    fn end(&mut self, ended: &mut impl FnMut(&[u8])) {
        ended(self.text());
        self.text.clear();
        (self.cursor, self.row, self.is_overwritten) = (0, 0, false);
    }

    fn control(&mut self, letter: u8, number: usize, ended: &mut impl FnMut(&[u8])) {
        let (count, from) = (number.clamp(1, WIDEST), self.cursor);
        match (letter, number) {
            (b'C', _) => self.right(count),
            (b'D', _) => self.left(count),
            (b'G', _) => {
                self.cursor = self.row.min(self.text.len());
                self.right(count - 1);
            }
            (b'K' | b'J', 0) => self.text.truncate(from),
            (b'K', _) => {
                let (column, to) = (self.column(), if number == 1 { from } else { usize::MAX });
                let erased = ..to.min(self.text.len());
                self.text.splice(erased, std::iter::repeat_n(b' ', column));
                (self.cursor, self.is_overwritten) = (column, true);
            }
            (b'P', _) => {
                self.right(count);
                self.text.drain(from..self.cursor);
                self.cursor = from;
            }
            (b'@', _) => drop(self.text.splice(from..from, vec![b' '; count])),
            // What is drawn at another place on the screen is a line of its own.
            (b'A' | b'B' | b'E' | b'F' | b'H' | b'J' | b'd' | b'f', _) => self.cut(ended),
            _ => {}
        }
    }

    /// At a terminal's edge, readline prints a blank and a CR to get to the next row.
    fn return_carriage(&mut self) {
        self.row = self.row.min(self.text.len());
        let is_after_a_blank = self.cursor == self.text.len() && self.text.ends_with(b" ");
        if is_after_a_blank && self.cursor - self.row > NARROWEST {
            self.row = self.cursor - 1;
        }
        self.cursor = self.row;
    }

    fn put(&mut self, byte: u8) {
        let from = self.cursor;
        if !continues(byte) && from < self.text.len() {
            self.right(1);
            self.is_overwritten = true;
        }
        self.text.splice(from..self.cursor, [byte]);
        self.cursor = from + 1;
    }

    fn column(&self) -> usize {
        let before = self.text[..self.cursor].iter();
        before.filter(|&&byte| !continues(byte)).count()
    }

    fn left(&mut self, count: usize) {
        for _ in 0..count {
            let before = &self.text[..self.cursor];
            self.cursor = before.iter().rposition(|&b| !continues(b)).unwrap_or(0);
        }
    }

    fn right(&mut self, count: usize) {
        for _ in 0..count {
            if self.cursor == self.text.len() {
                self.text.push(b' ');
            }
            let after = self.text[self.cursor + 1..].iter();
            self.cursor += 1 + after.take_while(|&&byte| continues(byte)).count();
        }
    }
}

/// Most escape sequences in a log set colours, and passing them by is faster than lexing them.
fn after_colours(bytes: &[u8]) -> Option<&[u8]> {
    let numbers = bytes.strip_prefix(b"\x1b[")?;
    let is_number = |byte: &&u8| matches!(byte, b'0'..=b';');
    numbers[numbers.iter().take(32).take_while(is_number).count()..].strip_prefix(b"m")
}

fn is_text(byte: u8) -> bool {
    byte >= b' ' && byte != 0x7f
}

/// Whether this is a later byte of a UTF-8 character.
fn continues(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn lines<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> Vec<String> {
        let (mut line, mut lines) = (SeenLine::default(), Vec::new());
        let mut keep = |text: &[u8]| lines.push(String::from_utf8_lossy(text).into_owned());
        for piece in pieces {
            line.feed(piece, &mut keep);
        }
        line.cut(&mut keep);
        lines
    }

    #[test]
    fn edits_are_applied() {
        for (output, seen) in [
            ("one\r\ntwo\nthree", "one|two|three"),
            ("# relaod\x08 \x08\x08 \x08\x08 \x08oad\r\n", "# reload"),
            ("rm -rf /x\x08 \x08\r\n", "rm -rf /"),
            (" 10%\r 55%\r100%\r\n", "100%"),
            ("a long line\rshort\x1b[K\r\n", "short"),
            ("old\x1b[2K\rnew\r\n", "new"),
            ("\x1b[1;31mFAILED\x1b[0m \x1b]0;title\x07x\r\n", "FAILED x"),
            ("shw\x1b[D\x1b[@o\r\n", "show"),
            ("shoow\x08\x08\x1b[P\r\n", "show"),
            ("größe\x08\x08\x08o\r\n", "große"),
            ("a\tb\x1b[12Gc\r\n", "a       b  c"),
            ("\x1b[2J\x1b[1;1HMain\x1b[2;1HBoot", "Main|Boot"),
            ("login: ", "login: "),
        ] {
            assert_eq!(lines([output.as_bytes()]).join("|"), seen, "{output:?}");
        }
    }

    #[test]
    fn a_command_that_wraps_is_one_line() {
        let rows = ["a".repeat(80), "b".repeat(79) + " ", "cd".into()];
        assert_eq!(
            lines([rows.join(" \r").as_bytes(), b"\r\n"]),
            [rows.concat()]
        );
    }

    #[test]
    fn output_with_no_line_end_is_cut() {
        let lengths = Vec::from_iter(lines([&[b'x'; 40_000][..]]).iter().map(String::len));
        assert_eq!(lengths, [LONGEST, LONGEST, 40_000 - 2 * LONGEST]);
    }

    proptest! {
        #[test]
        fn the_pieces_do_not_matter(
            output in proptest::collection::vec(proptest::sample::select(&b"\x1b\x1b[[12mKPCDG@H\r\n\x08\ta\xc3\xa4"[..]), 0..80),
            size in 1..9_usize,
        ) {
            prop_assert_eq!(lines(output.chunks(size)), lines([&output[..]]));
        }
    }
}

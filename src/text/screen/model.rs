//! A terminal that nobody looks at. avt keeps its cells; this decides what avt is given.

use super::modes::{Modes, draws};
use crate::text::drawing::{Drawing, graphic, is_iso_2022};
use crate::text::escape::is_unsafe;
use crate::text::lexer::{ESC, Lexer, Token, numbers};
use crate::text::{Decoder, Encoding};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub cols: usize,
    pub rows: usize,
}

const USUAL: Size = Size { cols: 80, rows: 24 };
const LARGEST: Size = Size {
    cols: 400,
    rows: 150,
};
/// A place beyond this is no part of a layout: programs go to 255 or 999 to find the corner.
const LARGEST_GUESS: Size = Size {
    cols: 240,
    rows: 100,
};

/// A cell keeps what the device sent, in a private plane, so that a painted screen equals the first.
const LINE_DRAWING: u32 = 0x10_fd00;
const RAW_BYTE: u32 = 0x10_fe00;

/// What a cell's character stands for.
pub enum Glyph {
    Text(char),
    /// A letter in DEC's line drawing set.
    Drawn(char),
    /// A byte that is no UTF-8.
    Raw(u8),
}

impl Glyph {
    pub fn of(cell: char) -> Self {
        match (u32::from(cell) & !0xff, cell as u8) {
            (LINE_DRAWING, letter) => Self::Drawn(letter.into()),
            (RAW_BYTE, byte) => Self::Raw(byte),
            _ => Self::Text(cell),
        }
    }
}

fn private(plane: u32, byte: u8) -> char {
    char::from_u32(plane | u32::from(byte)).unwrap_or(char::REPLACEMENT_CHARACTER)
}

pub struct Screen {
    pub(super) terminal: avt::Terminal,
    pub(super) modes: Modes,
    pub(super) drawing: Drawing,
    pub(super) lexer: Lexer,
    /// The first bytes of a character.
    pub(super) partial: Vec<u8>,
    decoder: Option<Decoder>,
    /// Whether the size is a guess, which grows to take in what the device draws.
    is_guessed: bool,
    lines_since_drawing: usize,
    has_left_alternate_screen: bool,
}

impl Screen {
    pub fn new(window: Option<Size>, encoding: Encoding, speaks_utf8: bool) -> Self {
        let mut screen = Self {
            terminal: avt::Terminal::new(USUAL.cols, USUAL.rows).expect("neither side is 0"),
            modes: Modes::default(),
            drawing: Drawing::default(),
            lexer: Lexer::default(),
            partial: Vec::new(),
            decoder: Decoder::joining(encoding, speaks_utf8),
            is_guessed: true,
            lines_since_drawing: 0,
            has_left_alternate_screen: false,
        };
        window.inspect(|&window| screen.fit(window));
        screen
    }

    pub fn size(&self) -> Size {
        let (cols, rows) = self.terminal.size();
        Size { cols, rows }
    }

    /// Takes the size of the terminal that the device is drawing for.
    pub fn fit(&mut self, window: Size) {
        self.is_guessed = false;
        self.resize(window.cols.min(LARGEST.cols), window.rows.min(LARGEST.rows));
    }

    fn resize(&mut self, cols: usize, rows: usize) {
        if (cols, rows) != self.terminal.size() {
            self.terminal.resize(cols, rows);
            self.modes.margins = None;
        }
    }

    /// Whether the device has gone back to printing lines.
    pub fn is_over(&self) -> bool {
        let Size { rows, .. } = self.size();
        let scrolls_whole = |(top, bottom)| top == 1 && usize::from(bottom) >= rows;
        let has_scrolled_away =
            self.lines_since_drawing > 2 * rows && self.modes.margins.is_none_or(scrolls_whole);
        self.modes.alternate_screen.is_none()
            && (has_scrolled_away || self.has_left_alternate_screen)
    }

    /// Returns how much work it was, in about the cells that were touched.
    pub fn feed(&mut self, bytes: &[u8]) -> usize {
        let mut input = std::mem::take(&mut self.partial);
        match &mut self.decoder {
            Some(decoder) => decoder.decode(bytes, &mut input),
            None => input.extend_from_slice(bytes),
        }
        let (mut text, mut work) = (String::new(), 0);
        let mut chunks = input.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            let mut invalid = chunk.invalid();
            if chunks.peek().is_none()
                && str::from_utf8(invalid).is_err_and(|e| e.error_len().is_none())
            {
                self.partial = std::mem::take(&mut invalid).to_vec();
            }
            let raw = invalid.iter().map(|&byte| private(RAW_BYTE, byte));
            for c in chunk.valid().chars().chain(raw) {
                work += self.take(c, &mut text);
            }
        }
        self.terminal.feed(&*text);
        work
    }

    /// Adds to `text` what avt is to make of this character.
    fn take(&mut self, c: char, text: &mut String) -> usize {
        let Size { cols, rows } = self.size();
        let Some(token) = self.lexer.push(c) else {
            return 1;
        };
        let was_alternate = self.modes.alternate_screen.is_some();
        self.modes.follow(&token);
        if draws(&token) {
            (self.lines_since_drawing, self.has_left_alternate_screen) = (0, false);
        }
        self.has_left_alternate_screen |= was_alternate && self.modes.alternate_screen.is_none();
        let (sequence, work) = match token {
            Token::Char(c) => {
                match c {
                    '\x0e' | '\x0f' => self.drawing.shift(c == '\x0e'),
                    '_'..='~' if self.drawing.is_on() => text.push(private(LINE_DRAWING, c as u8)),
                    '\u{80}'..='\u{9f}' => {}
                    _ => text.push(c),
                }
                self.lines_since_drawing += usize::from(c == '\n');
                return if matches!(c, '\n'..='\x0c') {
                    cols + rows
                } else {
                    4
                };
            }
            Token::String(_) => return 1,
            Token::Escape(escape) => {
                self.drawing.follow(escape);
                let work = if matches!(escape, "c" | "#8") {
                    cols * rows
                } else {
                    cols + rows
                };
                (Some(escape).filter(|escape| !is_iso_2022(escape)), work)
            }
            Token::Csi(csi) => match csi.as_bytes() {
                // The device does not get to set the size.
                [.., b't'] => (None, 1),
                [.., b'b'] => {
                    let count = usize::from(numbers(csi).next().unwrap_or(1)).min(cols);
                    *text += &format!("{ESC}[{count}b");
                    (None, 4 * count)
                }
                [.., b'H' | b'f'] if self.is_guessed => {
                    let grown = |nth, now: usize, most| {
                        let at = numbers(csi).nth(nth).map(usize::from);
                        at.filter(|&at| at <= most).unwrap_or(0).max(now)
                    };
                    let new_rows = grown(0, rows, LARGEST_GUESS.rows);
                    let new_cols = grown(1, cols, LARGEST_GUESS.cols);
                    let csi = format!("{ESC}{csi}");
                    let grows = (new_cols, new_rows) != (cols, rows);
                    if grows {
                        self.terminal.feed(&*std::mem::take(text));
                        self.resize(new_cols, new_rows);
                    }
                    *text += &csi;
                    return if grows { cols * rows } else { 8 };
                }
                [.., b'J' | b'L' | b'M' | b'S' | b'T' | b'h' | b'l'] => (Some(csi), cols * rows),
                _ => (Some(csi), cols / 4),
            },
        };
        if let Some(sequence) = sequence {
            text.push(ESC);
            text.push_str(sequence);
        }
        work
    }

    /// Each row as text that is safe to print, less the blanks at its end.
    pub fn rows(&self) -> Vec<String> {
        let readable = |cell| match Glyph::of(cell) {
            Glyph::Text(c) if !is_unsafe(c) => c,
            Glyph::Drawn(letter) => graphic(letter),
            _ => char::REPLACEMENT_CHARACTER,
        };
        let text = |row: &avt::Row| {
            String::from_iter(row.chars().map(readable))
                .trim_end()
                .into()
        };
        self.terminal.screen().visible_rows().map(text).collect()
    }

    /// The column and the row, from 0.
    pub fn cursor(&self) -> (usize, usize) {
        let cursor = self.terminal.cursor();
        (cursor.col.min(self.size().cols - 1), cursor.row)
    }
}

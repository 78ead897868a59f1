//! Follows the modes that a device leaves a terminal in.

use super::queries::Query;
use crate::text::lexer::{Lexer, Token, numbers};

/// DEC's private modes that outlast a program, and whether each is on in a fresh terminal.
#[rustfmt::skip]
const PRIVATE: [(u16, bool); 14] = [
    (1, false), (5, false), (ORIGIN, false), (7, true), (25, true),
    // The mouse, the focus and bracketed paste.
    (9, false), (1000, false), (1002, false), (1003, false), (FOCUS, false),
    (1005, false), (1006, false), (1015, false), (2004, false),
];
pub const ORIGIN: u16 = 6;
const FOCUS: u16 = 1004;
const ALTERNATE_SCREENS: [u16; 3] = [47, 1047, 1049];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Modes {
    /// A bit for each of `PRIVATE` that is not as in a fresh terminal.
    changed: u16,
    pub alternate_screen: Option<u16>,
    /// The first and last row that scroll, from 1. A last row of 0 is the bottom.
    pub margins: Option<(u16, u16)>,
    inserts: bool,
    keypad: bool,
    /// xterm's modifyOtherKeys, under which even ^C comes as a sequence.
    other_keys: u16,
    has_pen: bool,
    has_charset: bool,
}

impl Modes {
    pub fn follow(&mut self, token: &Token<'_>) {
        match *token {
            Token::Char('\x0e') => self.has_charset = true,
            Token::Escape("c") => *self = Self::default(),
            Token::Escape(keypad @ ("=" | ">")) => self.keypad = keypad == "=",
            Token::Escape("(0") => self.has_charset = true,
            Token::Csi(csi) => self.follow_csi(csi),
            _ => {}
        }
    }

    fn follow_csi(&mut self, csi: &str) {
        let mut numbers = numbers(csi);
        match csi.as_bytes() {
            [b'[', b'?', .., switch @ (b'h' | b'l')] => {
                numbers.for_each(|mode| self.switch(mode, *switch == b'h'));
            }
            [b'[', b'>', b'4', .., b'm'] => self.other_keys = numbers.nth(1).unwrap_or(0),
            [b'[', b'<'..=b'?', ..] => {}
            b"[4h" | b"[4l" => self.inserts = csi == "[4h",
            b"[!p" => (self.margins, self.inserts) = (None, false),
            [.., b'[' | b'0'..=b';', b'r'] => {
                let margins = (
                    numbers.next().unwrap_or(0).max(1),
                    numbers.next().unwrap_or(0),
                );
                self.margins = Some(margins).filter(|&margins| margins != (1, 0));
            }
            [.., b'm'] => self.has_pen = numbers.any(|number| number != 0),
            _ => {}
        }
    }

    fn switch(&mut self, mode: u16, on: bool) {
        if ALTERNATE_SCREENS.contains(&mode) {
            self.alternate_screen = on.then_some(mode);
        } else if let Some(at) = PRIVATE.iter().position(|(known, _)| *known == mode) {
            self.changed = self.changed & !(1 << at) | u16::from(on != PRIVATE[at].1) << at;
        }
    }

    pub fn is_on(&self, mode: u16) -> bool {
        let mut modes = PRIVATE.iter().enumerate();
        modes.any(|(at, &(known, fresh))| known == mode && fresh != (self.changed >> at & 1 == 1))
    }

    /// What switches a terminal from `self` to `other`, apart from its screen, margins, origin and pen.
    pub fn switches_to(&self, other: &Self) -> String {
        let level = |on| if on { 'h' } else { 'l' };
        let modes = PRIVATE
            .iter()
            .map(|&(mode, _)| mode)
            .filter(|&mode| mode != ORIGIN);
        let differing = modes.filter(|&mode| self.is_on(mode) != other.is_on(mode));
        let mut out =
            String::from_iter(differing.map(|m| format!("\x1b[?{m}{}", level(other.is_on(m)))));
        if self.inserts != other.inserts {
            out += &format!("\x1b[4{}", level(other.inserts));
        }
        if self.keypad != other.keypad {
            out += if other.keypad { "\x1b=" } else { "\x1b>" };
        }
        if self.other_keys != other.other_keys {
            out += &format!("\x1b[>4;{}m", other.other_keys);
        }
        out
    }

    /// The same modes, as they are while a screen is painted.
    pub fn for_painting(&self) -> Self {
        let mut modes = Self {
            inserts: false,
            ..self.clone()
        };
        modes.switch(7, false);
        modes.switch(25, false);
        modes
    }

    /// What takes a terminal out of these modes, and is empty if it is in none.
    fn undoing(&self) -> String {
        let mut out = String::new();
        if self.margins.is_some() || self.is_on(ORIGIN) {
            // Both send the cursor home. On the main screen it is kept; on the other, that would
            // overwrite the place that the way back restores.
            out += match self.alternate_screen {
                Some(_) => "\x1b[?6l\x1b[r",
                None => "\x1b7\x1b[r\x1b8\x1b[?6l\x1b8",
            };
        }
        out.extend(self.alternate_screen.map(|mode| format!("\x1b[?{mode}l")));
        out += &self.switches_to(&Self::default());
        out.extend(self.has_pen.then_some("\x1b[m"));
        out.extend(self.has_charset.then_some("\x0f\x1b(B"));
        out
    }
}

/// Gives `take` each sequence and shift in `bytes`, with the place after it. Plain text costs only a search.
fn each_sequence(lexer: &mut Lexer, bytes: &[u8], mut take: impl FnMut(Token<'_>, usize)) {
    let mut at = 0;
    while at < bytes.len() {
        if lexer.is_idle() {
            let Some(skipped) = memchr::memchr2(0x1b, 0x0e, &bytes[at..]) else {
                return;
            };
            at += skipped;
        }
        at += 1;
        if let Some(token) = lexer.push(char::from(bytes[at - 1])) {
            take(token, at);
        }
    }
}

/// Whether a sequence is one that only a program which draws a screen has use for.
pub fn draws(token: &Token<'_>) -> bool {
    let Token::Csi(csi) = token else {
        return false;
    };
    match csi.as_bytes() {
        [b'[', b'?', .., b'h'] => numbers(csi).any(|mode| ALTERNATE_SCREENS.contains(&mode)),
        [b'[', b'<'..=b'?', ..] => false,
        [.., b'H' | b'f' | b'd'] | b"[2J" => true,
        _ => false,
    }
}

/// All that a port which only prints lines keeps of its screen.
#[derive(Default)]
pub struct DrawingDetector(Lexer);

impl DrawingDetector {
    pub fn finds_drawing(&mut self, bytes: &[u8]) -> bool {
        let mut found = false;
        each_sequence(&mut self.0, bytes, |token, _| found |= draws(&token));
        found
    }
}

/// Knows the modes of one terminal, from what it is sent.
#[derive(Default)]
pub struct Tracker {
    lexer: Lexer,
    pub(super) modes: Modes,
}

impl Tracker {
    /// `asks` gets each query, with the place after it.
    pub fn feed(&mut self, bytes: &[u8], mut asks: impl FnMut(Query, usize)) {
        each_sequence(&mut self.lexer, bytes, |token, end| {
            self.modes.follow(&token);
            Query::asked_by(&token).inspect(|&query| asks(query, end));
        });
    }

    pub fn reports_focus(&self) -> bool {
        self.modes.is_on(FOCUS)
    }

    /// What gives the terminal back as it was before, which is nothing if it still is.
    pub fn restore(&mut self) -> String {
        // CAN ends a sequence or a string that is under way.
        let cancel = if self.lexer.is_idle() { "" } else { "\x18" };
        format!("{cancel}{}", std::mem::take(self).modes.undoing())
    }
}

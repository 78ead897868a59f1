//! Keeps a device's decoded output from leaving a client's terminal in a state in which it cannot be read.
//!
//! The client gets only whole sequences, so none stays open, and no ISO 2022 switch or C1 control.
//! Noise also forms whole sequences by chance, so fewer are believed while the line looks noisy.

use unicode_normalization::UnicodeNormalization;

use super::drawing::{Drawing, is_iso_2022};
use super::lexer::{ESC, Lexer, Token, is_standard_csi};

/// How much the latest characters look like noise. Random bytes keep it near its ceiling even in
/// a code page, where only the stray controls (one byte in 15) tell.
#[derive(Default)]
struct Noise(usize);

impl Noise {
    const STRAY: usize = 32;
    const CEILING: usize = 12 * Self::STRAY;

    /// Whether `c` is one that a working console hardly ever prints.
    fn is_stray(c: char) -> bool {
        matches!(c, '\x01'..='\x06' | '\x10' | '\x12' | '\x14'..='\x17' | '\x19' | '\x1c'..='\x1f')
            || is_c1(c)
            || c == char::REPLACEMENT_CHARACTER
    }

    fn rise(&mut self) {
        self.0 = (self.0 + Self::STRAY).min(Self::CEILING);
    }

    fn fall(&mut self, characters: usize) {
        self.0 = self.0.saturating_sub(characters);
    }

    /// True from the fourth stray character in close succession.
    fn is_high(&self) -> bool {
        self.0 > 3 * Self::STRAY
    }
}

fn is_c1(c: char) -> bool {
    matches!(c, '\u{80}'..='\u{9f}')
}

/// Whether a control sequence in the midst of noise is harmless, or too long to be chance.
fn is_believable(csi: &str) -> bool {
    const CONCEAL: &str = "[8m";
    csi.len() >= "[?25l".len() || is_standard_csi(csi, "ABCDHJKm") && csi != CONCEAL
}

#[derive(Default)]
pub struct Filter {
    lexer: Lexer,
    drawing: Drawing,
    noise: Noise,
    after_cr: bool,
    text: Text,
}

impl Filter {
    pub fn new(net_unicode: bool) -> Self {
        Self {
            text: Text {
                net_unicode,
                ..Text::default()
            },
            ..Self::default()
        }
    }

    pub fn feed(&mut self, text: &str, out: &mut Vec<u8>) {
        let mut chars = text.chars();
        loop {
            if self.lexer.is_idle() && !self.drawing.is_on() {
                chars = self.pass_ascii(chars.as_str()).chars();
            }
            let Some(c) = chars.next() else { break };
            self.push(c, out);
        }
        self.text.flush(out);
    }

    /// Forgets what the bytes in a gap may have ended.
    pub fn resync(&mut self) {
        self.lexer.reset();
        self.drawing.stop();
    }

    /// Passes the printable ASCII with which `text` starts in one go, and returns the rest.
    fn pass_ascii<'a>(&mut self, text: &'a str) -> &'a str {
        let len = text
            .bytes()
            .take_while(|byte| matches!(byte, b' '..=b'~'))
            .count();
        let (ascii, rest) = text.split_at(len);
        if len > 0 {
            self.noise.fall(len);
            self.after_cr = false;
            self.text.run.push_str(ascii);
        }
        rest
    }

    fn push(&mut self, c: char, out: &mut Vec<u8>) {
        let ends_line = std::mem::replace(&mut self.after_cr, c == '\r') && c == '\n';
        if Noise::is_stray(c) {
            self.noise.rise();
            self.resync();
        } else if ends_line {
            // Noise holds a CR LF only once in 64 KiB, and then soon shows itself again.
            self.noise = Noise::default();
        } else {
            self.noise.fall(1);
        }
        if is_c1(c) || c == '\u{feff}' && self.text.net_unicode {
            return;
        }
        let noisy = self.noise.is_high();
        match self.lexer.push(c) {
            Some(Token::Char('\n')) if self.text.net_unicode && !ends_line => {
                self.text.run.push_str("\r\n")
            }
            Some(Token::Char('\u{2028}' | '\u{2029}')) if self.text.net_unicode => {
                self.text.run.push_str("\r\n")
            }
            Some(Token::Char(..'\x08' | '\x0b' | '\x0c' | '\x0e'..' ')) if noisy => {}
            Some(Token::Char(shift @ ('\x0e' | '\x0f'))) => self.drawing.shift(shift == '\x0e'),
            Some(Token::Char(c)) => self.text.run.push(self.drawing.translate(c)),
            // The last character of a false sequence may be the first one of the prompt.
            Some(Token::Escape(_)) if noisy => self.text.run.push(c),
            Some(Token::Csi(csi)) if noisy && !is_believable(csi) => self.text.run.push(c),
            Some(Token::Escape(sequence) | Token::Csi(sequence) | Token::String(sequence)) => {
                self.drawing.follow(sequence);
                if !is_iso_2022(sequence) {
                    self.text.flush(out);
                    out.push(ESC as u8);
                    out.extend_from_slice(sequence.as_bytes());
                }
            }
            None => {
                if noisy && self.lexer.is_in_string() {
                    self.lexer.reset();
                    self.text.run.push(c);
                }
            }
        }
    }
}

/// The text since the last sequence. It is normalised apart, or an accent could join a sequence's last letter.
#[derive(Default)]
struct Text {
    net_unicode: bool,
    run: String,
}

impl Text {
    fn flush(&mut self, out: &mut Vec<u8>) {
        if self.net_unicode && !self.run.is_ascii() {
            for c in self.run.nfc() {
                out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
            }
        } else {
            out.extend_from_slice(self.run.as_bytes());
        }
        self.run.clear();
    }
}

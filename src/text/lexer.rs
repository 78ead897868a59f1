//! Splits terminal traffic into characters and whole escape sequences (ECMA-48, section 5).
//!
//! It gives up on a sequence sooner than a terminal does: none outlasts its line or a fixed length.

pub const ESC: char = '\x1b';

const MAX_SEQUENCE: usize = 256;
const MAX_STRING: usize = 8192;

/// What a character turned out to be. A sequence is given without its first ESC.
#[derive(Debug, PartialEq)]
pub enum Token<'a> {
    /// Text or a control character.
    Char(char),
    /// A sequence such as `7` or `(0`.
    Escape(&'a str),
    /// A control sequence such as `[1;31m`.
    Csi(&'a str),
    /// An OSC, DCS, APC, PM or SOS string, with its terminator.
    String(&'a str),
}

/// The numbers of a control sequence, with 0 for one that is left out.
pub fn numbers(csi: &str) -> impl Iterator<Item = u16> {
    let digits = csi.trim_matches(|c: char| !c.is_ascii_digit() && c != ';');
    let parse = |number: &str| {
        number
            .parse()
            .unwrap_or(u16::MAX * u16::from(!number.is_empty()))
    };
    digits.split(';').map(parse)
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Ground,
    Escape,
    Csi,
    String,
    StringEscape,
}

#[derive(Default)]
pub struct Lexer {
    state: State,
    held: String,
}

impl Lexer {
    /// Takes one character. A caller that does not know the encoding may pass each byte as one.
    #[inline]
    pub fn push(&mut self, c: char) -> Option<Token<'_>> {
        if self.is_idle() && c != ESC {
            Some(Token::Char(c))
        } else {
            self.push_in_sequence(c)
        }
    }

    pub fn is_idle(&self) -> bool {
        self.state == State::Ground
    }

    pub fn is_in_string(&self) -> bool {
        self.state == State::String
    }

    /// The start of the sequence that is under way, if one is.
    pub fn unfinished(&self) -> String {
        match self.is_idle() {
            true => String::new(),
            false => format!("{ESC}{}", self.held),
        }
    }

    /// Forgets an unfinished sequence.
    pub fn reset(&mut self) {
        self.state = State::Ground;
    }

    fn push_in_sequence(&mut self, c: char) -> Option<Token<'_>> {
        match (self.state, c) {
            (State::String, ESC) => self.hold(c, State::StringEscape),
            (State::StringEscape, '\\') => Some(Token::String(self.finish(c))),
            (State::String, '\x07') if self.held.starts_with(']') => {
                Some(Token::String(self.finish(c)))
            }
            (State::StringEscape, _) => {
                self.begin();
                self.push_in_sequence(c)
            }
            (_, ESC) => {
                self.begin();
                None
            }
            (State::String, ' '..) if self.held.len() < MAX_STRING => self.hold(c, State::String),
            (State::String, _) | (_, '\r' | '\n' | '\x18' | '\x1a' | '\u{80}'..) => self.abandon(c),
            // Padding and flow control may fall in the middle of a sequence.
            (_, ..' ' | '\x7f') => Some(Token::Char(c)),
            _ if self.held.len() >= MAX_SEQUENCE => self.abandon(c),
            (State::Csi, ..'@') => self.hold(c, State::Csi),
            (State::Csi, _) => Some(Token::Csi(self.finish(c))),
            (_, ..'0') => self.hold(c, State::Escape),
            (_, '[') if self.held.is_empty() => self.hold(c, State::Csi),
            // `ESC k` opens a title string in screen and tmux.
            (_, ']' | 'P' | 'X' | '^' | '_' | 'k') if self.held.is_empty() => {
                self.hold(c, State::String)
            }
            _ => Some(Token::Escape(self.finish(c))),
        }
    }

    fn begin(&mut self) {
        self.held.clear();
        self.state = State::Escape;
    }

    fn hold(&mut self, c: char, state: State) -> Option<Token<'_>> {
        self.held.push(c);
        self.state = state;
        None
    }

    fn finish(&mut self, c: char) -> &str {
        self.hold(c, State::Ground);
        &self.held
    }

    fn abandon(&mut self, c: char) -> Option<Token<'_>> {
        self.reset();
        Some(Token::Char(c))
    }
}

/// Whether a control sequence has only numbers before its last character, and that is one of `finals`.
pub fn is_standard_csi(sequence: &str, finals: &str) -> bool {
    let rest = sequence.strip_prefix('[').unwrap_or(sequence);
    let rest = rest.trim_start_matches(|c| matches!(c, '0'..=';'));
    rest.len() == 1 && finals.contains(rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The text, with each sequence in brackets that tell its kind.
    fn lex(text: &str) -> String {
        let mut lexer = Lexer::default();
        let show = |token: Token| match token {
            Token::Char(c) => c.to_string(),
            Token::Escape(body) => format!("<{body}>"),
            Token::Csi(body) => format!("{{{body}}}"),
            Token::String(body) => format!("«{body}»"),
        };
        text.chars()
            .filter_map(|c| lexer.push(c).map(show))
            .collect()
    }

    #[test]
    fn each_kind_of_sequence_comes_out_whole() {
        assert_eq!(lex("a\x1b7\x1b(P\x1b[?25lb"), "a<7><(P>{[?25l}b");
        assert_eq!(lex("\x1b]0;é\x07\x1bP$qm\x1b\\"), "«]0;é\x07»«P$qm\x1b\\»");
    }

    #[test]
    fn a_line_end_or_another_escape_ends_any_sequence() {
        for open in [
            "\x1b",
            "\x1b(",
            "\x1b[1;",
            "\x1b]0;x",
            "\x1bPx",
            "\x1b_x\x1b",
        ] {
            assert_eq!(lex(&format!("{open}\nok")), "\nok");
            assert_eq!(lex(&format!("{open}\x1b[mok")), "{[m}ok");
        }
    }

    #[test]
    fn padding_does_not_break_a_sequence() {
        assert_eq!(lex("\x1b[1\0m"), "\0{[1m}");
    }

    #[test]
    fn an_endless_sequence_is_given_up() {
        assert!(lex(&format!("\x1b[{}ok", "1".repeat(MAX_SEQUENCE))).ends_with("1ok"));
        assert!(lex(&format!("\x1b]{}ok", "1".repeat(MAX_STRING))).ends_with("1ok"));
    }
}

//! What a device asks of a terminal, and what the terminal answers by itself.

use std::ops::Range;

use crate::text::lexer::{Lexer, Token, numbers};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query {
    Position,
    Status,
    Attributes,
    Version,
    Mode,
    Window,
    Keyboard,
    /// An OSC string, such as a colour.
    Setting,
    /// A DCS string.
    Capability,
    /// A report that the window has gained or lost the focus. It answers no one query.
    Focus,
}

impl Query {
    pub const COUNT: usize = Self::Focus as usize + 1;

    pub(super) fn asked_by(token: &Token<'_>) -> Option<Self> {
        Some(match *token {
            Token::Csi("[6n" | "[?6n") => Self::Position,
            Token::Csi("[5n") => Self::Status,
            Token::Csi("[c" | "[0c") | Token::Escape("Z") => Self::Attributes,
            Token::Csi("[>c" | "[>0c") => Self::Version,
            Token::Csi("[?u") => Self::Keyboard,
            Token::Csi("[=c" | "[>q" | "[>0q") => Self::Capability,
            Token::Csi(csi) if csi.ends_with("$p") => Self::Mode,
            Token::Csi(csi) if csi.ends_with('t') && matches!(numbers(csi).next()?, 11..=19) => {
                Self::Window
            }
            Token::String(osc) if osc.starts_with(']') && osc.contains(";?") => Self::Setting,
            Token::String(dcs) if dcs.starts_with("P$q") || dcs.starts_with("P+q") => {
                Self::Capability
            }
            _ => return None,
        })
    }

    fn answered_by(token: &Token<'_>) -> Option<Self> {
        Some(match *token {
            Token::Csi(csi) => match csi.as_bytes() {
                b"[I" | b"[O" => Self::Focus,
                [.., b'0'..=b'9', b'R'] => Self::Position,
                [.., b'n'] => Self::Status,
                [_, b'?', .., b'c'] => Self::Attributes,
                [_, b'>', .., b'c'] => Self::Version,
                [_, b'?', .., b'u'] => Self::Keyboard,
                [.., b'$', b'y'] => Self::Mode,
                [.., b't'] => Self::Window,
                _ => return None,
            },
            Token::String(osc) if osc.starts_with(']') => Self::Setting,
            Token::String(dcs) if dcs.starts_with('P') => Self::Capability,
            _ => return None,
        })
    }
}

/// The first whole answer in a client's input that is `expected`. Some keys look just like one.
pub fn first_answer(
    input: &[u8],
    expected: impl Fn(Query) -> bool,
) -> Option<(Query, Range<usize>)> {
    let (mut lexer, mut start) = (Lexer::default(), 0);
    for (at, &byte) in input.iter().enumerate() {
        if byte == 0x1b && !lexer.is_in_string() {
            start = at;
        }
        let token = lexer.push(char::from(byte));
        if let Some(query) = token
            .and_then(|t| Query::answered_by(&t))
            .filter(|&q| expected(q))
        {
            return Some((query, start..at + 1));
        }
    }
    None
}

//! Picks the command key's commands out of what a client types.

use crate::text::{Answer, Prompt};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Help,
    Break,
    Who,
    TakeKeyboard,
    Replay,
    Repaint,
    Abort,
    Cancel,
    Transparent,
    TypeWindowSize,
    Quit,
    Baud(String),
    Sequence(String),
    Power(String),
    /// The answer to `confirm`.
    Confirmation(String),
    Unknown,
}

pub const HELP: [(char, &str); 14] = [
    ('b', "send a BREAK"),
    ('w', "who is here"),
    ('t', "take the keyboard"),
    ('r', "replay recent output"),
    ('l', "repaint the screen"),
    ('s', "set the speed (baud rate)"),
    ('e', "execute a sequence"),
    ('p', "switch the power, or show it"),
    ('z', "type this window's size as an stty command"),
    ('a', "abort my queued input"),
    ('c', "cancel the running sequence, and the input that waits"),
    ('x', "go transparent, for a file transfer"),
    ('q', "quit"),
    ('?', "this help"),
];

#[derive(Debug, PartialEq, Eq)]
pub enum Typed<'a> {
    /// For the device.
    Data(&'a [u8]),
    /// For the client's screen: a question of ours, or the echo of its answer.
    Echo(Vec<u8>),
    Command(Command),
}

enum State {
    Passing,
    AfterKey,
    Asking(Prompt, fn(String) -> Command),
    /// An answer ended with CR, which an LF may follow.
    Answered,
}

pub struct Menu {
    key: u8,
    utf8: bool,
    state: State,
    /// The question follows an answer, whose CR an LF may still follow.
    skips_line_feed: bool,
}

impl Menu {
    pub fn new(key: u8, utf8: bool) -> Self {
        Self {
            key,
            utf8,
            state: State::Passing,
            skips_line_feed: false,
        }
    }

    pub fn key(&self) -> u8 {
        self.key
    }

    pub fn is_asking(&self) -> bool {
        matches!(self.state, State::Asking(..))
    }

    /// The key as people write it: `^T`.
    pub fn key_name(&self) -> String {
        format!("^{}", char::from(self.key ^ 0x40))
    }

    /// Takes the next piece off `input`. A command can change how the rest is to be read,
    /// so the caller acts on each piece before it asks for another.
    pub fn next<'a>(&mut self, input: &mut &'a [u8]) -> Option<Typed<'a>> {
        loop {
            let (first, rest) = input.split_at_checked(1)?;
            let byte = first[0];
            if std::mem::take(&mut self.skips_line_feed) && matches!(byte, b'\n' | 0) {
                *input = rest;
                continue;
            }
            match std::mem::replace(&mut self.state, State::Passing) {
                State::Answered if byte == b'\n' => *input = rest,
                State::Answered => {}
                State::Passing if byte == self.key => {
                    *input = rest;
                    self.state = State::AfterKey;
                }
                State::Passing => {
                    let end = memchr::memchr(self.key, input).unwrap_or(input.len());
                    return input.split_off(..end).map(Typed::Data);
                }
                State::AfterKey => {
                    *input = rest;
                    return Some(if byte == self.key {
                        Typed::Data(first)
                    } else {
                        self.choose(byte)
                    });
                }
                State::Asking(mut prompt, command) => {
                    *input = rest;
                    let mut echo = Vec::new();
                    match prompt.key(byte, &mut echo) {
                        None => self.state = State::Asking(prompt, command),
                        Some(Answer::Cancelled) => {}
                        Some(Answer::Line(line)) => {
                            self.state = State::Answered;
                            return Some(Typed::Command(command(line.trim().to_owned())));
                        }
                    }
                    return Some(Typed::Echo(echo));
                }
            }
        }
    }

    fn choose(&mut self, byte: u8) -> Typed<'static> {
        // Users of screen and picocom keep Ctrl held.
        let letter = match byte {
            0x01..=0x1a => byte | 0x60,
            _ => byte.to_ascii_lowercase(),
        };
        Typed::Command(match letter {
            b'?' | b'h' => Command::Help,
            b'b' => Command::Break,
            b'w' => Command::Who,
            b't' => Command::TakeKeyboard,
            b'r' => Command::Replay,
            b'l' => Command::Repaint,
            b'a' => Command::Abort,
            b'c' => Command::Cancel,
            b'x' => Command::Transparent,
            b'z' => Command::TypeWindowSize,
            b'q' | b'.' => Command::Quit,
            b's' => return self.ask("baud rate", Command::Baud),
            b'e' => return self.ask("sequence (Enter lists them)", Command::Sequence),
            b'p' => return self.ask("power (on, off, cycle; Enter shows it)", Command::Power),
            _ => Command::Unknown,
        })
    }

    /// Asks before something that does harm. Returns the text to show.
    pub fn confirm(&mut self, question: &str) -> Vec<u8> {
        self.skips_line_feed = true;
        self.start_asking(question, Command::Confirmation)
    }

    fn ask(&mut self, question: &str, command: fn(String) -> Command) -> Typed<'static> {
        Typed::Echo(self.start_asking(question, command))
    }

    fn start_asking(&mut self, question: &str, command: fn(String) -> Command) -> Vec<u8> {
        self.state = State::Asking(Prompt::new(true, self.utf8), command);
        format!("\r\n[rackline] {question}: ").into_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(mut input: &[u8]) -> Vec<Typed<'_>> {
        let mut menu = Menu::new(0x14, true);
        std::iter::from_fn(|| menu.next(&mut input))
            .filter(|typed| !matches!(typed, Typed::Echo(_)))
            .collect()
    }

    #[test]
    fn commands_keep_their_place_among_data() {
        let expected = [
            Typed::Data(b"hi"),
            Typed::Command(Command::Break),
            Typed::Data(b"\x14"),
            Typed::Command(Command::Baud("300".into())),
            Typed::Data(b"yo"),
        ];
        assert_eq!(read(b"hi\x14b\x14\x14\x14s301\x7f0\r\nyo"), expected);
    }

    #[test]
    fn a_cancelled_question_does_nothing() {
        assert_eq!(read(b"\x14s96\x03x"), [Typed::Data(b"x")]);
    }

    #[test]
    fn every_key_in_the_help_has_a_meaning() {
        for (key, _) in HELP {
            assert_ne!(read(&[0x14, key as u8]), [Typed::Command(Command::Unknown)]);
        }
    }
}

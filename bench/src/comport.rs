//! Just enough of an RFC 2217 server to be a gateway's far end: it grants every setting.

const IAC: u8 = 255;
const DO: u8 = 253;
const DONT: u8 = 254;
const WILL: u8 = 251;
const WONT: u8 = 252;
const SB: u8 = 250;
const SE: u8 = 240;
const BINARY: u8 = 0;
const SGA: u8 = 3;
const COM_PORT: u8 = 44;
/// A server's answer has the request's number plus this.
const ANSWER: u8 = 100;

#[derive(Default)]
pub struct ComPort {
    /// The command that has begun.
    command: Vec<u8>,
}

impl ComPort {
    /// Returns the byte if it is data. The answer to a command that it ends goes to `answers`.
    pub fn feed(&mut self, byte: u8, answers: &mut Vec<u8>) -> Option<u8> {
        if self.command.is_empty() && byte != IAC {
            return Some(byte);
        }
        self.command.push(byte);
        match self.command[1..] {
            [WILL, option @ (BINARY | SGA | COM_PORT)] => answers.extend([IAC, DO, option]),
            [DO, option @ (BINARY | SGA | COM_PORT)] => answers.extend([IAC, WILL, option]),
            [WILL, option] => answers.extend([IAC, DONT, option]),
            [DO, option] => answers.extend([IAC, WONT, option]),
            [SB, COM_PORT, request @ ..ANSWER, ref value @ .., IAC, SE] => {
                answers.extend([IAC, SB, COM_PORT, request + ANSWER]);
                answers.extend(value.iter().chain(&[IAC, SE]));
            }
            [SB, .., IAC, SE] => {}
            [] | [WILL..=DONT] | [SB, ..] => return None,
            _ => {}
        }
        self.command.clear();
        None
    }
}

//! The telnet engine (RFC 854, 855 and 856), for listeners and for remote devices alike.

mod codes;
mod names;
mod options;
#[cfg(test)]
mod tests;

use memchr::{memchr, memchr2};
use serde::{Deserialize, Serialize};

pub use codes::*;
use options::Options;
pub use options::Side;

const MAX_SUBNEGOTIATION: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event<'a> {
    Data(&'a [u8]),
    Break,
    Interrupt,
    EraseCharacter,
    EraseLine,
    AreYouThere,
    Settled {
        side: Side,
        option: u8,
        on: bool,
    },
    /// The peer offered an option that we do not take.
    Declined(u8),
    Subnegotiation {
        option: u8,
        payload: &'a [u8],
    },
}

/// What a CR means in a direction that is not BINARY.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Newlines {
    /// The peer is a keyboard: CR NUL and CR LF are both one Enter, delivered as CR.
    Keyboard,
    /// The peer prints text: CR NUL is a CR, and CR LF stays whole.
    Printer,
    /// Nothing special. RFC 2217 clients expect this without negotiating BINARY.
    Untouched,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum State {
    Data,
    Command,
    Verb(u8),
    Subnegotiation,
    SubnegotiationCommand,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Telnet {
    options: Options,
    newlines: Newlines,
    state: State,
    /// The option and its payload so far. One byte over the limit marks it as too long.
    subnegotiation: Vec<u8>,
    received_cr: bool,
    sent_cr: bool,
    in_synch: bool,
}

impl Telnet {
    pub fn new(newlines: Newlines) -> Self {
        Self {
            options: Options::default(),
            newlines,
            state: State::Data,
            subnegotiation: Vec::new(),
            received_cr: false,
            sent_cr: false,
            in_synch: false,
        }
    }

    /// Agrees to an option if the peer asks for it.
    pub fn accept(&mut self, side: Side, option: u8) {
        self.options.accept(side, option);
    }

    pub fn request(&mut self, options: &[(Side, u8)], out: &mut Vec<u8>) {
        for &(side, option) in options {
            self.options.request(side, option, out);
        }
    }

    /// TCP signalled urgent data: drops data, though not commands, up to the next Data Mark.
    /// Returns false if a Synch was already under way.
    pub fn begin_synch(&mut self) -> bool {
        !std::mem::replace(&mut self.in_synch, true)
    }

    pub fn is_after_iac(&self) -> bool {
        matches!(self.state, State::Command)
    }

    /// Decodes `input`. Answers to negotiation go to `out`, which `on` may add to as well.
    pub fn receive(
        &mut self,
        mut input: &[u8],
        out: &mut Vec<u8>,
        on: &mut impl FnMut(Event<'_>, &mut Vec<u8>),
    ) {
        while let Some(&byte) = input.first() {
            let mut used = 1;
            match self.state {
                State::Data if byte == IAC => self.state = State::Command,
                State::Data => used = self.data(input, out, on),
                State::Command => self.command(byte, out, on),
                State::Verb(verb) => {
                    self.state = State::Data;
                    if let Some((side, enabled)) = self.options.receive(verb, byte, out) {
                        let settled = Event::Settled {
                            side,
                            option: byte,
                            on: enabled,
                        };
                        on(settled, out);
                    } else if verb == WILL && !self.options.is_on(Side::Them, byte) {
                        on(Event::Declined(byte), out);
                    }
                }
                State::Subnegotiation if byte == IAC => self.state = State::SubnegotiationCommand,
                // The last byte was an unescaped 255, and we took the IAC after it for its escape.
                State::Subnegotiation
                    if byte == SE
                        && self.missing() == Some(0)
                        && self.subnegotiation.last() == Some(&IAC) =>
                {
                    self.state = State::SubnegotiationCommand;
                    used = 0;
                }
                State::Subnegotiation => {
                    used = memchr(IAC, input).unwrap_or(input.len());
                    self.collect(&input[..used]);
                }
                State::SubnegotiationCommand if byte == IAC => {
                    self.state = State::Subnegotiation;
                    self.collect(&[IAC]);
                }
                // No command has such a code, so the 255 before it was data that was not escaped.
                State::SubnegotiationCommand if byte < SE && self.missing() >= Some(2) => {
                    self.state = State::Subnegotiation;
                    self.collect(&[IAC, byte]);
                }
                State::SubnegotiationCommand => {
                    let whole = std::mem::take(&mut self.subnegotiation);
                    if byte == SE
                        && let Some((&option, payload)) = whole.split_first()
                        && payload.len() <= MAX_SUBNEGOTIATION
                    {
                        // The payload can hold a user's name, or anything else.
                        tracing::debug!(
                            "telnet: received SB {}, {} bytes",
                            names::option(option),
                            payload.len()
                        );
                        on(Event::Subnegotiation { option, payload }, out);
                    }
                    // Any other command abandons the subnegotiation, and counts as itself.
                    self.command(byte, out, on);
                }
            }
            input = &input[used..];
        }
    }

    /// How many bytes a subnegotiation of fixed length still lacks.
    fn missing(&self) -> Option<usize> {
        let length: usize = match self.subnegotiation[..] {
            [NAWS, ..] => 5,
            // The baud rate, and then the commands that have a value of one byte.
            [COM_PORT, 1 | 101, ..] => 6,
            [COM_PORT, 2..=7 | 10..=12 | 102..=107 | 110..=112, ..] => 3,
            _ => return None,
        };
        length.checked_sub(self.subnegotiation.len())
    }

    fn collect(&mut self, bytes: &[u8]) {
        let room = (MAX_SUBNEGOTIATION + 2) - self.subnegotiation.len();
        self.subnegotiation
            .extend_from_slice(&bytes[..bytes.len().min(room)]);
    }

    fn handles_cr(&self, sender: Side) -> bool {
        self.newlines != Newlines::Untouched && !self.options.is_on(sender, BINARY)
    }

    /// Delivers the run of data that `input` starts with, and returns its length.
    fn data(
        &mut self,
        input: &[u8],
        out: &mut Vec<u8>,
        on: &mut impl FnMut(Event<'_>, &mut Vec<u8>),
    ) -> usize {
        let follows_cr = std::mem::take(&mut self.received_cr);
        let end = if self.handles_cr(Side::Them) {
            let is_padding =
                input[0] == 0 || (input[0] == b'\n' && self.newlines == Newlines::Keyboard);
            if follows_cr && is_padding {
                return 1;
            }
            memchr2(IAC, b'\r', input).map(|at| {
                self.received_cr = input[at] == b'\r';
                at + usize::from(self.received_cr)
            })
        } else {
            memchr(IAC, input)
        };
        let run = &input[..end.unwrap_or(input.len())];
        if !self.in_synch {
            on(Event::Data(run), out);
        }
        run.len()
    }

    fn command(
        &mut self,
        byte: u8,
        out: &mut Vec<u8>,
        on: &mut impl FnMut(Event<'_>, &mut Vec<u8>),
    ) {
        self.state = State::Data;
        self.received_cr &= byte != IAC;
        match byte {
            WILL | WONT | DO | DONT => self.state = State::Verb(byte),
            SB => self.state = State::Subnegotiation,
            DM => {
                tracing::debug!("telnet: received DM");
                self.in_synch = false;
            }
            BRK => {
                tracing::debug!("telnet: received BRK");
                on(Event::Break, out);
            }
            IP => on(Event::Interrupt, out),
            AYT => on(Event::AreYouThere, out),
            // RFC 854: a Synch discards EC and EL along with the data.
            _ if self.in_synch => {}
            IAC => on(Event::Data(&[IAC]), out),
            EC => on(Event::EraseCharacter, out),
            EL => on(Event::EraseLine, out),
            // RFC 856: a code with no meaning is a NOP.
            _ => {}
        }
    }

    /// Encodes data. A bare CR goes out at once, and its NUL when the next byte shows it was bare.
    pub fn send(&mut self, mut data: &[u8], out: &mut Vec<u8>) {
        if !self.handles_cr(Side::Us) {
            self.sent_cr = false;
            return double_iac(data, out);
        }
        while let Some(&first) = data.first() {
            if self.sent_cr && first != b'\n' {
                out.push(0);
            }
            let cr = memchr(b'\r', data);
            self.sent_cr = cr.is_some();
            let (run, rest) = data.split_at(cr.map_or(data.len(), |at| at + 1));
            double_iac(run, out);
            data = rest;
        }
    }
}

pub fn subnegotiate(option: u8, payload: &[u8], out: &mut Vec<u8>) {
    out.extend([IAC, SB, option]);
    double_iac(payload, out);
    out.extend([IAC, SE]);
}

fn double_iac(mut data: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr(IAC, data) {
        out.extend_from_slice(&data[..=at]);
        out.push(IAC);
        data = &data[at + 1..];
    }
    out.extend_from_slice(data);
}

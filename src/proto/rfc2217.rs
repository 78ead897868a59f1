//! The messages of the COM-PORT option (RFC 2217), which have the same shape in both directions.

use serde::{Deserialize, Serialize};

use super::telnet;
use crate::line::{Change, Flow, Modem, Parity, Settings};

/// The server answers with the client's command code plus this.
const ANSWER: u8 = 100;

const PARITIES: [Parity; 5] = [
    Parity::None,
    Parity::Odd,
    Parity::Even,
    Parity::Mark,
    Parity::Space,
];
const FLOWS: [Flow; 3] = [Flow::None, Flow::XonXoff, Flow::RtsCts];

pub const LINE_OVERRUN: u8 = 0x02;
pub const LINE_PARITY: u8 = 0x04;
pub const LINE_FRAMING: u8 = 0x08;
pub const LINE_BREAK: u8 = 0x10;

pub const PURGE_RECEIVED: u8 = 1;
pub const PURGE_UNSENT: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Client,
    Server,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Setting {
    Baud,
    DataBits,
    Parity,
    StopBits,
    Flow,
    /// Linux has one flow control for both directions, so this can be asked for but not set.
    InboundFlow,
    Dtr,
    Rts,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Message {
    /// Empty text asks for the peer's.
    Signature(Vec<u8>),
    /// An empty change is a query. A value that no Linux line can take reads as one too,
    /// since the answer to both is the value in force.
    Set(Setting, Change),
    /// `None` is a query.
    Break(Option<bool>),
    LineState(u8),
    ModemState(u8),
    Suspend,
    Resume,
    LineMask(u8),
    ModemMask(u8),
    Purge(u8),
}

/// For the debug log.
impl std::fmt::Display for Message {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Signature(text) => write!(f, "Signature, {} bytes", text.len()),
            Self::Set(setting, change) if change.is_empty() => write!(f, "{setting:?}?"),
            Self::Set(setting, change) => {
                let line = Settings::default().with(*change);
                let value: &dyn std::fmt::Debug = match setting {
                    Setting::Baud => &line.baud,
                    Setting::DataBits => &line.format.data_bits,
                    Setting::Parity => &line.format.parity,
                    Setting::StopBits => &line.format.stop_bits,
                    Setting::Dtr => &line.dtr,
                    Setting::Rts => &line.rts,
                    _ => &line.flow,
                };
                write!(f, "{setting:?} {value:?}")
            }
            Self::Break(None) => f.write_str("Break?"),
            Self::Break(Some(on)) => write!(f, "Break {on}"),
            other => write!(f, "{other:?}"),
        }
    }
}

impl Message {
    /// States one setting as it stands in `settings`.
    pub fn stating(setting: Setting, settings: Settings) -> Self {
        let mut change = Change::default();
        match setting {
            Setting::Baud => change.baud = Some(settings.baud),
            Setting::DataBits => change.data_bits = Some(settings.format.data_bits),
            Setting::Parity => change.parity = Some(settings.format.parity),
            Setting::StopBits => change.stop_bits = Some(settings.format.stop_bits),
            Setting::Flow | Setting::InboundFlow => change.flow = Some(settings.flow),
            Setting::Dtr => change.dtr = Some(settings.dtr),
            Setting::Rts => change.rts = Some(settings.rts),
        }
        Self::Set(setting, change)
    }

    pub fn decode(payload: &[u8], origin: Origin) -> Option<Self> {
        let message = Self::parse(payload, origin);
        match &message {
            Some(message) => tracing::debug!("rfc2217: received {message}"),
            None => tracing::debug!("rfc2217: ignored a command with code {:?}", payload.first()),
        }
        message
    }

    fn parse(payload: &[u8], origin: Origin) -> Option<Self> {
        let (&code, value) = payload.split_first()?;
        let code = match origin {
            Origin::Client => code,
            Origin::Server => code.checked_sub(ANSWER)?,
        };
        let mut change = Change::default();
        let setting = match (code, value) {
            (0, text) => return Some(Self::Signature(text.to_vec())),
            (1, &[a, b, c, d]) => {
                change.baud = Some(u32::from_be_bytes([a, b, c, d])).filter(|&baud| baud > 0);
                Setting::Baud
            }
            (2, &[bits]) => {
                change.data_bits = (5..=8).contains(&bits).then_some(bits);
                Setting::DataBits
            }
            (3, &[parity]) => {
                change.parity = numbered(&PARITIES, parity);
                Setting::Parity
            }
            (4, &[bits]) => {
                change.stop_bits = (1..=2).contains(&bits).then_some(bits);
                Setting::StopBits
            }
            (5, &[flow @ (0..=3 | 17 | 19)]) => {
                change.flow = numbered(&FLOWS, flow);
                Setting::Flow
            }
            (5, &[state @ 4..=6]) => return Some(Self::Break(numbered(&[true, false], state - 4))),
            (5, &[state @ 7..=9]) => {
                change.dtr = numbered(&[true, false], state - 7);
                Setting::Dtr
            }
            (5, &[state @ 10..=12]) => {
                change.rts = numbered(&[true, false], state - 10);
                Setting::Rts
            }
            (5, &[13..=16 | 18]) => Setting::InboundFlow,
            // pyserial polls with these two, and sends no value.
            (6, _) => return Some(Self::LineState(value.first().copied().unwrap_or(0))),
            (7, _) => return Some(Self::ModemState(value.first().copied().unwrap_or(0))),
            (8, _) => return Some(Self::Suspend),
            (9, _) => return Some(Self::Resume),
            (10, &[mask]) => return Some(Self::LineMask(mask)),
            (11, &[mask]) => return Some(Self::ModemMask(mask)),
            (12, &[what @ 1..=3]) => return Some(Self::Purge(what)),
            _ => return None,
        };
        Some(Self::Set(setting, change))
    }

    /// Appends the whole subnegotiation.
    pub fn encode(&self, origin: Origin, out: &mut Vec<u8>) {
        tracing::debug!("rfc2217: sent {self}");
        let switch = |query: u8, state| vec![5, query + number(&[true, false], state)];
        let mut payload = match *self {
            Self::Signature(ref text) => [&[0], &text[..]].concat(),
            Self::Set(setting, change) => match setting {
                Setting::Baud => [&[1], &change.baud.unwrap_or(0).to_be_bytes()[..]].concat(),
                Setting::DataBits => vec![2, change.data_bits.unwrap_or(0)],
                Setting::Parity => vec![3, number(&PARITIES, change.parity)],
                Setting::StopBits => vec![4, change.stop_bits.unwrap_or(0)],
                Setting::Flow => vec![5, number(&FLOWS, change.flow)],
                Setting::InboundFlow => vec![5, 13 + number(&FLOWS, change.flow)],
                Setting::Dtr => switch(7, change.dtr),
                Setting::Rts => switch(10, change.rts),
            },
            Self::Break(state) => switch(4, state),
            Self::LineState(state) => vec![6, state],
            Self::ModemState(state) => vec![7, state],
            Self::Suspend => vec![8],
            Self::Resume => vec![9],
            Self::LineMask(mask) => vec![10, mask],
            Self::ModemMask(mask) => vec![11, mask],
            Self::Purge(what) => vec![12, what],
        };
        if origin == Origin::Server {
            payload[0] += ANSWER;
        }
        telnet::subnegotiate(telnet::COM_PORT, &payload, out);
    }
}

/// The RFC numbers choices from 1, and keeps 0 for a query.
fn numbered<T: Copy>(choices: &[T], number: u8) -> Option<T> {
    choices.get(usize::from(number.checked_sub(1)?)).copied()
}

fn number<T: PartialEq>(choices: &[T], choice: Option<T>) -> u8 {
    let found = (1..).zip(choices).find(|c| Some(c.1) == choice.as_ref());
    found.map_or(0, |(number, _)| number)
}

/// The modem state byte: levels in the high half, and changes since `before` in the low half.
pub fn modem_state(now: Modem, before: Modem) -> u8 {
    let bits = [
        now.cts != before.cts,
        now.dsr != before.dsr,
        before.ri && !now.ri,
        now.cd != before.cd,
        now.cts,
        now.dsr,
        now.ri,
        now.cd,
    ];
    (0..).zip(bits).map(|(at, bit)| u8::from(bit) << at).sum()
}

pub fn modem_from_state(state: u8) -> Modem {
    Modem {
        cts: state & 0x10 != 0,
        dsr: state & 0x20 != 0,
        ri: state & 0x40 != 0,
        cd: state & 0x80 != 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(message: &Message) -> Vec<u8> {
        let mut out = Vec::new();
        message.encode(Origin::Server, &mut out);
        out[3..out.len() - 2].to_vec()
    }

    #[test]
    fn an_accepted_command_is_answered_with_its_own_value() {
        let commands: [&[u8]; 12] = [
            &[1, 0, 1, 0xc2, 0],
            &[2, 7],
            &[3, 5],
            &[4, 2],
            &[5, 3],
            &[5, 5],
            &[5, 6],
            &[5, 9],
            &[5, 11],
            &[10, 16],
            &[11, 0],
            &[12, 3],
        ];
        for command in commands {
            let message = match Message::decode(command, Origin::Client).unwrap() {
                Message::Set(which, change) => {
                    Message::stating(which, Settings::default().with(change))
                }
                other => other,
            };
            assert_eq!(
                answer(&message),
                [&[command[0] + 100], &command[1..]].concat()
            );
        }
    }

    #[test]
    fn queries_and_impossible_values_change_nothing() {
        let commands: [&[u8]; 6] = [
            &[1, 0, 0, 0, 0],
            &[2, 9],
            &[4, 3],
            &[5, 0],
            &[5, 7],
            &[5, 17],
        ];
        for command in commands {
            let message = Message::decode(command, Origin::Client);
            assert!(matches!(message, Some(Message::Set(_, change)) if change.is_empty()));
        }
    }

    #[test]
    fn the_modem_state_marks_what_changed() {
        let (before, now) = (modem_from_state(0x50), modem_from_state(0x90));
        assert_eq!(modem_state(now, before), 0x9c);
    }
}

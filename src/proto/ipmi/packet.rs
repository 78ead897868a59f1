//! The datagrams of RMCP+, with and without a session's protection (IPMI 2.0, section 13.6).

use super::crypto::{Keys, Random, starts_with_code};

pub const COMMAND: u8 = 0x00;
pub const SOL: u8 = 0x01;
/// The answer to each of these three has the next number.
pub const OPEN_SESSION: u8 = 0x10;
pub const RAKP_1: u8 = 0x12;
pub const RAKP_3: u8 = 0x14;

const RMCP: [u8; 4] = [6, 0, 0xff, 7];
const RMCP_PLUS: u8 = 6;
const ENCRYPTED: u8 = 0x80;
const SIGNED: u8 = 0x40;
const NEXT_HEADER: u8 = 7;

pub type SessionId = [u8; 4];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub kind: u8,
    /// The id that the receiver chose.
    pub session: SessionId,
    pub number: u32,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn outside_session(kind: u8, payload: Vec<u8>) -> Self {
        Self {
            kind,
            session: [0; 4],
            number: 0,
            payload,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let (number, length) = (self.number.to_le_bytes(), self.payload.len() as u16);
        let start = [RMCP_PLUS, self.kind];
        [
            &RMCP[..],
            &start,
            &self.session,
            &number,
            &length.to_le_bytes(),
            &self.payload,
        ]
        .concat()
    }

    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let (&[6, _, _, 7, RMCP_PLUS, kind], rest) = datagram.split_first_chunk()? else {
            return None;
        };
        let (&session, rest) = rest.split_first_chunk()?;
        let (&number, rest) = rest.split_first_chunk()?;
        let (&length, rest) = rest.split_first_chunk()?;
        // Some BMCs state one byte too many.
        let length = rest.len().min(u16::from_le_bytes(length).into());
        Some(Self {
            kind,
            session,
            number: u32::from_le_bytes(number),
            payload: rest[..length].to_vec(),
        })
    }

    pub fn seal(mut self, keys: &Keys, random: &mut Random) -> Vec<u8> {
        self.kind |= protection(keys);
        if keys.suite.encrypts() {
            self.payload = keys.encrypt(&self.payload, random.block());
        }
        let mut datagram = self.encode();
        if keys.suite.signs() {
            let padding = (4 - (datagram.len() + 2) % 4) % 4;
            datagram.resize(datagram.len() + padding, 0xff);
            datagram.extend([padding as u8, NEXT_HEADER]);
            datagram.extend(keys.sign(&datagram[RMCP.len()..]));
        }
        datagram
    }

    /// `None` unless it has all the protection of the suite.
    pub fn unseal(mut datagram: &[u8], keys: &Keys) -> Option<Self> {
        if keys.suite.signs() {
            let end = datagram.len().checked_sub(keys.suite.code_length())?;
            let (signed, code) = datagram.split_at(end);
            if !starts_with_code(code, &keys.sign(signed.get(RMCP.len()..)?)) {
                return None;
            }
            datagram = signed;
        }
        let mut packet = Self::decode(datagram)?;
        if packet.kind & (ENCRYPTED | SIGNED) != protection(keys) {
            return None;
        }
        packet.kind &= !(ENCRYPTED | SIGNED);
        if keys.suite.encrypts() {
            packet.payload = keys.decrypt(&packet.payload)?;
        }
        Some(packet)
    }
}

/// The two top bits, which mean the same in a packet's kind and in a request for SOL.
pub fn protection(keys: &Keys) -> u8 {
    (u8::from(keys.suite.encrypts()) * ENCRYPTED) | (u8::from(keys.suite.signs()) * SIGNED)
}

/// A command outside any session, in the format of IPMI 1.5 that every BMC reads.
pub fn encode_legacy(message: &[u8]) -> Vec<u8> {
    [&RMCP[..], &[0; 9], &[message.len() as u8], message].concat()
}

pub fn is_ipmi(datagram: &[u8]) -> bool {
    matches!(datagram, [6, _, _, 7, ..])
}

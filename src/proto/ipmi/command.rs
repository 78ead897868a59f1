//! The IPMI commands that a console needs, and their replies (IPMI 2.0, sections 13.8, 22, 24 and 28).

use super::packet::{SOL, SessionId};

const CHASSIS: u8 = 0;
const APPLICATION: u8 = 6;
const BMC_ADDRESS: u8 = 0x20;
const OUR_ADDRESS: u8 = 0x81;
const SOL_INSTANCE: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Privilege {
    User = 2,
    Operator = 3,
    Administrator = 4,
}

impl Privilege {
    pub fn lower(self) -> Option<Self> {
        match self {
            Self::Administrator => Some(Self::Operator),
            Self::Operator => Some(Self::User),
            Self::User => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    Off = 0,
    On = 1,
    Cycle = 2,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    LoginCapabilities,
    SetPrivilege(Privilege),
    CloseSession(SessionId),
    ActivateSol { protection: u8 },
    DeactivateSol,
    SolStatus,
    ChassisStatus,
    ChassisControl(Switch),
}

impl Command {
    /// Its network function, its number and its data.
    fn parts(self) -> (u8, u8, Vec<u8>) {
        const THIS_CHANNEL_WITH_IPMI_2: u8 = 0x8e;
        const DEFER_SERIAL_ALERTS: u8 = 0x04;
        match self {
            Self::LoginCapabilities => {
                let data = vec![THIS_CHANNEL_WITH_IPMI_2, Privilege::User as u8];
                (APPLICATION, 0x38, data)
            }
            Self::SetPrivilege(level) => (APPLICATION, 0x3b, vec![level as u8]),
            Self::CloseSession(id) => (APPLICATION, 0x3c, id.to_vec()),
            Self::ActivateSol { protection } => {
                let options = protection | DEFER_SERIAL_ALERTS;
                (APPLICATION, 0x48, vec![SOL, SOL_INSTANCE, options, 0, 0, 0])
            }
            Self::DeactivateSol => (APPLICATION, 0x49, vec![SOL, SOL_INSTANCE, 0, 0, 0, 0]),
            Self::SolStatus => (APPLICATION, 0x4a, vec![SOL]),
            Self::ChassisStatus => (CHASSIS, 0x01, vec![]),
            Self::ChassisControl(switch) => (CHASSIS, 0x02, vec![switch as u8]),
        }
    }

    /// Only the low six bits of `sequence` count.
    pub fn encode(self, sequence: u8) -> Vec<u8> {
        let (function, number, data) = self.parts();
        let head = [BMC_ADDRESS, function << 2];
        let body = [&[OUR_ADDRESS, sequence << 2, number][..], &data].concat();
        [&head[..], &[checksum(&head)], &body, &[checksum(&body)]].concat()
    }

    /// `None` unless `message` answers this very request. Some BMCs get the checksums wrong.
    pub fn reply(self, sequence: u8, message: &[u8]) -> Option<Reply> {
        let [_, function, _, _, echoed, number, code, data @ .., _] = message else {
            return None;
        };
        let asked = self.parts();
        let is_ours =
            (function >> 2, *number, echoed & !3) == (asked.0 + 1, asked.1, sequence << 2);
        is_ours.then(|| Reply {
            code: *code,
            data: data.to_vec(),
        })
    }
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_sub(byte))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The completion code.
    code: u8,
    data: Vec<u8>,
}

impl Reply {
    /// Why the BMC did not carry out `command`, if it did not.
    pub fn refusal(&self, command: Command) -> Option<String> {
        let cause = match (command, self.code) {
            (_, 0) => return None,
            (Command::ActivateSol { .. }, 0x80 | 0x82) => "another session keeps it",
            (Command::ActivateSol { .. }, 0x81) => "it is disabled, on the BMC or for this user",
            (Command::ActivateSol { .. }, 0x83) => "the BMC cannot encrypt it",
            (Command::ActivateSol { .. }, 0x84) => "the BMC insists on encryption",
            (_, 0xc0 | 0xd1 | 0xd2) => "the BMC is busy",
            (_, 0xc1) => "the BMC does not have that command",
            (_, 0xd4) => "the user's privilege on the BMC is too low",
            (_, 0xd5) => "the BMC cannot do that in its present state",
            _ => "the BMC refused",
        };
        Some(format!("{cause} (IPMI code {:#04x})", self.code))
    }

    /// For `ActivateSol`.
    pub fn is_sol_taken(&self) -> bool {
        matches!(self.code, 0x80 | 0x82)
    }

    /// For `ActivateSol`: the largest payload that the BMC says that it takes.
    pub fn sol_payload_size(&self) -> Option<u16> {
        Some(u16::from_le_bytes(*self.data.get(4..)?.first_chunk()?))
    }

    /// For `SolStatus`.
    pub fn is_sol_active(&self) -> Option<bool> {
        self.low_bit(1)
    }

    /// For `ChassisStatus`.
    pub fn is_power_on(&self) -> Option<bool> {
        self.low_bit(0)
    }

    fn low_bit(&self, at: usize) -> Option<bool> {
        let byte = self.data.get(at).filter(|_| self.code == 0)?;
        Some(byte & 1 != 0)
    }
}

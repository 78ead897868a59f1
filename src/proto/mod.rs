//! Wire protocols as pure state machines: bytes in, events out.

pub mod authorized_keys;
pub mod control;
pub mod environ;
pub mod frame;
pub mod ipmi;
pub mod menu;
pub mod reset;
pub mod rfc2217;
pub mod telnet;
pub mod web;

/// The size of a client's terminal.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, utoipa::ToSchema,
)]
pub struct Window {
    pub cols: u16,
    pub rows: u16,
}

impl Window {
    /// `None` if either side is 0, which means "not known".
    pub fn new(cols: u16, rows: u16) -> Option<Self> {
        (cols > 0 && rows > 0).then_some(Self { cols, rows })
    }

    /// Reads the four bytes of RFC 1073.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let &[a, b, c, d] = bytes else { return None };
        Self::new(u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]))
    }

    pub fn to_bytes(self) -> [u8; 4] {
        let ([a, b], [c, d]) = (self.cols.to_be_bytes(), self.rows.to_be_bytes());
        [a, b, c, d]
    }
}

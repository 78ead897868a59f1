//! What one run tells the next of a port's device.

use serde::{Deserialize, Serialize};

use super::sysfs::Usb;
use crate::line::{Modem, Settings};
use crate::proto::telnet::Telnet;
use crate::sys::handover::Receipt;
use crate::text::base64;

#[derive(Default, Serialize, Deserialize)]
pub struct KeptDevice {
    /// The adapter that the port's clients came for, and whether only its socket identifies it.
    pub(super) adapter: Option<(Usb, bool)>,
    pub(super) uplink: Option<Box<KeptUplink>>,
}

impl KeptDevice {
    pub fn has_connection(&self) -> bool {
        self.uplink.is_some()
    }

    /// It is closed with the other connections that nobody has claimed.
    pub fn forget_connection(&mut self) {
        self.uplink = None;
    }
}

#[derive(Serialize, Deserialize)]
pub struct KeptUplink {
    pub connection: Receipt,
    pub telnet: Option<Telnet>,
    pub settings: Option<Settings>,
    pub modem: Option<Modem>,
    pub is_suspended: bool,
    #[serde(with = "base64")]
    pub unsent: Vec<u8>,
    #[serde(with = "base64")]
    pub unread: Vec<u8>,
}

//! The connections that one run leaves to the next.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

use super::link::KeptLink;
use super::rfc2217::KeptComPort;
use super::telnet_wire::KeptTelnet;
use crate::session::KeptSession;
use crate::text::base64;

#[derive(Serialize, Deserialize)]
pub struct KeptConnection {
    pub session: Box<KeptSession>,
    pub(super) link: KeptLink,
    pub(super) wire: KeptWire,
}

#[derive(Serialize, Deserialize)]
pub(super) enum KeptWire {
    Raw,
    Telnet(KeptTelnet),
    Rfc2217(Box<KeptComPort>),
    Control(KeptControl),
}

#[derive(Serialize, Deserialize)]
pub struct KeptControl {
    /// The start of a frame.
    #[serde(with = "base64")]
    pub unread: Vec<u8>,
    pub has_ended_input: bool,
}

/// Where the clients' tasks put their connections.
#[derive(Default)]
pub struct Departures(RefCell<Vec<KeptConnection>>);

impl Departures {
    pub(super) fn add(&self, session: Box<KeptSession>, link: Option<KeptLink>, wire: KeptWire) {
        let kept = link.map(|link| KeptConnection {
            session,
            link,
            wire,
        });
        self.0.borrow_mut().extend(kept);
    }

    pub fn count(&self) -> usize {
        self.0.borrow().len()
    }

    pub fn take(&self) -> Vec<KeptConnection> {
        self.0.take()
    }
}

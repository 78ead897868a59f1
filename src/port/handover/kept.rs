//! What one run tells the next of a port. Clients go by the ids that they had.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::auth::KeptPrincipal;
use crate::device::KeptDevice;
use crate::line::Change;
use crate::port::layers::Layers;
use crate::proto::Window;
use crate::text::base64;

#[derive(Serialize, Deserialize)]
pub struct KeptPort {
    pub name: String,
    /// As the config named it.
    pub(super) device_name: String,
    pub(super) device: KeptDevice,
    /// It was open, and someone who comes back expects no gap in its output.
    pub(super) is_relied_on: bool,
    pub(super) is_released: bool,
    pub(super) layers: Layers,
    pub(super) queued_visit: Change,
    pub(super) keyboard: Option<u64>,
    pub(super) transparent: Option<u64>,
    pub(super) has_half_typed_line: bool,
    pub(super) output: Option<KeptOutput>,
    pub(super) clients: Vec<KeptClient>,
    pub(super) input: Vec<(u64, KeptInput)>,
}

impl KeptPort {
    pub fn has_clients(&self) -> bool {
        !self.clients.is_empty()
    }

    pub fn queued_bytes(&self) -> usize {
        let size = |(_, input): &(u64, KeptInput)| match input {
            KeptInput::Data { bytes, .. } => bytes.len(),
            _ => 0,
        };
        self.input.iter().map(size).sum()
    }

    /// How many of its clients have a connection to hand over.
    pub fn connections(&self) -> usize {
        let is_connected = |client: &&KeptClient| client.role != KeptRole::Gone;
        self.clients.iter().filter(is_connected).count()
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct KeptOutput {
    pub run: u64,
    pub start: u64,
    pub scrollback: u64,
    #[serde(with = "base64")]
    pub bytes: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct KeptClient {
    pub id: u64,
    pub who: KeptPrincipal,
    pub role: KeptRole,
    pub since: SystemTime,
    pub window: Option<Window>,
    pub stated: Change,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum KeptRole {
    Writer,
    Watcher,
    /// It has half-closed, and still reads.
    Lingerer,
    /// Only its input is left.
    Gone,
}

#[derive(Serialize, Deserialize)]
pub(super) enum KeptInput {
    Data {
        #[serde(with = "base64")]
        bytes: Vec<u8>,
        is_paced: bool,
    },
    Key(u8),
    Break {
        millis: u64,
    },
    /// The requests of RFC 2217.
    HeldBreak {
        is_on: bool,
        is_awaited: bool,
    },
    Line {
        change: Change,
        is_awaited: bool,
    },
    /// It is no client's.
    Visit(Change),
}

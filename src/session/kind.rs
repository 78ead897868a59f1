//! The kinds of client, and what follows from each.

use serde::{Deserialize, Serialize};

use crate::config::{Access, OnDeviceLoss};
use crate::port::Place;
use crate::proto::control::Terminal;
use crate::service::Connect;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// Raw and RFC 2217: exact bytes, and no way to tell the client anything.
    Stream,
    Telnet,
    /// SSH and `connect` on a terminal, which erases characters if `utf8` and else bytes.
    Terminal {
        utf8: bool,
    },
    /// SSH and `connect` with no terminal: exact bytes, and notices on stderr.
    Pipe,
}

impl Kind {
    /// For SSH and `connect`.
    pub fn of(terminal: Option<Terminal>) -> Self {
        terminal.map_or(Self::Pipe, |Terminal { utf8, .. }| Self::Terminal { utf8 })
    }

    /// Whether the keys that change text apply.
    pub(super) fn is_person(self) -> bool {
        matches!(self, Self::Telnet | Self::Terminal { .. })
    }

    /// `notices = false` is for scripts on telnet. SSH and `connect` keep notices off a script's stream anyway.
    pub(super) fn hears_notices(self, access: &Access) -> bool {
        match self {
            Self::Stream => false,
            Self::Telnet => access.notices,
            Self::Terminal { .. } | Self::Pipe => true,
        }
    }

    /// Unless the config says otherwise, a client waits only if it can be told why.
    pub(super) fn waits_for_device(self, access: &Access) -> bool {
        match access.on_device_loss {
            Some(choice) => choice == OnDeviceLoss::Wait,
            None => self.hears_notices(access),
        }
    }
}

/// What a client asks for as it attaches.
#[derive(Clone, Copy, Debug, Default)]
pub struct AttachOptions {
    pub read_only: bool,
    pub force: bool,
    /// Where an earlier connection of this client stopped.
    pub resume_at: Option<Place>,
}

impl From<&Connect> for AttachOptions {
    fn from(asked: &Connect) -> Self {
        Self {
            read_only: asked.read_only,
            force: asked.force,
            resume_at: None,
        }
    }
}

//! Listeners, and the keys that shape their clients' streams.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use crate::line::Change;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Telnet,
    Raw,
    Rfc2217,
    Udp,
    /// A raw client that we connect to ourselves.
    Outbound,
    Ssh,
}

/// Where a listener meets its clients.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    Tcp(SocketAddr),
    Udp(SocketAddr),
    Unix(Arc<Path>),
    /// With the name of the port, since several may connect to one far end.
    Outbound(Arc<(Host, String)>),
}

impl Endpoint {
    pub fn tcp(&self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(address) => Some(*address),
            _ => None,
        }
    }

    /// The address that it binds, if it is on the network.
    pub fn bound(&self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(address) | Self::Udp(address) => Some(*address),
            Self::Unix(_) | Self::Outbound(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Host {
    /// A name or an address, without brackets.
    pub name: String,
    pub port: u16,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Listener {
    pub protocol: Protocol,
    pub address: Endpoint,
    pub tls: bool,
    /// How long a UDP sender keeps its seat after its last datagram.
    pub udp_timeout: Duration,
    /// The port's values, under those of the listener's own table.
    pub access: Access,
}

/// The keys that a listener table can override.
#[derive(Clone, Debug, PartialEq)]
pub struct Access {
    pub read_only: bool,
    /// `None` lets every address in. IPv4-mapped entries are stored as IPv4.
    pub allow: Option<Vec<IpNet>>,
    pub login: bool,
    /// `None` leaves the choice to the kind of client.
    pub on_device_loss: Option<OnDeviceLoss>,
    pub notices: bool,
    pub banner: Banner,
    pub replay_lines: usize,
    /// `None` leaves the choice to the kind of client.
    pub repaint: Option<bool>,
    /// With `false`, the port's triggers rest while such a client is attached.
    pub triggers: bool,
    pub command_key: CommandKey,
    pub net_unicode: bool,
    pub enter: Option<Enter>,
    pub char_delay: Option<Duration>,
    pub line_delay: Option<Duration>,
    /// The name of a sequence.
    pub on_reset: Option<String>,
    pub on_connect: Option<Arc<str>>,
    pub on_disconnect: Option<Arc<str>>,
    pub close_on: Option<Arc<[u8]>>,
    pub gather: Gather,
    pub has_exact_newlines: bool,
    pub tell_refusal: bool,
    pub break_on_synch: bool,
    /// What a listener's clients want of the line. Those who come another way take it as it is.
    pub line: Option<Change>,
    pub greeting: Option<Text>,
}

/// Text from the config, which may also be written as a list of byte values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Text {
    Characters(Arc<str>),
    Bytes(Arc<[u8]>),
}

impl Text {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Characters(text) => text.as_bytes(),
            Self::Bytes(bytes) => bytes,
        }
    }
}

/// How output is held back, so that a frame goes out in one packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gather {
    pub silence: Option<Silence>,
    pub until: Option<Arc<[u8]>>,
    pub max_delay: Duration,
    pub max_size: usize,
}

impl Gather {
    pub fn is_on(&self) -> bool {
        self.silence.is_some() || self.until.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Silence {
    /// A few characters' time on the line.
    Auto,
    Fixed(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnDeviceLoss {
    Wait,
    Close,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Banner {
    Off,
    Summary,
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommandKey {
    /// Off on telnet; `^T` on SSH and `connect`.
    Default,
    Off,
    /// A control character.
    Key(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Enter {
    Cr,
    Lf,
    CrLf,
}

impl Enter {
    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Cr => b"\r",
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
        }
    }
}

//! The words that a config may give for each choice.

use super::kit::Words;
use super::model::{
    Enter, HostKey, LineOwner, LogMode, OnDeviceLoss, Open, Protocol, Sharing, WhenFull,
};
use crate::line::{Flow, PowerAction};

pub const FLOW: Words<Flow> = &[
    ("none", Flow::None),
    ("rtscts", Flow::RtsCts),
    ("xonxoff", Flow::XonXoff),
];

pub const OPEN: Words<Open> = &[("always", Open::Always), ("on-demand", Open::OnDemand)];

pub const SHARING: Words<Sharing> = &[
    ("shared", Sharing::Shared),
    ("one-writer", Sharing::OneWriter),
    ("exclusive", Sharing::Exclusive),
    ("takeover", Sharing::Takeover),
];

pub const LINE_OWNER: Words<LineOwner> = &[("first", LineOwner::First), ("last", LineOwner::Last)];

pub const WHEN_FULL: Words<WhenFull> = &[
    ("refuse", WhenFull::Refuse),
    ("takeover", WhenFull::Takeover),
];

/// Whether they are exact.
pub const NEWLINES: Words<bool> = &[("nvt", false), ("exact", true)];

pub const POWER: Words<PowerAction> = &[
    ("on", PowerAction::On),
    ("off", PowerAction::Off),
    ("cycle", PowerAction::Cycle),
];

pub const HOST_KEY: Words<HostKey> = &[
    ("ed25519", HostKey::Ed25519),
    ("ecdsa", HostKey::Ecdsa),
    ("rsa", HostKey::Rsa),
];

pub const LOG: Words<LogMode> = &[
    ("text", LogMode::Text),
    ("raw", LogMode::Raw),
    ("off", LogMode::Off),
];

pub const ON_DEVICE_LOSS: Words<OnDeviceLoss> =
    &[("wait", OnDeviceLoss::Wait), ("close", OnDeviceLoss::Close)];

pub const ENTER: Words<Enter> = &[("cr", Enter::Cr), ("lf", Enter::Lf), ("crlf", Enter::CrLf)];

/// The keys of a port that hold listeners.
pub const PROTOCOL: Words<Protocol> = &[
    ("telnet", Protocol::Telnet),
    ("raw", Protocol::Raw),
    ("rfc2217", Protocol::Rfc2217),
    ("udp", Protocol::Udp),
    ("connect_to", Protocol::Outbound),
    ("ssh", Protocol::Ssh),
];

/// The URL schemes of a remote device.
pub const SCHEME: Words<Protocol> = &[
    ("telnet", Protocol::Telnet),
    ("tcp", Protocol::Raw),
    ("rfc2217", Protocol::Rfc2217),
];

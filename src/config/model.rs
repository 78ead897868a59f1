//! A validated config. Defaults are already applied, and every name refers to something that exists.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use russh::keys::PublicKey;

use super::log_filter::LogFilter;
use crate::line::{BreakLength, Change, PowerAction, Rs485, Settings};
use crate::text::{Encoding, Pattern};

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub server: Server,
    /// In the order of the files.
    pub ports: Vec<Arc<PortConfig>>,
    pub users: BTreeMap<String, User>,
    pub sequences: BTreeMap<String, Arc<Sequence>>,
    pub triggers: Vec<Arc<Trigger>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    pub paths: Paths,
    pub ssh: Option<SocketAddr>,
    pub metrics: Option<SocketAddr>,
    pub tls: Option<TlsFiles>,
    pub log_level: Option<LogFilter>,
    pub log_max_total: Option<u64>,
}

impl Server {
    /// The listeners of the whole server, by their keys.
    pub fn listeners(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        let all = [("ssh", self.ssh), ("metrics", self.metrics)];
        all.into_iter()
            .filter_map(|(key, address)| Some((key, address?)))
    }

    pub fn wants_client_certificates(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.client_ca.is_some())
    }
}

/// Where the daemon keeps things. All are absolute.
#[derive(Clone, Debug, PartialEq)]
pub struct Paths {
    pub state_dir: PathBuf,
    pub log_dir: PathBuf,
    pub control_socket: PathBuf,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PortConfig {
    pub name: String,
    pub description: String,
    pub enabled: bool,
    pub device: DeviceSpec,
    pub settings: Settings,
    pub rs485: Option<Rs485>,
    pub open: Open,
    pub listeners: Vec<Listener>,
    pub break_length: BreakLength,
    pub allow_break: bool,
    /// What is sent in place of a BREAK.
    pub break_send: Option<Text>,
    /// What is sent after the line has been silent for `idle_send_after`.
    pub idle_send: Option<Text>,
    pub idle_send_after: Duration,
    pub power: Option<Arc<Power>>,
    pub vars: Variables,
    pub sharing: Sharing,
    pub line_owner: LineOwner,
    /// Whether DTR is low while no client is attached.
    pub hangup: bool,
    pub max_clients: usize,
    pub when_full: WhenFull,
    pub idle_timeout: Option<Duration>,
    pub log: LogOptions,
    pub encoding: Encoding,
    /// The port's own values, which SSH and `connect` use.
    pub access: Access,
}

impl PortConfig {
    pub fn has_power(&self) -> bool {
        self.power.is_some() || matches!(self.device, DeviceSpec::Ipmi(_))
    }

    /// What the line has, over its settings, while nobody is attached.
    pub fn line_at_rest(&self) -> Change {
        Change {
            dtr: self.hangup.then_some(false),
            ..Change::default()
        }
    }

    /// The most lines that a new client is shown, whichever way it comes.
    pub fn longest_replay(&self) -> usize {
        let listeners = self.listeners.iter().map(|l| l.access.replay_lines);
        listeners.fold(self.access.replay_lines, usize::max)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum DeviceSpec {
    Path(PathBuf),
    Usb(UsbMatch),
    Remote(Remote),
    Socket(PathBuf),
    Program(Box<Exec>),
    Ipmi(Box<Bmc>),
    /// The built-in device of `rackline demo`. No config file can name it.
    Demo,
}

/// An adapter matches when it agrees with every field that is set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UsbMatch {
    pub serial: Option<String>,
    pub vid: Option<u16>,
    pub pid: Option<u16>,
    pub interface: Option<u8>,
    /// The socket that the adapter is plugged into, as sysfs names it: `1-1.4`.
    pub path: Option<String>,
}

/// A port of another console server. `Protocol::Raw` is `tcp://`.
#[derive(Clone, Debug, PartialEq)]
pub struct Remote {
    pub protocol: Protocol,
    /// A name or an address, without brackets.
    pub host: String,
    pub port: u16,
    pub tls: Option<Arc<DeviceTls>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct DeviceTls {
    pub ca: PathBuf,
    /// Our own certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// A port's `vars`, under the names that programs get them by.
pub type Variables = BTreeMap<String, String>;

/// A program that is a port's device.
#[derive(Clone, Debug, PartialEq)]
pub struct Exec {
    pub path: PathBuf,
    pub arguments: Vec<String>,
    pub vars: Variables,
}

/// A server's console, over IPMI serial-over-LAN.
#[derive(Clone, Debug, PartialEq)]
pub struct Bmc {
    pub host: String,
    pub port: u16,
    pub user: String,
    pub password_file: PathBuf,
    /// With none, suite 17 is tried and then 3.
    pub cipher: Option<u8>,
}

/// The programs that switch a port's machine.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Power {
    pub on: Option<Program>,
    pub off: Option<Program>,
    pub cycle: Option<Program>,
    pub status: Option<Program>,
    /// How long the machine stays off in a cycle that has no program of its own.
    pub cycle_pause: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Open {
    Always,
    OnDemand,
}

/// Which RFC 2217 client's change of the line wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineOwner {
    First,
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sharing {
    Shared,
    OneWriter,
    Exclusive,
    Takeover,
}

/// What becomes of a client past `max_clients`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenFull {
    Refuse,
    Takeover,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogMode {
    Text,
    Raw,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogOptions {
    pub mode: LogMode,
    pub max_size: u64,
    pub keep: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Telnet,
    Raw,
    Rfc2217,
    Udp,
    /// A raw client that we connect to ourselves.
    Outbound,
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

/// Patterns of port names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Globs(pub Vec<glob::Pattern>);

impl Globs {
    pub fn matches(&self, port: &str) -> bool {
        self.0.iter().any(|pattern| pattern.matches(port))
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct User {
    /// An argon2 hash in PHC form.
    pub password_hash: Option<String>,
    pub ssh_keys: Vec<PublicKey>,
    pub read: Globs,
    pub write: Globs,
    pub send_break: Globs,
    pub control: Globs,
    pub manage: Globs,
    pub power: Globs,
    pub admin: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sequence {
    pub name: String,
    pub ports: Globs,
    pub steps: Vec<Step>,
}

impl Sequence {
    pub fn starts_a_program(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Exec(_)))
    }

    pub fn switches_power(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Power(_)))
    }

    /// Whether it does nothing that a client who may type could not do by hand.
    pub fn only_types(&self) -> bool {
        let types =
            |step: &Step| matches!(step, Step::Send(_) | Step::Wait(_) | Step::Expect { .. });
        self.steps.iter().all(types)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Send(Text),
    /// `None` uses the port's `break_ms`.
    Break(Option<BreakLength>),
    /// Any of `baud`, `dtr` and `rts`.
    Line(Change),
    Wait(Duration),
    Expect {
        pattern: Pattern,
        timeout: Duration,
    },
    Exec(Program),
    Power(PowerAction),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Program {
    pub path: PathBuf,
    pub arguments: Vec<String>,
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    pub name: String,
    pub ports: Globs,
    pub pattern: Pattern,
    pub action: TriggerAction,
    pub cooldown: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TriggerAction {
    Send(Text),
    Sequence(Arc<Sequence>),
    Exec(Program),
}

//! The kinds of device.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::listener::Protocol;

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

//! Prints parts of a config in the words that a config file uses.

use std::fmt::{self, Display, Formatter};

use super::kit::name_of;
use super::model::{
    Bmc, DeviceSpec, Endpoint, Host, HostKey, LogMode, Protocol, Remote, Sharing, UsbMatch,
};
use super::words;

impl Display for DeviceSpec {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Path(path) => path.display().to_string(),
            Self::Usb(usb) => format!("usb {usb}"),
            Self::Remote(remote) => remote.to_string(),
            Self::Socket(path) => format!("unix://{}", path.display()),
            // The arguments may hold a secret.
            Self::Program(exec) => format!("exec {}", exec.path.display()),
            Self::Ipmi(bmc) => bmc.to_string(),
            Self::Demo => "demo".to_owned(),
        })
    }
}

/// A TOML inline table, fit to follow `usb = `.
impl Display for UsbMatch {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let id = |id: u16| format!("\"{id:04x}\"");
        let fields = [
            ("serial", self.serial.as_deref().map(quoted)),
            ("vid", self.vid.map(id)),
            ("pid", self.pid.map(id)),
            ("interface", self.interface.map(|number| number.to_string())),
            ("path", self.path.as_deref().map(quoted)),
        ];
        let fields: Vec<_> = fields
            .into_iter()
            .filter_map(|(key, value)| Some(format!("{key} = {}", value?)))
            .collect();
        write!(f, "{{ {} }}", fields.join(", "))
    }
}

impl Display for Remote {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let scheme = name_of(words::SCHEME, &self.protocol);
        write!(f, "{scheme}://")?;
        write_host(f, &self.host, self.port)
    }
}

impl Display for Bmc {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("ipmi://")?;
        write_host(f, &self.host, self.port)
    }
}

fn write_host(f: &mut Formatter<'_>, name: &str, port: u16) -> fmt::Result {
    match name.contains(':') {
        true => write!(f, "[{name}]:{port}"),
        false => write!(f, "{name}:{port}"),
    }
}

impl Display for Host {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write_host(f, &self.name, self.port)
    }
}

impl Display for Endpoint {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) | Self::Udp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Outbound(far) => far.0.fmt(f),
        }
    }
}

impl Display for Protocol {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(name_of(words::PROTOCOL, self))
    }
}

impl Display for HostKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(name_of(words::HOST_KEY, self))
    }
}

impl Display for Sharing {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(name_of(words::SHARING, self))
    }
}

impl Display for LogMode {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(name_of(words::LOG, self))
    }
}

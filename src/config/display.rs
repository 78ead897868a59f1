//! Prints parts of a config in the words that a config file uses.

use std::fmt::{self, Display, Formatter};

use super::kit::name_of;
use super::model::{DeviceSpec, LogMode, Protocol, Remote, Sharing, UsbMatch};
use super::words;

impl Display for DeviceSpec {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Path(path) => path.display().to_string(),
            Self::Usb(usb) => format!("usb {usb}"),
            Self::Remote(remote) => remote.to_string(),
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
        let Self { host, port, .. } = self;
        let scheme = name_of(words::SCHEME, &self.protocol);
        if host.contains(':') {
            write!(f, "{scheme}://[{host}]:{port}")
        } else {
            write!(f, "{scheme}://{host}:{port}")
        }
    }
}

impl Display for Protocol {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(name_of(words::PROTOCOL, self))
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

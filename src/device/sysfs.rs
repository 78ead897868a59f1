//! Finds this host's serial adapters in sysfs, without opening them.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::DirEntryExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::config::UsbMatch;

pub const ROOT: &str = "/sys";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Adapter {
    /// The kernel's name: `ttyUSB0`.
    pub name: String,
    pub usb: Option<Usb>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usb {
    pub vid: u16,
    pub pid: u16,
    pub serial: Option<String>,
    pub interface: u8,
    /// Tells apart the ports of an adapter that has several on one interface.
    pub channel: u8,
    /// The socket that it is plugged into: `1-1.4`.
    pub path: String,
    pub product: String,
}

impl Adapter {
    pub fn device(&self) -> PathBuf {
        Path::new("/dev").join(&self.name)
    }

    pub fn matches(&self, wanted: &UsbMatch) -> bool {
        self.usb.as_ref().is_some_and(|usb| {
            wanted.vid.is_none_or(|vid| vid == usb.vid)
                && wanted.pid.is_none_or(|pid| pid == usb.pid)
                && wanted
                    .interface
                    .is_none_or(|number| number == usb.interface)
                && wanted.path.as_ref().is_none_or(|path| *path == usb.path)
                && (wanted.serial.is_none() || wanted.serial == usb.serial)
        })
    }
}

impl Usb {
    /// Whether nothing but the socket tells the two apart.
    pub fn is_twin_of(&self, other: &Self) -> bool {
        (self.vid, self.pid, &self.serial) == (other.vid, other.pid, &other.serial)
            && (self.interface, self.channel) == (other.interface, other.channel)
    }

    pub fn description(&self) -> String {
        let Self {
            vid,
            pid,
            interface,
            path,
            ..
        } = self;
        let serial = self
            .serial
            .as_deref()
            .map_or("none".into(), crate::text::printable);
        format!("{vid:04x}:{pid:04x}, serial {serial}, interface {interface}, path {path}")
    }
}

/// Every tty that has hardware behind it, in the order of their numbers.
pub fn adapters(root: &Path) -> Vec<Adapter> {
    let entries = fs::read_dir(root.join("class/tty")).into_iter().flatten();
    let mut found: Vec<Adapter> = entries
        .filter_map(|entry| adapter(&entry.ok()?.path()))
        .collect();
    found.sort_by_key(|adapter| {
        let stem = adapter.name.trim_end_matches(|c: char| c.is_ascii_digit());
        (stem.to_owned(), adapter.name.len(), adapter.name.clone())
    });
    found
}

/// A number that changes whenever a tty comes or goes. It costs far less than `adapters`.
pub fn tty_stamp(root: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    let entries = fs::read_dir(root.join("class/tty")).into_iter().flatten();
    for entry in entries.flatten() {
        (entry.file_name(), entry.ino()).hash(&mut hasher);
    }
    hasher.finish()
}

fn tty_folder(root: &Path, number: u64) -> Option<PathBuf> {
    let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
    fs::canonicalize(root.join(format!("dev/char/{major}:{minor}"))).ok()
}

/// The adapter behind a device number.
pub fn by_number(root: &Path, number: u64) -> Option<Adapter> {
    adapter(&tty_folder(root, number)?)
}

/// The name of the driver behind a device number.
pub fn driver(root: &Path, number: u64) -> Option<String> {
    let link = fs::read_link(tty_folder(root, number)?.join("device/driver")).ok()?;
    Some(link.file_name()?.to_str()?.to_owned())
}

fn adapter(tty: &Path) -> Option<Adapter> {
    let hardware = fs::canonicalize(tty.join("device")).ok()?;
    // The 8250 driver registers spare ports, of type 0, with no UART behind them.
    if attribute(tty, "type").as_deref() == Some("0") {
        return None;
    }
    Some(Adapter {
        name: tty.file_name()?.to_str()?.to_owned(),
        usb: usb(&hardware),
    })
}

fn usb(hardware: &Path) -> Option<Usb> {
    let hex = |folder, name| u16::from_str_radix(&attribute(folder, name)?, 16).ok();
    let interface = hardware
        .ancestors()
        .find(|folder| folder.join("bInterfaceNumber").exists())?;
    let device = interface.parent()?;
    Some(Usb {
        vid: hex(device, "idVendor")?,
        pid: hex(device, "idProduct")?,
        serial: attribute(device, "serial").filter(|serial| !serial.is_empty()),
        interface: hex(interface, "bInterfaceNumber")?.try_into().ok()?,
        channel: attribute(hardware, "port_number").map_or(0, |n| n.parse().unwrap_or(0)),
        path: device.file_name()?.to_str()?.to_owned(),
        product: attribute(device, "product").unwrap_or_default(),
    })
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    let bytes = fs::read(folder.join(name)).ok()?;
    Some(String::from_utf8_lossy(&bytes).trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interface_tells_apart_the_ports_of_one_adapter() {
        let root = std::env::temp_dir().join(format!("rackline-sysfs-{}", std::process::id()));
        let device = root.join("devices/usb1/1-1.4");
        for (interface, name) in ["ttyUSB9", "ttyUSB10"].into_iter().enumerate() {
            let folder = device.join(format!("1-1.4:1.{interface}"));
            let class = root.join("class/tty").join(name);
            fs::create_dir_all(folder.join(name)).unwrap();
            fs::create_dir_all(&class).unwrap();
            fs::write(folder.join("bInterfaceNumber"), format!("0{interface}\n")).unwrap();
            std::os::unix::fs::symlink(folder.join(name), class.join("device")).unwrap();
        }
        fs::create_dir_all(root.join("class/tty/tty1")).unwrap();
        for (name, value) in [
            ("idVendor", "0403"),
            ("idProduct", "6011"),
            ("serial", "FT4\n"),
        ] {
            fs::write(device.join(name), value).unwrap();
        }
        let found = adapters(&root);
        fs::remove_dir_all(&root).unwrap();

        let names = |interface| {
            let wanted = UsbMatch {
                serial: Some("FT4".into()),
                vid: Some(0x0403),
                path: Some("1-1.4".into()),
                interface,
                ..UsbMatch::default()
            };
            let matching = found.iter().filter(|adapter| adapter.matches(&wanted));
            matching.map(|adapter| &*adapter.name).collect::<Vec<_>>()
        };
        assert_eq!(found.len(), 2);
        assert_eq!(names(None), ["ttyUSB9", "ttyUSB10"]);
        assert_eq!(names(Some(1)), ["ttyUSB10"]);
    }
}

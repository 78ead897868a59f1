//! `rackline discover`. It reads sysfs, and opens no device.

use std::collections::HashSet;
use std::fmt::Write;
use std::fs;
use std::path::Path;

use super::host::{Outcome, Places, print, remark};
use crate::config::{self, Config, DeviceSpec, UsbMatch};
use crate::device::sysfs::{self, Adapter};
use crate::sys::listening;
use crate::text::printable;

const FIRST_TCP_PORT: u16 = 7001;

pub fn run(places: &Places) -> Outcome {
    let config = match config::load(&places.config) {
        Ok(loaded) => Some(loaded.config),
        Err(_) if !places.config.exists() => None,
        Err(report) => {
            remark(format_args!(
                "warning: cannot tell what is configured already: {}",
                report.summary()
            ));
            None
        }
    };
    let adapters = sysfs::adapters(Path::new(sysfs::ROOT));
    if adapters.is_empty() {
        remark("this host has no serial port; is the adapter plugged in, and its driver loaded?");
    }
    print(render(
        &adapters,
        config.as_ref(),
        listening::listening_ports(),
    ))
}

fn render(adapters: &[Adapter], config: Option<&Config>, mut taken: HashSet<u16>) -> String {
    let ports = config.map_or(&[][..], |config| &config.ports);
    taken.extend(
        ports
            .iter()
            .flat_map(|port| &port.listeners)
            .filter_map(|l| Some(l.address.tcp()?.port())),
    );
    taken.extend(
        config
            .iter()
            .flat_map(|c| c.server.listeners())
            .map(|(_, address)| address.port()),
    );
    let mut free = (FIRST_TCP_PORT..=u16::MAX).filter(|port| !taken.contains(port));
    let mut text = String::new();
    for adapter in adapters {
        let product = adapter
            .usb
            .as_ref()
            .map(|usb| format!(": {} ({})", printable(&usb.product), usb.description()));
        let _ = writeln!(
            text,
            "# {}{}",
            adapter.device().display(),
            product.unwrap_or_default()
        );
        if let Some(port) = ports.iter().find(|port| names(&port.device, adapter)) {
            let _ = writeln!(text, "# already configured as [ports.{}]\n", port.name);
            continue;
        }
        let mut name = adapter.name.clone();
        while ports.iter().any(|port| port.name == name) {
            name += "-new";
        }
        let device = match stable_match(adapter, adapters) {
            Some(wanted) => format!("usb = {wanted}"),
            None => format!("device = {}", toml::Value::from(stable_path(adapter))),
        };
        let telnet = free.next().unwrap_or(FIRST_TCP_PORT);
        let _ = writeln!(
            text,
            "[ports.{name}]\n{device}\nbaud = 9600\ntelnet = {telnet}\n"
        );
    }
    text
}

fn names(device: &DeviceSpec, adapter: &Adapter) -> bool {
    match device {
        DeviceSpec::Path(path) => {
            fs::canonicalize(path).unwrap_or_else(|_| path.clone()) == adapter.device()
        }
        DeviceSpec::Usb(wanted) => adapter.matches(wanted),
        _ => false,
    }
}

/// The least that tells this adapter from the others: its serial number, or else its socket.
fn stable_match(adapter: &Adapter, all: &[Adapter]) -> Option<UsbMatch> {
    let usb = adapter.usb.as_ref()?;
    let siblings = all
        .iter()
        .filter_map(|other| other.usb.as_ref())
        .filter(|other| other.path == usb.path);
    let interface = (siblings.count() > 1).then_some(usb.interface);
    let by_serial = UsbMatch {
        serial: usb.serial.clone(),
        interface,
        ..UsbMatch::default()
    };
    let by_socket = UsbMatch {
        path: Some(usb.path.clone()),
        interface,
        ..UsbMatch::default()
    };
    let candidates = usb
        .serial
        .is_some()
        .then_some(by_serial)
        .into_iter()
        .chain([by_socket]);
    candidates
        .into_iter()
        .find(|wanted| all.iter().filter(|other| other.matches(wanted)).count() == 1)
}

/// For an adapter with several ports on one interface, udev's name is the only stable one.
fn stable_path(adapter: &Adapter) -> String {
    let links = fs::read_dir("/dev/serial/by-path")
        .into_iter()
        .flatten()
        .flatten();
    let mut links = links.map(|entry| entry.path());
    let link = links.find(|link| fs::canonicalize(link).is_ok_and(|node| node == adapter.device()));
    link.unwrap_or_else(|| adapter.device())
        .display()
        .to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Sources;
    use crate::device::sysfs::Usb;

    fn adapter(name: &str, serial: Option<&str>, path: &str, interface: u8) -> Adapter {
        let usb = Usb {
            serial: serial.map(Into::into),
            path: path.into(),
            interface,
            product: "Cable\n[ports.forged]".into(),
            ..Usb::default()
        };
        Adapter {
            name: name.into(),
            usb: Some(usb),
        }
    }

    fn parse(text: &str) -> Config {
        Sources::from_text(Path::new("/c.toml"), text)
            .parse()
            .unwrap()
            .config
    }

    #[test]
    fn each_new_adapter_gets_a_match_of_its_own_and_a_free_tcp_port() {
        let adapters = [
            adapter("ttyUSB0", Some("OLD"), "1-1", 0),
            adapter("ttyUSB1", Some("QUAD"), "1-2", 0),
            adapter("ttyUSB2", Some("QUAD"), "1-2", 1),
            adapter("ttyUSB3", Some("CLONE"), "1-3", 0),
            adapter("ttyUSB4", Some("CLONE"), "1-4", 0),
            adapter("ttyUSB5", None, "1-5", 0),
        ];
        let old = "[ports.ttyUSB1]\nusb = { serial = 'OLD' }\ntelnet = 7001\n";
        let new = render(&adapters, Some(&parse(old)), [7003].into());
        assert!(new.contains("already configured as [ports.ttyUSB1]"));
        let pasted = parse(&(old.to_owned() + &new));
        for (port, adapter) in pasted.ports.iter().zip(&adapters) {
            let matched: Vec<_> = adapters.iter().filter(|a| names(&port.device, a)).collect();
            assert_eq!(matched, [adapter]);
        }
        let tcp: Vec<_> = pasted
            .ports
            .iter()
            .map(|p| p.listeners[0].address.tcp().unwrap().port())
            .collect();
        assert_eq!(tcp, [7001, 7002, 7004, 7005, 7006, 7007]);
    }
}

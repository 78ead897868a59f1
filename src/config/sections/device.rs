//! Reads the keys that say which device a port has: `device`, `usb` or `exec`, and how it is reached.

use std::sync::Arc;
use std::time::Duration;

use toml::de::DeValue;

use super::address::{host, socket_path};
use super::bmc::Login;
use super::program::program;
use crate::config::keys::Section;
use crate::config::kit::{MAX_DELAY, Problem, Table, Value};
use crate::config::model::{
    DeviceSpec, DeviceTls, Exec, Host, PortConfig, Program, Remote, UsbMatch,
};
use crate::config::words;
use crate::line::Rs485;

/// The keys that only some kinds of device use, as `[defaults]` and a port give them.
#[derive(Clone, Default)]
pub struct Reach {
    login: Login,
    tls: Option<Arc<DeviceTls>>,
}

impl Reach {
    pub fn apply(&mut self, table: &Table<'_>) {
        table.read("ipmi", |value| self.login.apply(value));
        table.set("device_tls", &mut self.tls, |value| {
            Ok(value.or_off(device_tls)?.flatten())
        });
    }
}

/// A port's device, and the value that names it.
pub fn read<'a>(
    config: &PortConfig,
    port: &Table<'a>,
    reach: &Reach,
) -> Option<(DeviceSpec, Value<'a>)> {
    let (name, findings) = (&config.name, port.findings);
    let mut named = ["device", "usb", "exec"]
        .into_iter()
        .filter_map(|key| port.get(key));
    let Some(value) = named.next() else {
        let hint = "add `device` or `usb`; `rackline discover` lists this host's devices";
        port.lacks(format!("port `{name}` has no device"), hint);
        return None;
    };
    if let Some(other) = named.next() {
        let problem = other.problem(format!(
            "port `{name}` has both `{}` and `{}`",
            value.key, other.key
        ));
        findings.error(problem.hint("keep one of them"));
        return None;
    }
    let device = match value.key {
        "usb" => DeviceSpec::Usb(usb(value)?),
        "exec" => {
            let Program {
                path, arguments, ..
            } = findings.accept(program(value, Duration::ZERO))?;
            let vars = config.vars.clone();
            DeviceSpec::Program(Box::new(Exec {
                path,
                arguments,
                vars,
            }))
        }
        _ => findings.accept(path_or_url(value, reach))??,
    };
    check_idle_keys(port, &device);
    Some((device, value))
}

fn check_idle_keys(port: &Table<'_>, device: &DeviceSpec) {
    for entry in port
        .known()
        .filter(|entry| entry.raw.as_bool() != Some(false))
    {
        let problem = || {
            entry
                .key_place
                .problem(format!("`{}` does nothing for {device}", entry.key))
        };
        match (entry.key, device) {
            ("device_tls", DeviceSpec::Remote(_)) | ("ipmi", DeviceSpec::Ipmi(_)) => {}
            // Nobody should believe that a link is encrypted when it is not.
            ("device_tls", _) => port
                .findings
                .error(problem().hint("it is for telnet://, rfc2217:// and tcp://")),
            ("ipmi", _) => port.findings.warn(problem().hint("it is for ipmi://")),
            ("power", DeviceSpec::Ipmi(_)) => port
                .findings
                .warn(problem().hint("the BMC switches this machine")),
            _ => {}
        }
    }
}

fn device_tls(value: Value<'_>) -> Result<Option<Arc<DeviceTls>>, Problem> {
    let table = value.table(&Section::DeviceTls)?;
    let [ca, cert, key] = ["ca", "cert", "key"].map(|key| table.read(key, Value::path));
    table.require("ca", "\"ca.pem\"");
    if table.get("cert").is_some() != table.get("key").is_some() {
        table.lacks(
            "`device_tls` needs both `cert` and `key`, or neither",
            "they may name the same file",
        );
    }
    Ok(ca.map(|ca| {
        Arc::new(DeviceTls {
            ca,
            identity: cert.zip(key),
        })
    }))
}

/// Warns of a path that will not always lead to the device that was meant.
pub fn check_name(value: Value<'_>) {
    let path = value.raw.as_str().unwrap_or_default();
    let stem = path.trim_end_matches(|c: char| c.is_ascii_digit());
    // A real device's name may have any of these in it.
    let is_odd = |marks: &[char]| {
        path.contains(marks) && !path.contains("://") && !path.starts_with("/dev/serial/")
    };
    let warning = match stem {
        _ if stem.trim_start_matches(['\\', '.']).eq_ignore_ascii_case("com") => value
            .problem(format!("{path} is a name that Windows uses"))
            .hint("`rackline discover` lists this host's devices"),
        _ if is_odd(&[':']) && !path.starts_with(['/', '.']) => value
            .problem(format!("{path} is looked for as a file, in the folder of this one"))
            .hint("another server's port is telnet://HOST:PORT, rfc2217://HOST:PORT or tcp://HOST:PORT; a program goes in `exec`"),
        _ if is_odd(&[',', ':', ' ', '@']) && (path.starts_with("/dev/tty") || path.starts_with("serialdev")) => value
            .problem(format!("all of \"{path}\" is taken as the device's path"))
            .hint("the line's settings go in `baud`, `format` and `flow`"),
        _ if stem == path => return,
        "/dev/ttyUSB" | "/dev/ttyACM" => value
            .problem(format!(
                "{path} can be another adapter after a replug or a reboot"
            ))
            .hint("use a name in /dev/serial/by-id, or `usb`; see `rackline discover`"),
        "ttyUSB" | "ttyACM" | "ttyS" | "ttyAMA" => value
            .problem(format!("{path} is looked for in the folder of this file"))
            .hint(format!("did you mean `/dev/{path}`?")),
        _ => return,
    };
    value.findings.warn(warning);
}

/// `None` after an error that was reported elsewhere.
fn path_or_url(value: Value<'_>, reach: &Reach) -> Result<Option<DeviceSpec>, Problem> {
    let Some((scheme, rest)) = value.path_text()?.split_once("://") else {
        return Ok(Some(DeviceSpec::Path(value.path()?)));
    };
    Ok(match &*scheme.to_ascii_lowercase() {
        "unix" => Some(DeviceSpec::Socket(socket_path(value, "unix://")?)),
        "ipmi" => reach
            .login
            .bmc(rest, value)?
            .map(Box::new)
            .map(DeviceSpec::Ipmi),
        scheme => {
            let protocol = words::SCHEME.iter().find(|(name, _)| *name == scheme);
            let (&(_, protocol), Host { name: host, port }) = protocol.zip(host(rest)).ok_or_else(|| {
                value
                    .must_be("a path, telnet://HOST:PORT, rfc2217://HOST:PORT, tcp://HOST:PORT, unix:///PATH or ipmi://HOST")
                    .hint("the TCP port is needed, and an IPv6 address goes in brackets")
            })?;
            Some(DeviceSpec::Remote(Remote {
                protocol,
                host,
                port,
                tls: reach.tls.clone(),
            }))
        }
    })
}

fn usb(value: Value<'_>) -> Option<UsbMatch> {
    let table = value.findings.accept(value.table(&Section::Usb))?;
    if table.known().next().is_none() {
        let hint = "name the adapter, as in usb = { serial = \"A50285BI\" }";
        table.lacks("an empty `usb` table would match any adapter", hint);
    }
    let name = |value: Value<'_>| match value.text()?.trim() {
        "" => Err(value.problem(format!("`{}` is empty", value.key))),
        text => Ok(text.to_owned()),
    };
    let usb = UsbMatch {
        serial: table.read("serial", name),
        vid: table.read("vid", usb_id),
        pid: table.read("pid", usb_id),
        interface: table.read("interface", |value| value.number(0..=u8::MAX)),
        path: table.read("path", name),
    };
    (usb != UsbMatch::default()).then_some(usb)
}

fn usb_id(value: Value<'_>) -> Result<u16, Problem> {
    if let DeValue::Integer(written) = value.raw {
        let id = value.number(0..=u16::MAX)?;
        // lsusb prints four hexadecimal digits, and those of FTDI's 6001 look decimal.
        if written.radix() == 10 && (1000..=9999).contains(&id) {
            let problem = value.problem(format!("{id} is read as decimal, which is {id:#06x}"));
            let hint = format!("if lsusb shows {id}, write \"{id}\"");
            value.findings.warn(problem.hint(hint));
        }
        return Ok(id);
    }
    let text = value.raw.as_str().unwrap_or_default().trim().to_lowercase();
    u16::from_str_radix(text.strip_prefix("0x").unwrap_or(&text), 16)
        .map_err(|_| value.must_be("four hexadecimal digits, as in \"0403\""))
}

pub fn rs485(value: Value<'_>) -> Result<Option<Rs485>, Problem> {
    if let Some(on) = value.raw.as_bool() {
        return Ok(on.then(Rs485::default));
    }
    let table = value
        .table(&Section::Rs485)
        .map_err(|_| value.must_be("true, false or a table"))?;
    let delay = |value: Value<'_>| Ok(value.optional_duration(MAX_DELAY)?.unwrap_or_default());
    let mut rs485 = Rs485::default();
    table.set("rts_on_send", &mut rs485.rts_on_send, Value::boolean);
    table.set("rts_after_send", &mut rs485.rts_after_send, Value::boolean);
    table.set("rx_during_tx", &mut rs485.rx_during_tx, Value::boolean);
    table.set("terminate_bus", &mut rs485.terminate_bus, Value::boolean);
    table.set("delay_before_send", &mut rs485.delay_before_send, delay);
    table.set("delay_after_send", &mut rs485.delay_after_send, delay);
    Ok(Some(rs485))
}

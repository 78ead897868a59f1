//! Maps each `type` of console to a device. An error says why the console cannot be a port.

use super::keywords::Keywords;
use crate::import::command;
use crate::import::device::{BMC_KEY, Bmc, Device, IPMI_PORT, Passwords};
use crate::import::plan::Port;
use crate::line::Parity;

pub fn read(
    console: &Keywords,
    port: &mut Port,
    passwords: &mut Passwords,
) -> Result<Device, String> {
    match console.text("type")?.to_ascii_lowercase().as_str() {
        "device" => serial(console, port),
        "host" => remote(console),
        "uds" => full_path(console.text("uds")?.to_owned()).map(Device::Socket),
        "exec" => program(console, port, passwords),
        "ipmi" => bmc(console, port, passwords),
        other => Err(format!("no device is like the type `{other}`")),
    }
}

fn full_path(path: String) -> Result<String, String> {
    match path.starts_with('/') {
        true => Ok(path),
        false => Err(format!("`{path}` is not the full path of a device")),
    }
}

fn serial(console: &Keywords, port: &mut Port) -> Result<Device, String> {
    let path = full_path(console.substituted("device")?)?;
    match console.number("baud")? {
        Some(baud) => port.settings.baud = baud,
        None => port.notes.push(
            port.place
                .note("the console has no `baud`, so it gets 9600"),
        ),
    }
    let format = &mut port.settings.format;
    format.parity = match console
        .text("parity")
        .unwrap_or("none")
        .to_ascii_lowercase()
        .as_str()
    {
        "none" => Parity::None,
        "even" => Parity::Even,
        "odd" => Parity::Odd,
        word @ ("mark" | "space") => {
            let (parity, name, letter) = match word {
                "mark" => (Parity::Odd, "odd", 'M'),
                _ => (Parity::Even, "even", 'S'),
            };
            port.notes.push(port.place.note(format!(
                    "`parity {word}` becomes {name}, which is what conserver sets on Linux; for true {word} parity, write {letter} in `format`"
                )));
            parity
        }
        other => {
            return Err(format!(
                "its `parity`, `{other}`, is not none, even, odd, mark or space"
            ));
        }
    };
    // conserver takes the parity bit out of the eight.
    if format.parity != Parity::None {
        format.data_bits = 7;
    }
    Ok(Device::Serial(path))
}

fn remote(console: &Keywords) -> Result<Device, String> {
    let scheme = match console
        .text("protocol")
        .unwrap_or("telnet")
        .to_ascii_lowercase()
        .as_str()
    {
        "telnet" => "telnet",
        "raw" => "tcp",
        other => return Err(format!("its `protocol`, `{other}`, is not telnet or raw")),
    };
    let number = console.calculated_port()?;
    let number = number
        .try_into()
        .map_err(|_| format!("{number} is not a TCP port"))?;
    Ok(Device::Remote {
        scheme,
        host: console.text("host")?.to_owned(),
        port: number,
        tls: None,
    })
}

/// conserver gives the command to a shell, and with no command runs the shell itself.
fn program(
    console: &Keywords,
    port: &mut Port,
    passwords: &mut Passwords,
) -> Result<Device, String> {
    let (at, line) = match console.get("exec") {
        Some(setting) => (setting.place.clone(), console.substituted("exec")?),
        None => (port.place.clone(), String::new()),
    };
    let cleaned = command::clean(&line, passwords)?;
    cleaned.report(port, &at);
    if let Some(user) = console.get("execrunas") {
        let why = "`execrunas` confined its program to another user, and rackline's can reach every console";
        port.disable(&user.place, why);
    }
    let argv: &[&str] = match cleaned.command.as_str() {
        "" => &["/bin/sh", "-i"],
        command => &["/bin/sh", "-ce", command],
    };
    Ok(Device::Program(
        argv.iter().map(|&word| word.to_owned()).collect(),
    ))
}

fn bmc(console: &Keywords, port: &mut Port, passwords: &mut Passwords) -> Result<Device, String> {
    let host = console.text("host")?;
    // FreeIPMI takes `HOST:PORT`, with an IPv6 address in brackets.
    let (host, number) = host
        .rsplit_once(':')
        .filter(|(name, _)| !name.contains(':') || name.ends_with(']'))
        .and_then(|(name, number)| Some((name, number.parse().ok()?)))
        .unwrap_or((host, IPMI_PORT));
    let mut cipher = None;
    if let Some(suite) = console
        .get("ipmiciphersuite")
        .filter(|suite| suite.value != "-1")
    {
        cipher = suite
            .value
            .parse()
            .ok()
            .filter(|number| [1, 2, 3, 17].contains(number));
        let why = "rackline tries cipher suite 17, and then 3";
        port.notes
            .extend(cipher.is_none().then(|| suite.dropped(why)));
    }
    if let Some(key) = console.get("ipmikg") {
        port.disable(&key.place, BMC_KEY);
    }
    let bmc = Bmc {
        host: host.to_owned(),
        port: number,
        user: console.text("username").unwrap_or_default().to_owned(),
        password_file: passwords.file_for(console.text("password").unwrap_or_default()),
        cipher,
    };
    port.differs(bmc.password_note());
    Ok(Device::Bmc(bmc))
}

//! Maps a connector to a device. No error quotes a connector's arguments, which may hold a password.

use super::connection::Connection;
use super::gensio::{self, flag, option};
use crate::import::command;
use crate::import::device::{BMC_KEY, Bmc, Device, IPMI_PORT, Passwords, Tls};
use crate::import::source::{Place, Setting};

/// Makes the program's PTY pass bytes as a pipe does.
const RAW: &str = r#"stty raw -echo; exec "$0" "$@""#;

/// Returns the connector as a banner may show it.
pub fn read(
    connection: &mut Connection,
    at: &Place,
    text: &str,
    passwords: &mut Passwords,
) -> Result<String, String> {
    let (first, rest) = gensio::first_layer(text);
    let (name, words) = gensio::layer(first);
    let options: Vec<_> = words.iter().map(|word| option(at, word)).collect();
    let mut shown = text.to_owned();
    connection.port.device = match name.as_str() {
        "" => return Err("its connector is empty".to_owned()),
        "serialdev" | "sdev" | "unix" => {
            let words = gensio::words(rest);
            let (path, settings) = words.split_first().ok_or("its connector names no device")?;
            if !path.starts_with('/') {
                return Err(format!("`{path}` is not the full path of a device"));
            }
            let settings = settings.iter().map(|word| option(at, word));
            for setting in options.into_iter().chain(settings) {
                connection.set_serial(&setting);
            }
            match name.as_str() {
                "unix" => Device::Socket(path.clone()),
                _ => Device::Serial(path.clone()),
            }
        }
        "tcp" | "telnet" | "ssl" => remote(connection, at, &gensio::words(text))?,
        "ipmisol" => {
            let device = bmc(connection, at, rest, passwords)?;
            shown = device.name();
            device
        }
        "stdio" | "pty" => {
            let cleaned = command::clean(rest, passwords)?;
            shown = format!("{first},{}", cleaned.command);
            let argv = gensio::arguments(&cleaned.command);
            cleaned.report(&mut connection.port, at);
            program(connection, name == "stdio", &options, argv)?
        }
        _ if name.chars().all(|c| c.is_ascii_alphanumeric()) => {
            return Err(format!("no device is like the connector `{name}`"));
        }
        _ => return Err("its connector does not start with the name of a gensio".to_owned()),
    };
    Ok(shown)
}

fn remote(connection: &mut Connection, at: &Place, mut words: &[String]) -> Result<Device, String> {
    let mut options = Vec::new();
    let mut take = |layer| gensio::take_layer(&mut words, layer, &mut options);
    let (telnet, ssl, _) = (take("telnet"), take("ssl"), take("tcp"));
    let mut scheme = if telnet { "telnet" } else { "tcp" };
    let (mut ca, mut cert, mut key) = (None, None, None);
    for setting in options.iter().map(|word| option(at, word)) {
        let file = Some(setting.value.clone()).filter(|path| !path.is_empty());
        match setting.name.as_str() {
            "rfc2217" if flag(&setting.value) == Some(true) => {
                scheme = "rfc2217";
                connection.note(at.note(
                    "rackline sets the remote line to this port's `baud` and `format`: check them",
                ));
            }
            "rfc2217" | "nodelay" => {}
            "ca" => ca = file,
            "cert" => cert = file,
            "key" => key = file,
            _ => connection.note(setting.dropped("a remote device has no such setting")),
        }
    }
    let address = words.iter().filter(|word| !gensio::is_family(word));
    let wrong =
        "rackline reaches a remote device by TCP, telnet or TLS, at one host and port number";
    let [host, port] = Vec::from_iter(address)[..] else {
        return Err(wrong.to_owned());
    };
    let tls = match ca.filter(|path| !path.ends_with('/')) {
        _ if !ssl => None,
        None => {
            return Err(
                "`device_tls` needs the far end's CA as one file: write ssl(CA=FILE)".to_owned(),
            );
        }
        Some(ca) => {
            connection.note(at.note(
                "the far end's certificate must now name the host of `device`, which ser2net did not check",
            ));
            // With no `cert`, the certificate stands in the key's file.
            let identity = key.map(|key| (cert.unwrap_or_else(|| key.clone()), key));
            Some(Tls { ca, identity })
        }
    };
    Ok(Device::Remote {
        scheme,
        host: host.clone(),
        port: port.parse().map_err(|_| wrong)?,
        tls,
    })
}

/// `lan [FLAG]... HOST[,OPTION]...`, with the flags of openipmi_conparms(7).
pub fn bmc(
    connection: &mut Connection,
    at: &Place,
    text: &str,
    passwords: &mut Passwords,
) -> Result<Device, String> {
    let wrong = "its IPMI arguments are not `lan [-U USER] [-P PASSWORD] [-p PORT] HOST`";
    let (arguments, options) = text.split_once(',').unwrap_or((text, ""));
    let mut words = gensio::arguments(arguments).into_iter();
    if words.next().as_deref() != Some("lan") {
        return Err(wrong.to_owned());
    }
    let (mut user, mut password, mut port, mut hosts) = (None, None, IPMI_PORT, 1);
    let host = loop {
        let word = words.next().ok_or(wrong)?;
        match word.as_str() {
            "-U" => user = words.next(),
            "-P" => password = words.next(),
            "-p" => port = words.next().and_then(|n| n.parse().ok()).ok_or(wrong)?,
            "-s" => {
                hosts = 2;
                connection.note(at.note("the BMC's second address is not carried over"));
            }
            "-Rk" => {
                words.next();
                connection.port.disable(at, BMC_KEY);
            }
            "-A" | "-L" | "-Ra" | "-Ri" | "-Rc" | "-Rl" | "-H" | "-M" | "-p2" => {
                if word != "-Rl" {
                    words.next();
                }
                connection.note(at.note(format!(
                    "`{word}` is not carried over: rackline logs in by RMCP+, with cipher suite 17 or 3"
                )));
            }
            _ if word.starts_with('-') => return Err(wrong.to_owned()),
            _ => break word,
        }
    };
    if words.count() != hosts - 1 {
        return Err(wrong.to_owned());
    }
    for setting in gensio::words(options).iter().map(|word| option(at, word)) {
        match setting.name.as_str() {
            "nobreak" => connection.port.habits.refuses_break = flag(&setting.value) != Some(false),
            "authenticated" | "encrypted" if flag(&setting.value) == Some(true) => {}
            "speed" => {}
            _ => connection.note(setting.dropped("a BMC's console has no such setting")),
        }
    }
    let bmc = Bmc {
        host,
        port,
        user: user.unwrap_or_default(),
        password_file: passwords.file_for(&password.unwrap_or_default()),
        cipher: None,
    };
    connection.note(at.note(bmc.password_note()));
    connection
        .note(at.note("the console runs at the speed that is set in the BMC; ser2net set one"));
    Ok(Device::Bmc(bmc))
}

fn program(
    connection: &mut Connection,
    is_piped: bool,
    options: &[Setting],
    mut argv: Vec<String>,
) -> Result<Device, String> {
    if argv.first().is_none_or(|name| name.starts_with('-')) {
        return Err("its connector names no program, or a login shell".to_owned());
    }
    let (mut is_raw, mut hides_errors) = (is_piped, is_piped);
    for setting in options {
        let is_on = flag(&setting.value) == Some(true);
        match setting.name.as_str() {
            "raw" => is_raw |= is_on,
            "stderr-to-stdout" => hides_errors &= !is_on,
            "start-dir" => {
                let why = "`exec` has no `start-dir`; let the command change its folder";
                connection.port.disable(&setting.place, why);
            }
            _ => connection.note(setting.dropped("`exec` has no such setting")),
        }
    }
    if is_raw {
        let redirection = if hides_errors { " 2>/dev/null" } else { "" };
        argv.splice(
            ..0,
            [
                "/bin/sh".to_owned(),
                "-c".to_owned(),
                format!("{RAW}{redirection}"),
            ],
        );
        connection.port.differs(
            "the program runs on a PTY that `stty` makes raw, so input from before it has started is echoed",
        );
    }
    Ok(Device::Program(argv))
}

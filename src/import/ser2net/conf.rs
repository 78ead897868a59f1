//! Reads `ser2net.conf`, the format of ser2net 2 and 3.

use std::collections::HashMap;

use super::connection::Connection;
use super::strings::Names;
use super::{ADVICE, accepter, connector, gensio, port};
use crate::import::device::Device;
use crate::import::plan::Plan;
use crate::import::source::{File, Files, Place, Setting};

const STATES: [&str; 4] = ["raw", "rawlp", "telnet", "off"];
/// These give a name to a text, which a port then uses by that name.
const NAMED: [&str; 9] = [
    "banner",
    "closeon",
    "closestr",
    "device",
    "led",
    "openstr",
    "rs485conf",
    "signature",
    "tracefile",
];
const OTHERS: [&str; 3] = ["controlport", "default", "rotator"];

pub fn recognizes(line: &str) -> bool {
    let keyword = line
        .split_once(':')
        .map(|(first, _)| first.to_ascii_lowercase());
    keyword.is_some_and(|keyword| NAMED.iter().chain(&OTHERS).any(|known| *known == keyword))
        || split_at_state(line).is_some()
}

pub fn read(file: &File, files: &mut Files) -> Result<Plan, String> {
    let mut reader = Reader {
        files,
        plan: Plan {
            advice: ADVICE,
            ..Plan::default()
        },
        named: HashMap::new(),
        defaults: Vec::new(),
    };
    let mut lines = file.text.lines().zip(1..);
    while let Some((first, number)) = lines.next() {
        let mut line = first.trim_start().to_owned();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let mut last = first;
        while last.trim_end().ends_with('\\') {
            line.truncate(line.trim_end().len().saturating_sub(1));
            last = lines.next().map_or("", |(next, _)| next);
            line += last;
        }
        reader.line(&file.place(number), &line)?;
    }
    Ok(reader.plan)
}

struct Reader<'a, 'r> {
    files: &'a mut Files<'r>,
    plan: Plan,
    /// By name; the setting's own name is the keyword that defined it.
    named: HashMap<String, Setting>,
    defaults: Vec<Setting>,
}

impl Reader<'_, '_> {
    fn line(&mut self, at: &Place, line: &str) -> Result<(), String> {
        self.files.spend(at, self.defaults.len())?;
        let (keyword, rest) = line.split_once(':').unwrap_or_default();
        let (name, text) = rest.split_once(':').unwrap_or((rest, ""));
        let setting = Setting::new(at, keyword, text);
        let note = match setting.name.as_str() {
            "default" => {
                let new = Setting::new(at, name, text.trim());
                self.defaults.retain(|old| old.name != new.name);
                self.defaults.extend(Some(new).filter(|new| !new.value.is_empty()));
                return Ok(());
            }
            "controlport" => setting.dropped("`rackline status`, `kick` and `set` take its place"),
            "rotator" => setting.dropped("a listener belongs to one port"),
            keyword if NAMED.contains(&keyword) => {
                self.named.insert(name.trim().to_owned(), setting);
                return Ok(());
            }
            _ => match split_at_state(line) {
                Some((address, state, rest)) => return self.port(at, address, &state, rest),
                // The line may be the rest of the one above, and hold its `remaddr`.
                None => return Err(at.says(
                    "this line is not PORT:STATE:TIMEOUT:DEVICE:OPTIONS; correct it, or end the line above with `\\` if it belongs there",
                )),
            },
        };
        self.plan.notes.push(note);
        Ok(())
    }

    fn port(&mut self, at: &Place, address: &str, state: &str, rest: &str) -> Result<(), String> {
        let (timeout, rest) = rest.split_once(':').unwrap_or((rest, ""));
        let (written, options) = split_device(rest.trim(), &self.named);
        let device = match self
            .named
            .get(written)
            .filter(|named| named.name == "device")
        {
            Some(named) => self.files.copy(at, named)?.value.trim().to_owned(),
            None => written.to_owned(),
        };
        // ser2net 3 wrote a BMC as `sol.lan ...`, with its password.
        let name = match written.starts_with("sol.") {
            true => "sol",
            false => written,
        };
        let short = name.rsplit('/').next().unwrap_or_default();
        let mut connection = Connection::new(at, short);
        let read = match device.strip_prefix("sol.") {
            Some(lan) => connector::bmc(&mut connection, at, lan, &mut self.plan.passwords),
            None if device.starts_with('/') => Ok(Device::Serial(device)),
            None => Err("its device is neither a full path nor the name of a DEVICE".to_owned()),
        };
        match read {
            Ok(device) => connection.port.device = device,
            Err(why) => {
                self.plan.leave_out(at, short, &why);
                return Ok(());
            }
        }
        for default in &self.defaults {
            connection.inherit(&self.files.copy(at, default)?);
        }
        connection.set(&Setting::new(at, "timeout", timeout));
        match state {
            "off" => connection.port.disable(
                at,
                "its state is `off`, which names no protocol; raw is assumed",
            ),
            "rawlp" => connection.set(&Setting::new(at, "wronly", "")),
            _ => {}
        }
        for word in option_words(options) {
            let option = self.option(at, &word);
            connection.set(&self.files.copy(at, &option)?);
        }
        if connection.port.device.is_serial() && !connection.port.habits.hangup {
            connection.port.differs(
                "DTR stays up between clients, as in ser2net 3; if ser2net 4 ran this file, it fell, and `hangup = true` does that",
            );
        }
        let layer = if state == "telnet" { "telnet," } else { "" };
        let accepter = accepter::read(&mut connection, at, &format!("{layer}{address}"));
        let names = Names {
            connection: name,
            accepter: address,
            connector: &connection.port.device.name(),
        };
        self.plan
            .add(port::finish(connection, accepter, &names, self.files)?)
    }

    /// The option that a word stands for, as ser2net 4 would name it.
    fn option(&self, at: &Place, word: &str) -> Setting {
        if let Some(named) = self.named.get(word) {
            return named.clone();
        }
        // ser2net 2 wrote `tr:NAME` where 3 writes `tr=NAME`.
        if let Some((trace @ ("tr" | "tw" | "tb"), name)) = word.split_once([':', '=']) {
            return Setting::new(
                at,
                trace,
                self.named.get(name).map_or(name, |file| &file.value),
            );
        }
        gensio::option(at, word)
    }
}

/// The address, the state in lower case, and the rest. An IPv6 address has colons of its own.
fn split_at_state(line: &str) -> Option<(&str, String, &str)> {
    line.match_indices(':').find_map(|(index, _)| {
        let (address, rest) = line.split_at_checked(index)?;
        let (state, rest) = rest.strip_prefix(':')?.split_once(':')?;
        let state = state.trim().to_ascii_lowercase();
        STATES
            .contains(&state.as_str())
            .then(|| (address.trim(), state, rest))
    })
}

/// Splits `DEVICE[:OPTIONS]`, where the device may be a path such as `by-path/pci-0000:00:14.0-usb-0:2:1.0-port0`.
fn split_device<'a>(text: &'a str, named: &HashMap<String, Setting>) -> (&'a str, &'a str) {
    let mut end = text.find(':').unwrap_or(text.len());
    let mut position = end;
    for piece in text.split(':').skip(1) {
        position += 1 + piece.len();
        if piece.trim_end().contains([' ', '\t', ',', '=']) || named.contains_key(piece) {
            break;
        }
        // The last piece of a name from udev has one of these, and no option does.
        if [".", "/", "-port", "-if"]
            .iter()
            .any(|mark| piece.contains(mark))
        {
            end = position;
        }
    }
    let (device, options) = text.split_at_checked(end).unwrap_or((text, ""));
    (device.trim_end(), options.trim_matches(':'))
}

/// Commas separate options as spaces do, except between the host and the port of a `remaddr`.
fn option_words(options: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for run in options
        .split_whitespace()
        .take_while(|run| !run.starts_with('#'))
    {
        let mut wants_port = false;
        for piece in run.split(',').filter(|piece| !piece.is_empty()) {
            match words.last_mut() {
                Some(remaddr) if wants_port && !piece.contains('=') => {
                    remaddr.extend([",", piece]);
                    wants_port = piece.parse::<u16>().is_err();
                }
                _ => {
                    wants_port = piece.to_ascii_lowercase().starts_with("remaddr=");
                    words.push(piece.to_owned());
                }
            }
        }
    }
    words
}

//! Maps the settings of one conserver console to a port.

use std::collections::{BTreeMap, HashMap};
use std::str::FromStr;

use super::list::{is_this_host, items, signed};
use super::subst;
use crate::import::plan::{Log, Port, remote_device};
use crate::import::source::Setting;
use crate::line::{Flow, Parity};

/// The error says why this console cannot be a port.
pub fn port(head: &Setting, settings: &[Setting]) -> Result<Port, String> {
    let console = Console {
        name: &head.value,
        latest: settings
            .iter()
            .map(|setting| (setting.name.as_str(), setting))
            .collect(),
    };
    let mut port = Port::new(&head.place, console.name);
    console.fill(&mut port, settings)?;
    Ok(port)
}

struct Console<'a> {
    name: &'a str,
    latest: HashMap<&'a str, &'a Setting>,
}

impl Console<'_> {
    /// An empty value undoes an inherited one.
    fn get(&self, keyword: &str) -> Option<&Setting> {
        self.latest
            .get(keyword)
            .copied()
            .filter(|setting| !setting.value.is_empty())
    }

    fn text(&self, keyword: &str) -> Result<&str, String> {
        let setting = self
            .get(keyword)
            .ok_or_else(|| format!("it has no `{keyword}`"))?;
        Ok(&setting.value)
    }

    fn number<T: FromStr>(&self, keyword: &str) -> Result<Option<T>, String> {
        let parse = |s: &Setting| {
            s.value
                .parse()
                .map_err(|_| format!("its `{keyword}`, `{}`, is not a number in range", s.value))
        };
        self.get(keyword).map(parse).transpose()
    }

    fn port_number(&self) -> Result<i64, String> {
        self.number::<i32>("port")?
            .map(i64::from)
            .ok_or_else(|| "it has no `port`".to_owned())
    }

    fn calculated_port(&self) -> Result<i64, String> {
        let base = self.number::<i32>("portbase")?.unwrap_or(0);
        let step = self.number::<i32>("portinc")?.unwrap_or(1);
        Ok(i64::from(base) + i64::from(step) * self.port_number()?)
    }

    fn fill(&self, port: &mut Port, settings: &[Setting]) -> Result<(), String> {
        let is_serial = match self.text("type")?.to_ascii_lowercase().as_str() {
            "device" => true,
            "host" => false,
            other => return Err(format!("rackline has no device like the type `{other}`")),
        };
        if is_serial {
            self.serial(port)?;
        } else {
            self.remote(port)?;
        }
        options(port, settings, is_serial);
        if port.name != self.name {
            self.name.clone_into(&mut port.description);
            let note = format!(
                "`{}` is renamed `{}`, to suit a port's name",
                self.name, port.name
            );
            port.notes.push(port.place.says(note));
        }
        let in_force = |setting: &&Setting| {
            self.get(&setting.name)
                .is_some_and(|s| std::ptr::eq(s, *setting))
        };
        for setting in settings.iter().filter(in_force) {
            other_keyword(port, setting);
        }
        Ok(())
    }

    fn serial(&self, port: &mut Port) -> Result<(), String> {
        let rules = self
            .get("devicesubst")
            .into_iter()
            .flat_map(|setting| setting.value.split(','));
        port.device = subst::apply(self.text("device")?, rules, |source| match source {
            'c' => Ok(self.name.to_owned()),
            'h' => self.text("host").map(str::to_owned),
            'r' => self.text("replstring").map(str::to_owned),
            'b' => self.text("baud").map(str::to_owned),
            'p' => self.port_number().map(|number| number.to_string()),
            'P' => self.calculated_port().map(|number| number.to_string()),
            other => Err(format!(
                "its `devicesubst` has the unknown source `{other}`"
            )),
        })?;
        if !port.device.starts_with('/') {
            return Err(format!(
                "`{}` is not the full path of a device",
                port.device
            ));
        }
        match self.number("baud")? {
            Some(baud) => port.settings.baud = baud,
            None => port.notes.push(
                port.place
                    .says("the console has no `baud`, so it gets 9600"),
            ),
        }
        let format = &mut port.settings.format;
        format.parity = match self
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
                port.notes.push(port.place.says(format!(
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
        Ok(())
    }

    fn remote(&self, port: &mut Port) -> Result<(), String> {
        let scheme = match self
            .text("protocol")
            .unwrap_or("telnet")
            .to_ascii_lowercase()
            .as_str()
        {
            "telnet" => "telnet",
            "raw" => "tcp",
            other => return Err(format!("its `protocol`, `{other}`, is not telnet or raw")),
        };
        let number = self.calculated_port()?;
        let number = number
            .try_into()
            .map_err(|_| format!("{number} is not a TCP port"))?;
        port.device = remote_device(scheme, self.text("host")?, number);
        Ok(())
    }
}

/// Every `options` counts, and a later item overrides an earlier one.
fn options(port: &mut Port, settings: &[Setting], is_serial: bool) {
    let mut given = BTreeMap::new();
    for setting in settings.iter().filter(|setting| setting.name == "options") {
        if setting.value.is_empty() {
            given.clear();
        }
        for (name, on) in items(setting).map(signed) {
            given.insert(name.to_ascii_lowercase(), (on, &setting.place));
        }
    }
    let mut take = |name: &str, default| given.remove(name).map_or(default, |(on, _)| on);
    let (ixon, ixoff) = (take("ixon", true), take("ixoff", true));
    let (crtscts, cstopb) = (take("crtscts", false), take("cstopb", false));
    port.on_demand = take("ondemand", false);
    if is_serial {
        port.settings.format.stop_bits += u8::from(cstopb);
        port.settings.flow = match (crtscts, ixon && ixoff) {
            (true, _) => Flow::RtsCts,
            (false, true) => Flow::XonXoff,
            (false, false) => Flow::None,
        };
        if (ixon || ixoff) && port.settings.flow != Flow::XonXoff {
            port.notes.push(port.place.says("XON/XOFF is not carried over: rackline has it only in both directions, and not with RTS/CTS"));
        }
    }
    for (name, (on, at)) in given {
        match (name.as_str(), on) {
            // What these ask for is what rackline always does.
            ("autoreinit" | "reinitoncc" | "login", true)
            | ("hupcl" | "ixany" | "reinitoncc" | "striphigh" | "unloved", false) => {}
            ("login", false) => port.disable(
                at,
                "`!login` kept everyone out; to log it, enable it and grant no one a right",
            ),
            _ => {
                let sign = if on { "" } else { "!" };
                port.notes.push(at.says(format!(
                    "the option `{sign}{name}` is not carried over: rackline has no such setting"
                )));
            }
        }
    }
}

fn other_keyword(port: &mut Port, setting: &Setting) {
    let why = match setting.name.as_str() {
        "baud" | "device" | "devicesubst" | "host" | "options" | "parity" | "port" | "portbase"
        | "portinc" | "protocol" | "replstring" | "ro" | "rw" | "type" => return,
        "master" if is_this_host(&setting.value) => return,
        "logfile" if setting.value == "/dev/null" => return,
        "logfile" => {
            port.log = Log::Text;
            let note = format!(
                "the log moves from {} to NAME.log in `log_dir`",
                setting.value
            );
            return port.notes.push(setting.place.says(note));
        }
        "motd" => return port.access.banner = Some(format!("{}\n", setting.value)),
        "logfilemax" => match size(&setting.value) {
            Some(0) | None => "rackline always rotates, at `log_max_size`",
            bytes => return port.log_max_size = bytes,
        },
        "master" => {
            let note = format!(
                "the consoles of `master {}` are served by whichever host runs this config; remove those of other hosts",
                setting.value
            );
            return port.notes.push(setting.place.says(note));
        }
        "aliases" => "a port has one name",
        "timestamp" => "every line of a log has its time, and clients and BREAKs are always logged",
        "break" | "breaklist" | "tasklist" => "a sequence lists its own `ports`",
        "idlestring" | "idletimeout" => "rackline types nothing on an idle line",
        "initcmd" => "no program runs when a device opens; a sequence can run one on request",
        _ => "rackline has no such setting",
    };
    port.notes.push(setting.dropped(why));
}

/// `NUMBER[k|m]`, in bytes.
fn size(text: &str) -> Option<u64> {
    let text = text.to_ascii_lowercase();
    let mut units = [("k", 1 << 10), ("m", 1 << 20), ("", 1)].into_iter();
    let (digits, unit) =
        units.find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))?;
    digits.parse::<u64>().ok()?.checked_mul(unit)
}

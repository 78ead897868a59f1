//! Maps the settings of one conserver console to a port.

use std::collections::BTreeMap;

use super::keywords::Keywords;
use super::list::{added_up, is_this_host, items, signed};
use super::{breaks, devices};
use crate::import::device::Passwords;
use crate::import::plan::{Log, Port, Seats};
use crate::import::source::Setting;
use crate::line::Flow;

/// The error says why this console cannot be a port.
pub fn port(
    head: &Setting,
    settings: &[Setting],
    passwords: &mut Passwords,
) -> Result<Port, String> {
    let console = Keywords::new(&head.value, settings);
    let mut port = Port::new(&head.place, console.name, Seats::OneWriter);
    port.device = devices::read(&console, &mut port, passwords)?;
    options(&mut port, settings);
    port.aliases = added_up("aliases", settings)
        .unwrap_or_default()
        .into_iter()
        .map(str::to_owned)
        .collect();
    if let Some(timeout) = console.get("idletimeout") {
        breaks::idle(&mut port, timeout, console.get("idlestring"));
    }
    port.differs("the escape key is ^T in place of ^E c, and a port takes 16 clients unless `max_clients` says more");
    if port.name != console.name {
        console.name.clone_into(&mut port.description);
        let note = format!(
            "`{}` is renamed `{}`, to suit a port's name",
            console.name, port.name
        );
        port.notes.push(port.place.note(note));
    }
    let in_force = |setting: &&Setting| {
        console
            .get(&setting.name)
            .is_some_and(|s| std::ptr::eq(s, *setting))
    };
    for setting in settings.iter().filter(in_force) {
        other_keyword(&mut port, setting);
    }
    Ok(port)
}

/// Every `options` counts, and a later item overrides an earlier one.
fn options(port: &mut Port, settings: &[Setting]) {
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
    // A console that is always open never gets to hang up.
    let hangs_up = (take("hupcl", false) && port.device.is_serial()) || port.device.is_program();
    port.habits.hangup = hangs_up && port.on_demand;
    if port.device.is_serial() {
        port.settings.format.stop_bits += u8::from(cstopb);
        port.settings.flow = match (crtscts, ixon && ixoff) {
            (true, _) => Flow::RtsCts,
            (false, true) => Flow::XonXoff,
            (false, false) => Flow::None,
        };
        if (ixon || ixoff) && port.settings.flow != Flow::XonXoff {
            port.notes.push(port.place.note("XON/XOFF is not carried over: rackline has it only in both directions, and not with RTS/CTS"));
        }
    }
    for (name, (on, at)) in given {
        match (name.as_str(), on) {
            // What these ask for is what rackline always does.
            ("autoreinit" | "reinitoncc" | "login", true)
            | ("ixany" | "reinitoncc" | "striphigh" | "unloved", false) => {}
            ("login", false) => port.disable(
                at,
                "`!login` kept everyone out; to log it, enable it and grant no one a right",
            ),
            _ => {
                let sign = if on { "" } else { "!" };
                port.notes.push(at.note(format!(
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
        "aliases" | "break" | "breaklist" | "exec" | "execrunas" | "execsubst" | "idlestring"
        | "idletimeout" | "ipmiciphersuite" | "ipmikg" | "password" | "uds" | "username" => return,
        "ipmiprivlevel" if setting.value.eq_ignore_ascii_case("admin") => return,
        "ipmiprivlevel" | "ipmiworkaround" => "a BMC's console has no such setting",
        "master" if is_this_host(&setting.value) => return,
        "logfile" if setting.value == "/dev/null" => return,
        "logfile" => {
            port.log = Log::Text;
            let note = "the log moves to NAME.log in `log_dir`";
            return port.notes.push(setting.place.note(note));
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
            return port.notes.push(setting.place.note(note));
        }
        "timestamp" => "every line of a log has its time, and clients and BREAKs are always logged",
        "tasklist" => "a sequence lists its own `ports`",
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

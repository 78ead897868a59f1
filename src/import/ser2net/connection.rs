//! A ser2net connection and its options, which mean the same in both of ser2net's formats.

use super::gensio::flag;
use super::pacing::Chardelay;
use super::serial;
use crate::import::plan::{Access, Log, Port, Seats};
use crate::import::source::{Note, Place, Setting};

/// The most that the config takes for `max_clients`.
const MAX_CLIENTS: u32 = 1024;

const NO_SUCH_SETTING: &str = "rackline has no such setting";

pub struct Connection {
    pub port: Port,
    pub access: Access,
    /// `banner`, `openstr` and the like, with their escapes still in them.
    pub strings: Vec<Setting>,
    /// Each `remaddr` and `connback`. They add up.
    pub peers: Vec<Setting>,
    /// Those from defaults, which count only where the connection has none of that name.
    pub default_peers: Vec<Setting>,
    pub chardelay: Chardelay,
    pub kicks: bool,
    pub max_connections: u32,
    pub rfc2217: bool,
    pub is_device_read_only: bool,
    pub ignores_carrier: bool,
    pub xonxoff: bool,
    pub rtscts: bool,
    traced: bool,
    trace_as_text: bool,
    /// It had a protection that rackline cannot copy, so it gets no listener.
    pub withheld: bool,
}

impl Connection {
    pub fn new(place: &Place, name: &str) -> Self {
        Self {
            port: Port {
                on_demand: true,
                ..Port::new(place, name, Seats::Exclusive)
            },
            access: Access::default(),
            strings: Vec::new(),
            peers: Vec::new(),
            default_peers: Vec::new(),
            chardelay: Chardelay::default(),
            kicks: false,
            max_connections: 1,
            rfc2217: false,
            is_device_read_only: false,
            ignores_carrier: false,
            xonxoff: false,
            rtscts: false,
            traced: false,
            trace_as_text: false,
            withheld: false,
        }
    }

    pub fn note(&mut self, note: Note) {
        self.port.notes.push(note);
    }

    pub fn withhold(&mut self, at: &Place, why: impl AsRef<str>) {
        self.withheld = true;
        self.port
            .disable(at, format!("it gets no listener, because {}", why.as_ref()));
    }

    pub fn log(&self) -> Log {
        match (self.traced, self.trace_as_text) {
            (false, _) => Log::Off,
            (true, true) => Log::Text,
            (true, false) => Log::Raw,
        }
    }

    /// Applies a default. All of them come before the connection's own options.
    pub fn inherit(&mut self, default: &Setting) {
        self.set(default);
        self.default_peers.append(&mut self.peers);
    }

    /// Applies an option. One with a value that makes no sense disables the port.
    pub fn set(&mut self, option: &Setting) {
        if self.try_set(option).is_none() {
            let why = format!("`{}` is not a value for `{}`", option.value, option.name);
            self.port.disable(&option.place, why);
        }
    }

    /// An unknown word about the line may have set or restricted it, so it disables the port.
    pub fn set_serial(&mut self, option: &Setting) {
        self.set(option);
        let unknown = option.dropped(NO_SUCH_SETTING).text;
        if self
            .port
            .notes
            .pop_if(|note| note.text == unknown)
            .is_some()
        {
            let why = format!(
                "`{}` is no option of a serial device that rackline knows",
                option.name
            );
            self.port.disable(&option.place, why);
        }
    }

    fn try_set(&mut self, option: &Setting) -> Option<()> {
        let value = option.value.trim();
        let name = option.name.replace('_', "-");
        match name.as_str() {
            "enable" => self.port.enabled &= flag(value)?,
            "timeout" => self.port.idle_seconds = Some(value.parse().ok()?).filter(|&s| s > 0),
            "max-connections" => {
                let count: u32 = value.parse().ok()?;
                self.max_connections = count.clamp(1, MAX_CLIENTS);
                if count > MAX_CLIENTS {
                    self.note(option.place.note(format!(
                        "`max-connections` is lowered to {MAX_CLIENTS}, the most for one port"
                    )));
                }
            }
            "kickolduser" => self.kicks = flag(value)?,
            "banner" | "openstr" | "closestr" | "closeon" | "sendon" => {
                self.strings.retain(|old| old.name != option.name);
                self.strings
                    .extend(Some(option.clone()).filter(|new| !new.value.is_empty()));
            }
            "remaddr" | "connback" if value.is_empty() => {}
            "remaddr" | "connback" => self.peers.push(option.clone()),
            "telnet-brk-on-sync" => self.access.break_on_synch = flag(value)?,
            "chardelay" | "chardelay-scale" | "chardelay-min" | "chardelay-max"
            | "dev-to-net-bufsize" | "dev-to-tcp-bufsize" => self.chardelay.set(&name, value)?,
            "rfc2217" | "remctl" => self.rfc2217 = flag(value)?,
            "no-acc-to-con" => self.access.read_only = flag(value)?,
            "rdonly" => self.is_device_read_only = flag(value)?,
            "no-con-to-acc" if flag(value) != Some(false) => {
                self.withhold(
                    &option.place,
                    "`no-con-to-acc` hid the device's output, which rackline cannot do",
                );
            }
            "tcpd" if value.eq_ignore_ascii_case("off") => {}
            "tcpd" | "tcpdname" => {
                self.withhold(
                    &option.place,
                    "TCP wrappers guarded it; copy their rules into `allow`",
                );
            }
            "trace-read" | "trace-both" | "tr" | "tb" => {
                self.traced = true;
                self.note(option.place.note(
                    "the trace file is not kept: the device's output, and only that, goes to the port's log in `log_dir`",
                ));
            }
            _ if name.ends_with("timestamp") || name.ends_with("hexdump") => {
                if flag(value)? {
                    self.trace_as_text = true;
                    self.note(option.dropped(
                        "a trace becomes a text log, which has times and escapes of its own",
                    ));
                }
            }
            "speed" | "parity" | "databits" | "stopbits" | "rs485" => {
                serial::set(&mut self.port, &name, value)?
            }
            "xonxoff" => self.xonxoff = flag(value)?,
            "rtscts" => self.rtscts = flag(value)?,
            "dtr" => self.port.settings.dtr = flag(value)?,
            "rts" => self.port.settings.rts = flag(value)?,
            "hangup-when-done" => self.port.habits.hangup = flag(value)?,
            "local" => self.ignores_carrier = flag(value)?,
            "wronly" if flag(value)? => {
                self.withhold(
                    &option.place,
                    "the device is a write-only one, such as a printer",
                );
            }
            // What these ask for is what rackline always does.
            "nodelay" | "reuseaddr" | "custspeed" | "delsock" if flag(value)? => {}
            "mdns" | "nouucplock" if flag(value) == Some(false) => {}
            "nobreak" | "no-con-to-acc" | "wronly" => {}
            _ => self.note(option.dropped(why_dropped(&name))),
        }
        Some(())
    }
}

fn why_dropped(name: &str) -> &'static str {
    match name {
        "trace-write" | "tw" => "rackline does not log what clients type",
        "signature" => "rackline answers RFC 2217 with a signature of its own",
        "authdir" | "pamauth" | "allowed-users" => {
            "it serves `certauth`, whose place [users] and `login` take"
        }
        _ if name.starts_with("mdns") => "rackline announces no service",
        _ if name.starts_with("led-") => "rackline drives no LEDs",
        _ if name.ends_with("buf") || name.ends_with("bufsize") => "rackline sizes its own buffers",
        _ if name.ends_with("retry-time") => "rackline retries on its own schedule",
        "nouucplock" | "uucplock" | "flock" => "rackline locks a device in its own way",
        "drain-time" | "char-drain-wait" => "rackline waits for as long as the line sends",
        "custspeed" => "rackline takes any rate that the driver does",
        _ => NO_SUCH_SETTING,
    }
}

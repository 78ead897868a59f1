//! A ser2net connection and its options, which mean the same in both of ser2net's formats.

mod banner;
pub mod conf;
mod gensio;
mod serial;
mod stack;
mod tree;
pub mod yaml;

use ipnet::IpNet;

use super::plan::{Access, Listener, Log, Plan, Port, Seats, addresses_of};
use super::source::{Files, Place, Setting};

/// The most that the config takes for `max_clients`.
const MAX_CLIENTS: u32 = 1024;

const NO_SUCH_SETTING: &str = "rackline has no such setting";

fn empty_plan() -> Plan {
    let advice = "As in ser2net, a device is open only while a client is connected, and is logged only if\n\
                  it was traced. To record a console all the time, remove `open` and `log`.";
    Plan {
        advice,
        ..Plan::default()
    }
}

struct Connection {
    port: Port,
    access: Access,
    banner: Option<Setting>,
    kick: Option<Setting>,
    max_connections: u32,
    rfc2217: bool,
    is_device_read_only: bool,
    xonxoff: bool,
    rtscts: bool,
    traced: bool,
    trace_as_text: bool,
    /// It had a protection that rackline cannot copy, so it gets no listener.
    withheld: bool,
}

impl Connection {
    fn new(place: &Place, name: &str) -> Self {
        Self {
            port: Port {
                on_demand: true,
                ..Port::new(place, name)
            },
            access: Access::default(),
            banner: None,
            kick: None,
            max_connections: 1,
            rfc2217: false,
            is_device_read_only: false,
            xonxoff: false,
            rtscts: false,
            traced: false,
            trace_as_text: false,
            withheld: false,
        }
    }

    fn note(&mut self, note: String) {
        self.port.notes.push(note);
    }

    fn withhold(&mut self, at: &Place, why: impl AsRef<str>) {
        self.withheld = true;
        self.port
            .disable(at, format!("it gets no listener, because {}", why.as_ref()));
    }

    /// Applies an option. One with a value that makes no sense disables the port.
    fn set(&mut self, option: &Setting) {
        if self.try_set(option).is_none() {
            let why = format!("`{}` is not a value for `{}`", option.value, option.name);
            self.port.disable(&option.place, why);
        }
    }

    /// An unknown word about the line may have set or restricted it, so it disables the port.
    fn set_serial(&mut self, option: &Setting) {
        self.set(option);
        if self.port.notes.last() == Some(&option.dropped(NO_SUCH_SETTING)) {
            let why = format!(
                "`{}` is no option of a serial device that rackline knows",
                option.name
            );
            self.port.notes.pop();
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
                self.max_connections = count.min(MAX_CLIENTS);
                if count > MAX_CLIENTS {
                    self.note(option.place.says(format!(
                        "`max-connections` is lowered to {MAX_CLIENTS}, the most for one port"
                    )));
                }
            }
            "kickolduser" => self.kick = flag(value)?.then(|| option.clone()),
            "banner" => self.banner = Some(option.clone()).filter(|_| !option.value.is_empty()),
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
            "remaddr" => self.restrict(option),
            "trace-read" | "trace-both" | "tr" | "tb" => {
                self.traced = true;
                self.note(option.place.says(format!(
                    "the trace file {value} is not kept: the device's output, and only that, goes to the port's log in `log_dir`"
                )));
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
            "wronly" if flag(value)? => {
                self.withhold(
                    &option.place,
                    "the device is a write-only one, such as a printer",
                );
            }
            // What these ask for is what rackline always does.
            "local" | "nodelay" | "reuseaddr" | "custspeed" if flag(value)? => {}
            "nobreak" | "no-con-to-acc" | "wronly" => {}
            "local" => self.note(option.dropped("rackline never waits for carrier")),
            _ if flag(value) == Some(false) && is_off_in_rackline(&name) => {}
            _ => self.note(option.dropped(why_dropped(&name))),
        }
        Some(())
    }

    /// `remaddr` lists `[!][ipv4|ipv6,]HOST[,PORT]`, and each use of it adds to the list.
    fn restrict(&mut self, option: &Setting) {
        for entry in option
            .value
            .split(';')
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
        {
            let mut words = gensio::words(entry.trim_start_matches('!'));
            words.retain(|word| {
                !gensio::is_family(word) && !["tcp", "udp"].contains(&word.as_str())
            });
            let host = words.first().map_or("", String::as_str);
            let addresses = addresses_of(host).unwrap_or_default();
            let lost = if addresses.is_empty() {
                Some("is not carried over: add the host's address to `allow`")
            } else if entry.starts_with('!') {
                Some("may connect, but rackline does not connect back to it")
            } else if words.iter().skip(1).any(|port| port != "0") {
                Some("may now connect from any TCP port: `allow` goes by address alone")
            } else {
                None
            };
            self.port
                .notes
                .extend(lost.map(|lost| option.place.says(format!("remaddr `{entry}` {lost}"))));
            let allow = self.access.allow.get_or_insert_default();
            allow.extend(addresses.into_iter().map(IpNet::from));
        }
    }

    /// `address` is the accepter's, as words.
    fn finish(
        mut self,
        telnet: bool,
        address: &[String],
        names: &banner::Names,
        files: &mut Files,
    ) -> Result<Port, String> {
        let place = self.port.place.clone();
        self.access.read_only |= self.is_device_read_only;
        serial::set_flow(&mut self.port, self.xonxoff, self.rtscts);
        self.port.seats = Some(match (self.max_connections, &self.kick) {
            (0 | 1, None) => Seats::Exclusive,
            (0 | 1, Some(_)) => Seats::Takeover,
            (count, kick) => {
                let why = "with several clients allowed, one too many is refused instead";
                self.port
                    .notes
                    .extend(kick.as_ref().map(|kick| kick.dropped(why)));
                Seats::Shared(count)
            }
        });
        if self.traced {
            self.port.log = if self.trace_as_text {
                Log::Text
            } else {
                Log::Raw
            };
        }
        let protocol = match (telnet, self.rfc2217) {
            (false, _) => "raw",
            (true, false) => "telnet",
            (true, true) => "rfc2217",
        };
        match self.banner.take() {
            Some(text) if protocol == "telnet" => {
                self.access.banner = Some(banner::expand(&text, names, &mut self.port, files)?);
            }
            Some(text) => {
                self.note(text.dropped("raw and RFC 2217 clients get only the device's bytes"))
            }
            None => {}
        }
        if self
            .access
            .allow
            .take_if(|allow| allow.is_empty())
            .is_some()
        {
            self.withhold(&place, "no address in its `remaddr` could be carried over");
        }
        if !self.withheld {
            match gensio::listen_addresses(address) {
                Ok(addresses) => {
                    let listener = |address| Listener {
                        protocol,
                        address,
                        access: self.access.clone(),
                    };
                    self.port.listeners = addresses.into_iter().map(listener).collect();
                }
                Err(why) => self.withhold(&place, why),
            }
        }
        self.port.access = self.access;
        Ok(self.port)
    }
}

/// An option with no value is on.
fn flag(value: &str) -> Option<bool> {
    match value.to_ascii_lowercase().as_str() {
        "" | "true" | "on" | "yes" | "1" => Some(true),
        "false" | "off" | "no" | "0" => Some(false),
        _ => None,
    }
}

fn is_off_in_rackline(name: &str) -> bool {
    [
        "chardelay",
        "hangup-when-done",
        "mdns",
        "nouucplock",
        "telnet-brk-on-sync",
    ]
    .contains(&name)
}

fn why_dropped(name: &str) -> &'static str {
    match name {
        "telnet-brk-on-sync" => "a telnet Synch sends no BREAK; the telnet BRK command does",
        "trace-write" | "tw" => "rackline does not log what clients type",
        "openstr" | "closestr" => {
            "nothing is sent when the device opens or closes; a sequence can send it on request"
        }
        "closeon" => "the device's output never closes a connection",
        "connback" => "rackline does not connect to clients",
        "hangup-when-done" => "rackline has no setting for DTR and RTS after the device closes",
        "authdir" | "pamauth" | "allowed-users" => {
            "it serves `certauth`, whose place [users] and `login` take"
        }
        "sendon" => "rackline forwards bytes as they arrive",
        _ if name.starts_with("chardelay") => "rackline forwards bytes as they arrive",
        _ if name.ends_with("buf") || name.ends_with("bufsize") => "rackline sizes its own buffers",
        _ if name.ends_with("retry-time") => "rackline retries on its own schedule",
        "nouucplock" | "uucplock" | "flock" => "rackline locks a device in its own way",
        "drain-time" | "char-drain-wait" => "rackline waits for as long as the line sends",
        "custspeed" => "rackline takes any rate that the driver does",
        _ => NO_SUCH_SETTING,
    }
}

//! Reads `[defaults]` and each `[ports.NAME]`.

use std::time::Duration;

use bytesize::ByteSize;

use super::automation::Sequences;
use super::clashes::{self, Addresses, Devices};
use super::device::{self, Reach};
use super::listener::{self, Scope};
use super::text::optional_text;
use super::{access, line, program};
use crate::config::keys::{BREAK_MS, LOG_KEEP, MAX_CLIENTS};
use crate::config::kit::{MAX_DURATION, Problem, Table, Value, did_you_mean};
use crate::config::model::{
    Access, DeviceSpec, LineOwner, LogMode, LogOptions, Open, PortConfig, Protocol, Sharing,
    Variables, WhenFull,
};
use crate::config::words;
use crate::line::{BreakLength, Settings};
use crate::text::Encoding;

const MIN_LOG_SIZE: u64 = 1024;

impl Default for LogOptions {
    fn default() -> Self {
        Self {
            mode: LogMode::Text,
            max_size: 16 << 20,
            keep: 8,
        }
    }
}

impl PortConfig {
    /// A port with no listeners, and the default of every other key.
    pub fn new(name: &str, device: DeviceSpec) -> Self {
        Self {
            name: name.to_owned(),
            aliases: Vec::new(),
            description: String::new(),
            enabled: true,
            device,
            settings: Settings::default(),
            rs485: None,
            open: Open::Always,
            listeners: Vec::new(),
            break_length: BreakLength::MIN,
            allow_break: true,
            break_send: None,
            idle_send: None,
            idle_send_after: Duration::from_secs(300),
            power: None,
            vars: Variables::new(),
            sharing: Sharing::Shared,
            line_owner: LineOwner::First,
            hangup: false,
            max_clients: 16,
            when_full: WhenFull::Refuse,
            idle_timeout: None,
            log: LogOptions::default(),
            encoding: Encoding::BYTES,
            access: Access::default(),
        }
    }
}

pub struct PortReader<'a> {
    scope: Scope<'a>,
    /// A port with the values of `[defaults]`. Each copy gets a name and a device of its own.
    template: PortConfig,
    reach: Reach,
    addresses: Addresses,
    devices: Devices,
}

impl<'a> PortReader<'a> {
    pub fn new(scope: Scope<'a>, addresses: Addresses, devices: Devices) -> Self {
        let mut template = PortConfig::new("", DeviceSpec::Demo);
        let mut reach = Reach::default();
        if let Some(defaults) = scope.defaults {
            reach.apply(defaults);
            apply(defaults, &mut template, scope.sequences);
        }
        Self {
            scope,
            template,
            reach,
            addresses,
            devices,
        }
    }

    pub fn read(&mut self, name: &str, table: &Table<'a>) -> Option<PortConfig> {
        let mut port = self.template.clone();
        port.name = name.to_owned();
        let aliases = table.get("aliases").into_iter().flat_map(Value::items);
        port.aliases = aliases.filter_map(|alias| alias.string().ok()).collect();
        apply(table, &mut port, self.scope.sequences);
        port.listeners = listener::read_all(table, &port, &self.scope, &mut self.addresses);
        let mut reach = self.reach.clone();
        reach.apply(table);
        let (device, value) = device::read(&port, table, &reach)?;
        if table.get("break_send").is_none() && !lacks_a_break(&device) {
            port.break_send = None;
        }
        if port.enabled {
            device::check_name(value);
            let claim = self.devices.claim(&device, name, value);
            table.findings.accept(claim);
            table
                .findings
                .accept(clashes::check_loop(&device, &port.listeners, value));
        }
        Some(PortConfig { device, ..port })
    }
}

/// Only such a device takes the `break_send` of `[defaults]`.
fn lacks_a_break(device: &DeviceSpec) -> bool {
    match device {
        DeviceSpec::Remote(remote) => remote.protocol == Protocol::Raw,
        other => matches!(other, DeviceSpec::Socket(_) | DeviceSpec::Program(_)),
    }
}

/// Lays the keys that both a port and `[defaults]` can have over `port`.
fn apply(table: &Table<'_>, port: &mut PortConfig, sequences: &Sequences) {
    table.set("description", &mut port.description, Value::string);
    table.set("enabled", &mut port.enabled, Value::boolean);
    port.settings = port.settings.with(line::read(table));
    table.set("dtr", &mut port.settings.dtr, Value::boolean);
    table.set("rts", &mut port.settings.rts, Value::boolean);
    table.set("hangup", &mut port.hangup, Value::boolean);
    table.set("rs485", &mut port.rs485, device::rs485);
    table.set("open", &mut port.open, |value| value.word(words::OPEN));
    table.set("break_ms", &mut port.break_length, |value| {
        Ok(value.break_length(value.number(BREAK_MS)?.into()))
    });
    table.set("allow_break", &mut port.allow_break, Value::boolean);
    table.set("break_send", &mut port.break_send, optional_text);
    table.set("idle_send", &mut port.idle_send, optional_text);
    table.set(
        "idle_send_after",
        &mut port.idle_send_after,
        Value::time_limit,
    );
    table.set("power", &mut port.power, |value| {
        value.or_off(program::power)
    });
    table.read("vars", |value| {
        program::add_variables(value, &mut port.vars)
    });
    table.set("line_owner", &mut port.line_owner, |value| {
        value.word(words::LINE_OWNER)
    });
    table.set("sharing", &mut port.sharing, |value| {
        value.word(words::SHARING)
    });
    table.set("max_clients", &mut port.max_clients, |value| {
        Ok(value.number(MAX_CLIENTS)? as usize)
    });
    table.set("when_full", &mut port.when_full, |value| {
        value.word(words::WHEN_FULL)
    });
    table.set("idle_timeout", &mut port.idle_timeout, |value| {
        value.optional_duration(MAX_DURATION)
    });
    apply_log(table, &mut port.log);
    table.set("encoding", &mut port.encoding, |value| {
        Ok(value.or_off(encoding)?.unwrap_or(Encoding::BYTES))
    });
    access::apply(table, &mut port.access, sequences);
}

fn apply_log(table: &Table<'_>, log: &mut LogOptions) {
    table.set("log", &mut log.mode, |value| match value.raw.as_bool() {
        Some(true) => Ok(LogMode::Text),
        Some(false) => Ok(LogMode::Off),
        None => value.word(words::LOG),
    });
    table.set("log_max_size", &mut log.max_size, log_size);
    table.set("log_keep", &mut log.keep, |value| {
        Ok(value.or_off(|value| value.number(LOG_KEEP))?.unwrap_or(0))
    });
}

pub(super) fn log_size(value: Value<'_>) -> Result<u64, Problem> {
    let size = match value.raw.as_str() {
        Some(text) => text.trim().parse().ok().map(|ByteSize(bytes)| bytes),
        None => value.as_number().and_then(|bytes| bytes.try_into().ok()),
    };
    size.filter(|&size| size >= MIN_LOG_SIZE)
        .ok_or_else(|| value.must_be("a size of at least 1 KiB, such as \"16 MiB\""))
}

fn encoding(value: Value<'_>) -> Result<Encoding, Problem> {
    let label = value.text()?.trim().to_ascii_lowercase();
    Encoding::from_label(&label).ok_or_else(|| {
        let labels = Encoding::labels();
        let hint = did_you_mean(&label, labels.iter().copied())
            .unwrap_or_else(|| format!("the encodings are {}", labels.join(", ")));
        let problem = value.problem(format!("unknown encoding `{label}`"));
        problem.hint(hint)
    })
}

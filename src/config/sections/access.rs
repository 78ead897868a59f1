//! Reads the keys that stand on a port and that a listener table can override.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};
use toml::de::DeValue;

use super::automation::{Sequences, find_sequence};
use super::text::marker;
use crate::config::keys::{FRAME_SIZE, REPLAY_LINES};
use crate::config::kit::{MAX_DELAY, Problem, Table, Value};
use crate::config::model::{Access, Banner, CommandKey, Gather, Silence};
use crate::config::words;

impl Default for Access {
    fn default() -> Self {
        Self {
            read_only: false,
            allow: None,
            login: false,
            on_device_loss: None,
            notices: true,
            banner: Banner::Off,
            replay_lines: 0,
            repaint: None,
            triggers: true,
            command_key: CommandKey::Default,
            net_unicode: false,
            enter: None,
            char_delay: None,
            line_delay: None,
            on_reset: None,
            on_connect: None,
            on_disconnect: None,
            close_on: None,
            gather: Gather {
                silence: None,
                until: None,
                max_delay: Duration::from_secs(1),
                max_size: 4096,
            },
            has_exact_newlines: false,
            tell_refusal: false,
            break_on_synch: false,
            line: None,
            greeting: None,
        }
    }
}

/// Lays the table's values over `access`.
pub fn apply(table: &Table<'_>, access: &mut Access, sequences: &Sequences) {
    let delay = |value: Value<'_>| value.optional_duration(MAX_DELAY);
    table.set("read_only", &mut access.read_only, Value::boolean);
    table.set("allow", &mut access.allow, |value| value.or_off(allow));
    table.set("login", &mut access.login, Value::boolean);
    table.set("on_device_loss", &mut access.on_device_loss, |value| {
        value.or_off(|value| value.word(words::ON_DEVICE_LOSS))
    });
    table.set("notices", &mut access.notices, Value::boolean);
    table.set("banner", &mut access.banner, banner);
    table.set("replay_lines", &mut access.replay_lines, |value| {
        let lines = value.or_off(|value| value.number(REPLAY_LINES))?;
        Ok(lines.unwrap_or(0) as usize)
    });
    table.set("triggers", &mut access.triggers, Value::boolean);
    table.set("repaint", &mut access.repaint, |value| {
        value.boolean().map(Some)
    });
    table.set("command_key", &mut access.command_key, command_key);
    table.set("net_unicode", &mut access.net_unicode, Value::boolean);
    table.set("enter", &mut access.enter, |value| {
        value.or_off(|value| value.word(words::ENTER))
    });
    table.set("char_delay", &mut access.char_delay, delay);
    table.set("line_delay", &mut access.line_delay, delay);
    table.set("on_reset", &mut access.on_reset, |value| {
        value.or_off(|value| Ok(find_sequence(value, sequences)?.name.clone()))
    });
    let sequence = |value: Value<'_>| {
        value.or_off(|value| Ok(find_sequence(value, sequences)?.name.as_str().into()))
    };
    table.set("on_connect", &mut access.on_connect, sequence);
    table.set("on_disconnect", &mut access.on_disconnect, sequence);
    table.set("close_on", &mut access.close_on, marker);
    apply_gather(table, &mut access.gather);
    table.set("newlines", &mut access.has_exact_newlines, |value| {
        value.word(words::NEWLINES)
    });
    table.set("tell_refusal", &mut access.tell_refusal, Value::boolean);
    table.set("break_on_synch", &mut access.break_on_synch, Value::boolean);
}

fn apply_gather(table: &Table<'_>, gather: &mut Gather) {
    table.set("gather", &mut gather.silence, |value| {
        let is_auto = value
            .raw
            .as_str()
            .is_some_and(|text| text.trim().eq_ignore_ascii_case("auto"));
        if is_auto || value.raw.as_bool() == Some(true) {
            return Ok(Some(Silence::Auto));
        }
        let silence = value
            .optional_duration(MAX_DELAY)
            .map_err(|problem| problem.hint("write \"auto\", or a time such as \"5ms\""))?;
        Ok(silence.map(Silence::Fixed))
    });
    table.set("gather_until", &mut gather.until, marker);
    table.set("gather_max_delay", &mut gather.max_delay, |value| {
        value.duration(MAX_DELAY)
    });
    table.set("gather_max_size", &mut gather.max_size, |value| {
        Ok(value.number(FRAME_SIZE)? as usize)
    });
}

pub fn allow(value: Value<'_>) -> Result<Vec<IpNet>, Problem> {
    let networks = value.list(networks).concat();
    if networks.is_empty() {
        let problem = value.problem("an empty `allow` lets no address in");
        let hint = "allow = false lets every address in";
        value.findings.warn(problem.hint(hint));
    }
    Ok(networks)
}

pub fn networks(item: Value<'_>) -> Result<Vec<IpNet>, Problem> {
    let text = item.raw.as_str().unwrap_or_default().trim();
    if text.eq_ignore_ascii_case("localhost") {
        let loopback: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
        return Ok(loopback.map(IpNet::from).into());
    }
    let network = network(text).ok_or_else(|| {
        item.must_be("IP addresses and networks")
            .hint("write a list such as [\"10.0.0.0/8\", \"::1\"]; host names are not looked up")
    })?;
    Ok(vec![network])
}

fn network(text: &str) -> Option<IpNet> {
    // `IpAddr` refuses leading zeros, which some programs read as octal; `IpNet` does not.
    let network = match text.split_once('/') {
        Some((ip, prefix)) => IpNet::new(ip.parse().ok()?, prefix.parse().ok()?).ok()?,
        None => text.parse::<IpAddr>().ok()?.into(),
    };
    if let IpNet::V6(network) = network
        && let Some(ip) = network.addr().to_ipv4_mapped()
        && let Some(prefix) = network.prefix_len().checked_sub(96)
    {
        return Some(Ipv4Net::new(ip, prefix).ok()?.trunc().into());
    }
    Some(network.trunc())
}

fn banner(value: Value<'_>) -> Result<Banner, Problem> {
    match value.raw {
        DeValue::Boolean(true) => Ok(Banner::Summary),
        DeValue::Boolean(false) => Ok(Banner::Off),
        DeValue::String(text) if text.is_empty() => Ok(Banner::Off),
        DeValue::String(text) => {
            if ["off", "on", "no", "yes", "none", "false", "true"]
                .contains(&&*text.to_ascii_lowercase())
            {
                let problem = value.problem(format!("each client is shown the word \"{text}\""));
                value
                    .findings
                    .warn(problem.hint("write true or false, with no quotes"));
            }
            Ok(Banner::Text(text.to_string()))
        }
        _ => Err(value.must_be("true, false or text in quotes")),
    }
}

fn command_key(value: Value<'_>) -> Result<CommandKey, Problem> {
    let text = match value.raw {
        DeValue::Boolean(false) => return Ok(CommandKey::Off),
        DeValue::Boolean(true) => "^T",
        other => other.as_str().unwrap_or_default(),
    };
    let text = text.trim().to_ascii_uppercase();
    let letter = ["^", "CTRL-", "CTRL+"]
        .into_iter()
        .find_map(|prefix| text.strip_prefix(prefix));
    match letter.map(str::as_bytes) {
        // Telnet clients send Enter as CR LF or CR NUL.
        Some([b'@' | b'J' | b'M']) => Err(value
            .problem("`command_key` cannot be a key that Enter sends")
            .hint("choose another, such as \"^T\"")),
        Some(&[letter @ b'A'..=b'_']) => Ok(CommandKey::Key(letter - b'@')),
        _ => Err(value.must_be("a control key, such as \"^T\" or \"ctrl-t\", or false")),
    }
}

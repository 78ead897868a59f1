//! TOML values, each on one line and with nothing in it that a terminal acts on.

use std::time::Duration;

use crate::text::printable;

pub fn list(values: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(values).join(", "))
}

pub fn table<'a>(entries: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let entries = entries.into_iter();
    let pairs = entries.map(|(name, value)| format!("{name} = {value}"));
    format!("{{ {} }}", Vec::from_iter(pairs).join(", "))
}

pub fn table_name(name: &str) -> String {
    let bare = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    if bare { name.to_owned() } else { quote(name) }
}

pub fn quote(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' | '\r' | '\n' | '\t' => out.extend(c.escape_default()),
            ' '..='~' => out.push(c),
            _ if !printable(&c.to_string()).contains(c) => {
                out += &format!("\\u{:04X}", u32::from(c))
            }
            _ => out.push(c),
        }
    }
    out + "\""
}

pub fn byte_values(bytes: &[u8]) -> String {
    list(bytes.iter().map(|byte| format!("{byte:#04x}")))
}

/// As text where they are UTF-8.
pub fn bytes(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| byte_values(bytes), quote)
}

/// Rounded up to a millisecond.
pub fn duration(time: Duration) -> String {
    match time.as_micros().div_ceil(1000) {
        millis @ 1.. if millis % 1000 == 0 => seconds(millis / 1000),
        millis => format!("\"{millis}ms\""),
    }
}

pub fn seconds(count: impl std::fmt::Display) -> String {
    format!("\"{count}s\"")
}

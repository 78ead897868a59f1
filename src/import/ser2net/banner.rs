//! Fills in the backslash escapes of a ser2net banner.

use super::serial;
use crate::import::plan::Port;
use crate::import::source::{Files, Setting};

/// What a banner can say about its connection, as the config spelled it.
pub struct Names<'a> {
    pub connection: &'a str,
    pub accepter: &'a str,
    pub connector: &'a str,
}

pub fn expand(
    banner: &Setting,
    names: &Names,
    port: &mut Port,
    files: &mut Files,
) -> Result<String, String> {
    let line = serial::describe(port.settings, names.connector);
    let mut out = Vec::new();
    let mut lost = Vec::new();
    let mut rest = banner.value.as_str();
    while let Some((before, escape)) = rest.split_once('\\') {
        out.extend(before.bytes());
        if let Some((byte, after)) = numeric(escape) {
            out.push(byte);
            rest = after;
            continue;
        }
        let mut chars = escape.chars();
        let letter = chars.next().unwrap_or('\\');
        rest = chars.as_str();
        let text = match letter {
            'a' => "\x07",
            'b' => "\x08",
            'f' => "\x0c",
            'n' => "\n",
            'r' => "\r",
            't' => "\t",
            'v' => "\x0b",
            '\\' => "\\",
            '?' => "?",
            '\'' => "'",
            '"' => "\"",
            'd' => names.connector,
            'o' | 'N' => names.connection,
            'p' => names.accepter,
            'B' | 's' => &line,
            _ => {
                lost.push(format!("\\{letter}"));
                ""
            }
        };
        files.spend(&banner.place, text.len())?;
        out.extend(text.bytes());
    }
    out.extend(rest.bytes());

    if !lost.is_empty() {
        let note = format!(
            "a banner is fixed text, so these are left out of it: {}",
            lost.join(" ")
        );
        port.notes.push(banner.place.says(note));
    }
    Ok(String::from_utf8(out).unwrap_or_else(|error| {
        port.notes.push(
            banner
                .place
                .says("bytes of the banner that are not UTF-8 are replaced"),
        );
        String::from_utf8_lossy(error.as_bytes()).into_owned()
    }))
}

/// `xHH` or up to three octal digits, and what follows them.
fn numeric(escape: &str) -> Option<(u8, &str)> {
    let (radix, most, text) = escape
        .strip_prefix('x')
        .map_or((8, 3, escape), |hex| (16, 2, hex));
    let length = text
        .chars()
        .take(most)
        .take_while(|c| c.is_digit(radix))
        .count();
    let (digits, rest) = text.split_at_checked(length)?;
    Some((u8::from_str_radix(digits, radix).ok()?, rest))
}

//! Fills in the backslash escapes of ser2net's banners and other strings.

use super::serial;
use crate::config::Text;
use crate::import::escape::character;
use crate::import::plan::Port;
use crate::import::source::{Files, Setting};

/// What a greeting fills in for each client. A string that has these words must go as bytes.
const FIELDS: [&str; 4] = ["{client}", "{date}", "{time}", "{line}"];

/// What a string can say about its connection, as the config spelled it.
pub struct Names<'a> {
    pub connection: &'a str,
    pub accepter: &'a str,
    pub connector: &'a str,
}

enum Piece {
    Fixed(Vec<u8>),
    /// An escape whose value changes, with the field of a greeting that is nearest to it.
    Live(char, &'static str),
}

pub struct Expanded<'a> {
    setting: &'a Setting,
    pieces: Vec<Piece>,
}

pub fn expand<'a>(
    setting: &'a Setting,
    names: &Names,
    port: &Port,
    files: &mut Files,
) -> Result<Expanded<'a>, String> {
    let line = serial::describe(port.settings, names.connector);
    let mut pieces = Vec::new();
    let mut out = Vec::new();
    let mut rest = setting.value.as_str();
    while let Some((before, escape)) = rest.split_once('\\') {
        out.extend(before.bytes());
        if let Some((byte, after)) = character(escape) {
            out.push(byte);
            rest = after;
            continue;
        }
        let mut chars = escape.chars();
        let Some(letter) = chars.next() else {
            rest = "";
            break;
        };
        rest = chars.as_str();
        let itself = letter.to_string();
        let text = match letter {
            'd' => names.connector,
            'o' | 'N' => names.connection,
            'p' => names.accepter,
            'B' | 's' if port.device.is_serial() => &line,
            'B' | 's' => "",
            _ => match field(letter) {
                Some(field) => {
                    pieces.push(Piece::Fixed(std::mem::take(&mut out)));
                    pieces.push(Piece::Live(letter, field));
                    ""
                }
                None => &itself,
            },
        };
        files.spend(&setting.place, text.len())?;
        out.extend(text.bytes());
    }
    out.extend(rest.bytes());
    pieces.push(Piece::Fixed(out));
    Ok(Expanded { setting, pieces })
}

fn field(letter: char) -> Option<&'static str> {
    match letter {
        'I' => Some("{client}"),
        'Y' | 'y' | 'M' | 'm' | 'A' | 'D' => Some("{date}"),
        'T' | 'H' | 'h' | 'i' | 'S' | 'U' | 'q' | 'P' | 'e' => Some("{time}"),
        _ => None,
    }
}

impl Expanded<'_> {
    pub fn is_fixed(&self) -> bool {
        self.pieces.len() == 1
    }

    fn fixed_parts(&self) -> Vec<u8> {
        let parts = self.pieces.iter().filter_map(|piece| match piece {
            Piece::Fixed(bytes) => Some(bytes),
            Piece::Live(..) => None,
        });
        parts.flatten().copied().collect()
    }

    /// For a key that fills nothing in.
    pub fn bytes(&self, port: &mut Port) -> Vec<u8> {
        let lost = self.pieces.iter().filter_map(|piece| match piece {
            Piece::Live(letter, _) => Some(format!("\\{letter}")),
            Piece::Fixed(_) => None,
        });
        if !self.is_fixed() {
            port.notes.push(self.setting.place.note(format!(
                "`{}` becomes fixed text, so these are left out of it: {}",
                self.setting.name,
                Vec::from_iter(lost).join(" ")
            )));
        }
        self.fixed_parts()
    }

    pub fn greeting(&self, port: &mut Port) -> Text {
        let fixed = String::from_utf8(self.fixed_parts()).ok();
        let is_text = fixed.is_some_and(|text| !FIELDS.iter().any(|field| text.contains(field)));
        if !is_text {
            return Text::Bytes(self.bytes(port).into());
        }
        let mut out = Vec::new();
        // The latest field and where it ends, so that `\H:\i:\S` becomes one time.
        let mut latest = ("", 0);
        for piece in &self.pieces {
            match *piece {
                Piece::Fixed(ref bytes) => out.extend(bytes),
                Piece::Live(_, field) => {
                    let between = out.get(latest.1..).unwrap_or_default();
                    if field == latest.0 && between.iter().all(|byte| b" -/:.,".contains(byte)) {
                        out.truncate(latest.1);
                    } else {
                        out.extend(field.bytes());
                    }
                    latest = (field, out.len());
                }
            }
        }
        if !self.is_fixed() {
            port.notes.push(self.setting.place.note(
                "the banner's date and time are now whole and in UTC, and the client's address has no family and port",
            ));
        }
        Text::Characters(String::from_utf8_lossy(&out).into())
    }
}

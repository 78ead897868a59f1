//! The character sets that a device may speak, and their names.

use std::fmt;

use encoding_rs::EncoderResult;
use yore::code_pages as pages;

/// A device's character set. In all of them, a byte below 0x80 that starts a character is ASCII.
#[derive(Clone, Copy)]
pub struct Encoding {
    name: &'static str,
    pub(super) kind: Kind,
}

/// The character, if any, that a byte of 0x80 or more stands for.
pub(super) type UpperHalf = fn(u8) -> Option<char>;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Bytes,
    Utf8,
    Page(UpperHalf),
    Web(&'static encoding_rs::Encoding),
}

const LATIN1: Encoding = Encoding::page("latin1", |byte| Some(char::from(byte)));

/// The sets that the WHATWG Encoding Standard lacks, or reads as another one.
const OWN: &[Encoding] = &[
    Encoding::BYTES,
    Encoding::UTF8,
    LATIN1,
    Encoding::page("ascii", |_| None),
    Encoding::page("cp437", |byte| Some(pages::CP437.decode_byte(byte))),
    Encoding::page("cp737", |byte| Some(pages::CP737.decode_byte(byte))),
    Encoding::page("cp850", |byte| Some(pages::CP850.decode_byte(byte))),
    Encoding::page("cp852", |byte| Some(pages::CP852.decode_byte(byte))),
    Encoding::page("cp855", |byte| Some(pages::CP855.decode_byte(byte))),
    Encoding::page("cp857", |byte| pages::CP857.decode_byte(byte)),
    Encoding::page("cp860", |byte| Some(pages::CP860.decode_byte(byte))),
    Encoding::page("cp861", |byte| Some(pages::CP861.decode_byte(byte))),
    Encoding::page("cp862", |byte| Some(pages::CP862.decode_byte(byte))),
    Encoding::page("cp863", |byte| Some(pages::CP863.decode_byte(byte))),
    Encoding::page("cp865", |byte| Some(pages::CP865.decode_byte(byte))),
    Encoding::page("cp866", |byte| Some(pages::CP866.decode_byte(byte))),
    Encoding::page("cp869", |byte| pages::CP869.decode_byte(byte)),
];

#[rustfmt::skip]
const LABELS: &[&str] = &[
    "bytes", "utf-8", "ascii", "latin1",
    "cp437", "cp737", "cp850", "cp852", "cp855", "cp857", "cp860", "cp861", "cp862", "cp863",
    "cp865", "cp866", "cp869",
    "iso-8859-2", "iso-8859-3", "iso-8859-4", "iso-8859-5", "iso-8859-6", "iso-8859-7",
    "iso-8859-8", "iso-8859-10", "iso-8859-13", "iso-8859-14", "iso-8859-15", "iso-8859-16",
    "windows-874", "windows-1250", "windows-1251", "windows-1252", "windows-1253", "windows-1254",
    "windows-1255", "windows-1256", "windows-1257", "windows-1258",
    "koi8-r", "koi8-u", "macintosh", "shift_jis", "euc-jp", "euc-kr", "gbk", "gb18030", "big5",
];

impl Encoding {
    /// No character set: nothing is converted.
    pub const BYTES: Self = Self {
        name: "bytes",
        kind: Kind::Bytes,
    };
    pub const UTF8: Self = Self {
        name: "utf-8",
        kind: Kind::Utf8,
    };

    const fn page(name: &'static str, upper: UpperHalf) -> Self {
        Self {
            name,
            kind: Kind::Page(upper),
        }
    }

    /// Looks up a name or a usual alias, in any letter case.
    pub fn from_label(label: &str) -> Option<Self> {
        let label = label.trim().to_ascii_lowercase();
        let label = match label.as_str() {
            "latin-1" => "latin1",
            "us-ascii" | "ansi_x3.4-1968" => "ascii",
            "cp932" => "shift_jis",
            other => other,
        };
        let own = |name: &str| OWN.iter().copied().find(|own| own.name == name);
        if let Some(found) = own(&label.replace("ibm", "cp")) {
            return Some(found);
        }
        let web = encoding_rs::Encoding::for_label(label.as_bytes())?;
        if web == encoding_rs::UTF_8 {
            return Some(Self::UTF8);
        }
        // Browsers read every name of ISO 8859-1 as windows-1252. Terminals do not.
        if web == encoding_rs::WINDOWS_1252 && !label.contains("1252") {
            return Some(LATIN1);
        }
        if !web.is_ascii_compatible() || web == encoding_rs::X_USER_DEFINED {
            return None;
        }
        let name = LABELS
            .iter()
            .copied()
            .find(|name| name.eq_ignore_ascii_case(web.name()));
        Some(Self {
            name: name.unwrap_or(web.name()),
            kind: Kind::Web(web),
        })
    }

    /// The usual name of each character set, for hints.
    pub fn labels() -> &'static [&'static str] {
        LABELS
    }

    /// Whether this is neither `bytes` nor `utf-8`.
    pub fn is_legacy(self) -> bool {
        !matches!(self.kind, Kind::Bytes | Kind::Utf8)
    }

    /// The device's bytes for `text`. A character that the set lacks becomes `?`.
    pub fn encode(self, text: &str) -> Vec<u8> {
        let mut out = Vec::with_capacity(text.len());
        text.chars().for_each(|c| self.encode_char(c, &mut out));
        out
    }

    pub(super) fn encode_char(self, c: char, out: &mut Vec<u8>) {
        let mut utf8 = [0; 4];
        let utf8 = c.encode_utf8(&mut utf8);
        match self.kind {
            Kind::Page(upper) if !c.is_ascii() => {
                out.push(
                    (0x80..=0xff)
                        .find(|&byte| upper(byte) == Some(c))
                        .unwrap_or(b'?'),
                );
            }
            Kind::Web(web) if !c.is_ascii() => {
                let mut bytes = [0; 8];
                match web
                    .new_encoder()
                    .encode_from_utf8_without_replacement(utf8, &mut bytes, true)
                {
                    (EncoderResult::InputEmpty, _, len) => out.extend_from_slice(&bytes[..len]),
                    _ => out.push(b'?'),
                }
            }
            _ => out.extend_from_slice(utf8.as_bytes()),
        }
    }
}

impl PartialEq for Encoding {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Encoding {}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl fmt::Debug for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(label: &str) -> Encoding {
        Encoding::from_label(label).unwrap()
    }

    #[test]
    fn each_hint_is_the_name_of_its_encoding() {
        for label in Encoding::labels() {
            assert_eq!(named(&label.to_uppercase()).to_string(), *label);
        }
        assert!(OWN.iter().all(|own| LABELS.contains(&own.name)));
    }

    #[test]
    fn aliases_name_the_same_encoding() {
        for (alias, name) in [
            ("UTF8", "utf-8"),
            ("ISO-8859-1", "latin1"),
            ("IBM437", "cp437"),
            ("cp1252", "windows-1252"),
            ("sjis", "shift_jis"),
        ] {
            assert_eq!(named(alias), named(name));
        }
    }

    #[test]
    fn stateful_wide_and_unknown_encodings_are_refused() {
        for label in [
            "utf-16",
            "utf-16be",
            "iso-2022-jp",
            "iso-2022-kr",
            "x-user-defined",
            "ebcdic",
            "",
        ] {
            assert_eq!(Encoding::from_label(label), None, "{label}");
        }
    }

    #[test]
    fn what_a_set_lacks_becomes_a_question_mark() {
        assert_eq!(named("latin1").encode("é€\u{80}"), b"\xe9?\x80");
        assert_eq!(named("windows-1252").encode("€日"), b"\x80?");
        assert_eq!(named("cp437").encode("\x03╔☺"), b"\x03\xc9?");
        assert_eq!(named("shift_jis").encode("あé"), b"\x82\xa0?");
        assert_eq!(Encoding::BYTES.encode("é"), "é".as_bytes());
    }
}

//! Stands between a device in its own character set and one client in UTF-8.

use super::decoder::Codec;
use super::filter::Filter;
use super::{Decoder, Encoding};

pub struct Converter {
    output: Decoder,
    filter: Filter,
    keys: Codec,
}

#[allow(clippy::wrong_self_convention, reason = "`to_` names a direction here")]
impl Converter {
    /// `None` when nothing would ever change. With `net_unicode`, `bytes` is read as UTF-8.
    pub fn new(encoding: Encoding, net_unicode: bool, switched_to_utf8: bool) -> Option<Self> {
        (encoding != Encoding::BYTES || net_unicode).then(|| Self {
            output: Decoder::starting(encoding, switched_to_utf8),
            filter: Filter::new(net_unicode),
            keys: Codec::new(Encoding::UTF8),
        })
    }

    /// Appends the device's output as valid UTF-8. Only half a character or half a sequence is held back.
    pub fn to_client(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        self.filter.feed(self.output.text(bytes), out);
    }

    /// Appends keystrokes in the encoding that the device speaks now. What it lacks becomes `?`.
    pub fn to_device(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        let encoding = self.output.current();
        if !encoding.is_legacy() {
            out.extend_from_slice(bytes);
            return;
        }
        let mut keys = String::new();
        self.keys.decode(bytes, false, &mut keys);
        keys.chars().for_each(|c| encoding.encode_char(c, out));
    }

    /// Starts afresh after a gap in the device's output.
    pub fn resync(&mut self) {
        self.output.resync();
        self.filter.resync();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::text::testing::{noise, seeded, stream};

    fn converter(label: &str, net_unicode: bool) -> Converter {
        Converter::new(Encoding::from_label(label).unwrap(), net_unicode, false).unwrap()
    }

    fn shown(converter: &mut Converter, bytes: &[u8], chunk: usize) -> String {
        let mut out = Vec::new();
        bytes
            .chunks(chunk)
            .for_each(|chunk| converter.to_client(chunk, &mut out));
        String::from_utf8(out).unwrap()
    }

    fn convert(label: &str, bytes: &[u8]) -> String {
        shown(&mut converter(label, false), bytes, 1)
    }

    fn net_unicode(text: &str, chunk: usize) -> String {
        shown(&mut converter("bytes", true), text.as_bytes(), chunk)
    }

    fn typed(converter: &mut Converter, keys: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        keys.chunks(1)
            .for_each(|key| converter.to_device(key, &mut out));
        out
    }

    /// Whether a terminal that was sent `text` shows the prompt in the cursor's line.
    fn shows_prompt(text: &str) -> bool {
        let mut terminal = avt::Terminal::new(80, 24).unwrap();
        terminal.feed(text);
        let line = terminal
            .screen()
            .line_at(terminal.cursor_position().row)
            .unwrap();
        line.rows()
            .map(avt::Row::text)
            .collect::<String>()
            .contains("login:")
    }

    #[test]
    fn bytes_need_no_converter() {
        assert!(Converter::new(Encoding::BYTES, false, true).is_none());
    }

    #[test]
    fn a_bios_screen_shows_its_boxes() {
        assert_eq!(
            convert("cp437", b"\x1b[1;1H\xc9\xcd\xbb\r\n"),
            "\x1b[1;1H╔═╗\r\n"
        );
    }

    #[test]
    fn keystrokes_follow_the_devices_switches() {
        let mut converter = converter("latin1", false);
        assert_eq!(typed(&mut converter, "é€\x1b[A".as_bytes()), b"\xe9?\x1b[A");
        assert_eq!(typed(&mut converter, b"\xffa"), b"?a");
        assert_eq!(shown(&mut converter, "\x1b%Gé".as_bytes(), 1), "é");
        assert_eq!(typed(&mut converter, "é€".as_bytes()), "é€".as_bytes());
        assert_eq!(shown(&mut converter, b"\x1b%@\xe9", 1), "é");
        assert_eq!(typed(&mut converter, "é".as_bytes()), b"\xe9");
    }

    #[test]
    fn a_late_joiner_starts_in_utf8_and_can_leave_it() {
        let mut converter =
            Converter::new(Encoding::from_label("latin1").unwrap(), false, true).unwrap();
        assert_eq!(shown(&mut converter, b"\xc3\xa9\x1b%@\xe9", 1), "éé");
    }

    #[test]
    fn there_is_no_way_out_of_utf8() {
        let switches =
            "\x1b%@\x1b(K\x1b$B\x1b$)C\x1b-A\x1b*0\x0e\x0f\x1bn\x1b~\x1bN\x1b G\x1b%/G\u{9b}";
        assert_eq!(convert("utf-8", format!("{switches}é").as_bytes()), "é");
        assert_eq!(convert("utf-8", b"a\xffb\xe2\x94c"), "a\u{fffd}b\u{fffd}c");
    }

    #[test]
    fn colour_movement_modes_and_titles_pass() {
        let text = "\x1b[38;5;9m\x1b[2;3H\x1b7\x1bM\x1b8\x1b#8\x1b[?1049h\x1b[6n\x1b]0;é\x07\x1bP$qm\x1b\\\x07\n";
        assert_eq!(convert("utf-8", text.as_bytes()), text);
    }

    #[test]
    fn colour_and_movement_pass_among_bad_bytes() {
        let shown = convert("utf-8", b"\xcd\xcd\xcd\xcd\xcd\xcd\x1b[7m\x1b[H\x1b[?25l");
        assert_eq!(
            shown.trim_start_matches('\u{fffd}'),
            "\x1b[7m\x1b[H\x1b[?25l"
        );
    }

    #[test]
    fn line_drawing_becomes_unicode() {
        assert_eq!(
            convert("utf-8", b"\x1b(0lqk\r\n\x1b[mx\x1b(Bx"),
            "┌─┐\r\n\x1b[m│x"
        );
        assert_eq!(convert("cp437", b"\x1b)0q\x0emqj\x0fq"), "q└─┘q");
    }

    #[test]
    fn line_drawing_is_saved_with_the_cursor_and_ended_by_a_reset() {
        assert_eq!(convert("utf-8", b"\x1b7\x1b(0q\x1b8q"), "\x1b7─\x1b8q");
        assert_eq!(convert("utf-8", b"\x1b(0q\x1bcq"), "─\x1bcq");
    }

    #[test]
    fn a_gap_ends_half_a_character_a_sequence_and_line_drawing() {
        for before in [&b"\xe2\x94"[..], b"\x1b%", b"\x1b]0;", b"\x1b(0"] {
            let mut converter = converter("utf-8", false);
            shown(&mut converter, before, 1);
            converter.resync();
            assert_eq!(shown(&mut converter, b"Go", 1), "Go");
        }
    }

    #[test]
    fn net_unicode_is_nfc_with_crlf_and_no_c1_or_bom() {
        assert_eq!(
            net_unicode("\u{feff}e\u{301}\u{85}\n\u{212b}\r\n\u{2028}", 99),
            "é\r\n\u{c5}\r\n\r\n"
        );
        assert_eq!(net_unicode("\x1b[m\u{301}", 99), "\x1b[m\u{301}");
    }

    #[test]
    fn an_echo_does_not_wait_for_an_accent() {
        assert_eq!(net_unicode("e", 1), "e");
        assert_eq!(net_unicode("e\u{301}", 1), "e\u{301}");
    }

    #[test]
    fn the_prompt_is_readable_after_a_megabyte_of_noise() {
        for (seed, label) in (0..).zip(["utf-8", "utf-8", "latin1", "cp437", "shift_jis"]) {
            let bytes = [&noise(seed, 1 << 20), &b"\r\nlogin: "[..]].concat();
            assert!(
                shows_prompt(&shown(&mut converter(label, false), &bytes, 4096)),
                "{label}, seed {seed}"
            );
        }
    }

    #[test]
    fn the_prompt_is_readable_whatever_the_noise_ends_with() {
        let endings = [
            "\x1b(0",
            "\x1b)0\x0e",
            "\x1b]0;",
            "\x1bP",
            "\x1b_",
            "\x1b^",
            "\x1bX",
            "\u{9d}",
            "\x1b",
            "\x1b[",
            "\x1b(",
        ];
        for ending in endings {
            assert!(
                !shows_prompt(&format!("{ending}login: ")),
                "{ending:?} does no harm"
            );
            for seed in 0..60 {
                let (label, line_end) =
                    [("utf-8", ""), ("utf-8", "\r\n"), ("latin1", "\r\n")][seed as usize % 3];
                let bytes = [
                    noise(seed, 2000),
                    format!("{ending}{line_end}login: ").into(),
                ]
                .concat();
                assert!(
                    shows_prompt(&convert(label, &bytes)),
                    "{ending:?}, seed {seed}"
                );
            }
        }
    }

    #[test]
    fn noise_neither_rings_nor_asks_nor_hides() {
        let shown = convert(
            "utf-8",
            b"\xff\xff\xff\xff\xff\x07\x05\x1b[c\x1bZ\x1b[5i\x1b[8m",
        );
        assert!(!shown.contains(char::is_control), "{shown:?}");
    }

    #[test]
    fn line_drawing_works_again_in_the_line_after_noise() {
        let bytes = [&noise(1, 2000), &b"\r\n\x1b(0lqk"[..]].concat();
        assert!(convert("utf-8", &bytes).ends_with("┌─┐"));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn output_does_not_depend_on_chunks(
            bytes in stream(),
            chunk in 1..9usize,
            label in select(&["utf-8", "latin1", "cp437", "shift_jis"][..]),
            net_unicode: bool,
        ) {
            let [cut, whole] = [chunk, usize::MAX].map(|chunk| shown(&mut converter(label, net_unicode), &bytes, chunk));
            let nfc = |text: &str| unicode_normalization::UnicodeNormalization::nfc(text).collect::<String>();
            if net_unicode {
                prop_assert_eq!(nfc(&cut), nfc(&whole));
            } else {
                prop_assert_eq!(cut, whole);
            }
        }

        #[test]
        fn no_switch_and_no_c1_control_reaches_the_client(bytes in stream()) {
            let shown = convert("utf-8", &bytes);
            for banned in ["\x0e", "\x0f", "\x1b%", "\x1b(", "\x1b)", "\u{9b}"] {
                prop_assert!(!shown.contains(banned), "{:?}", shown);
            }
        }
    }
}

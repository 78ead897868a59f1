//! A device's output on its way to a client, a log, a replay and the triggers.
#![no_main]

use std::rc::Rc;
use std::sync::LazyLock;

use rackline_fuzz::text::{
    self, Converter, Decoder, Encoding, Pattern, PatternSet, Scanner, Screen, SeenLine, Utf8Switch,
};
use rackline_fuzz::{Stream, assert_safe, heap};
use regex_automata::meta::Regex;
use regex_automata::util::syntax;
use unicode_normalization::UnicodeNormalization;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(stream) = Stream::new(input) else {
        return;
    };
    let labels = Encoding::labels();
    let label = labels[usize::from(stream.settings[1]) % labels.len()];
    let encoding = Encoding::from_label(label).expect("a known label");
    match stream.settings[0] >> 5 {
        0..4 => convert(&stream, encoding),
        4 => decode(&stream, encoding),
        5 => {
            replay(&stream.bytes, stream.settings[1].into());
            escape(&stream.bytes);
            see(&stream);
        }
        6 => scan(&stream),
        _ => scan_with_own_pattern(&stream.bytes),
    }
});

/// The screen's model, and the lines of a search.
fn see(stream: &Stream) {
    let new = || {
        (
            Screen::new(None, Encoding::UTF8, false),
            SeenLine::default(),
            Vec::new(),
        )
    };
    let (mut whole, mut cut) = (new(), new());
    let feed = |(screen, line, lines): &mut (Screen, SeenLine, Vec<Vec<u8>>), bytes: &[u8]| {
        screen.feed(bytes);
        line.feed(bytes, &mut |text| lines.push(text.to_vec()));
    };
    feed(&mut whole, &stream.bytes);
    stream
        .chunks()
        .into_iter()
        .for_each(|chunk| feed(&mut cut, chunk));
    assert_eq!(
        (whole.0.rows(), whole.0.cursor()),
        (cut.0.rows(), cut.0.cursor())
    );
    assert_eq!(whole.2, cut.2);
    whole.0.rows().iter().for_each(|row| assert_safe(row, ""));
}

fn regex(source: &str, unicode: bool) -> Regex {
    let syntax = syntax::Config::new().unicode(unicode).utf8(false);
    Regex::builder()
        .syntax(syntax)
        .build(source)
        .expect("a valid regex")
}

fn convert(stream: &Stream, encoding: Encoding) {
    /// Text without SO, SI or C1, and whole sequences that switch no character set.
    static SHOWN: LazyLock<Regex> = LazyLock::new(|| {
        let string = r"[^\x00-\x1f\x80-\x9f]*";
        let sequence = format!(
            r"\[[ -?]*[@-~]|\]{string}\x07|[\]PX^_k]{string}\x1b\\|#[0-~]|[0-{{--\[\]PX^_kNOno]"
        );
        regex(
            &format!(r"^(?:[^\x0e\x0f\x1b\x80-\x9f]|\x1b(?:{sequence}))*$"),
            true,
        )
    });
    let net_unicode = stream.flag(0);
    let new = || Converter::new(encoding, net_unicode, stream.flag(1));
    let (Some(mut whole), Some(mut cut)) = (new(), new()) else {
        return;
    };

    let (mut at_once, mut in_chunks) = (Vec::new(), String::new());
    whole.to_client(&stream.bytes, &mut at_once);
    for chunk in stream.chunks() {
        let mut out = Vec::new();
        cut.to_client(chunk, &mut out);
        assert!(SHOWN.is_match(&out), "{}", out.escape_ascii());
        in_chunks += str::from_utf8(&out).expect("UTF-8");
    }
    let at_once = String::from_utf8(at_once).expect("UTF-8");
    if net_unicode {
        // An accent that comes in a later chunk than its letter stays apart.
        assert!(
            at_once.nfc().eq(in_chunks.nfc()),
            "{at_once:?} {in_chunks:?}"
        );
        assert!(
            !at_once.replace("\r\n", "").contains(['\n', '\u{feff}']),
            "{at_once:?}"
        );
    } else {
        assert_eq!(at_once, in_chunks);
    }

    // Finding a key in a code page is a search, and slow for a stretched stream.
    let keys = &stream.bytes[..stream.bytes.len().min(64)];
    let (mut typed, mut pasted) = (Vec::new(), Vec::new());
    whole.to_device(keys, &mut pasted);
    stream
        .cut(keys)
        .iter()
        .for_each(|chunk| cut.to_device(chunk, &mut typed));
    assert_eq!(typed, pasted);
    heap::assert_holds_at_most(24, cut);

    let mut after_gap = Vec::new();
    whole.resync();
    whole.to_client(b"login: ", &mut after_gap);
    assert_eq!(after_gap, b"login: ");
}

fn decode(stream: &Stream, encoding: Encoding) {
    let [whole, cut] = [vec![&stream.bytes[..]], stream.chunks()].map(|chunks| {
        let (mut decoder, mut out) = (Decoder::new(encoding)?, Vec::new());
        chunks
            .iter()
            .for_each(|chunk| decoder.decode(chunk, &mut out));
        Some(String::from_utf8(out).expect("UTF-8"))
    });
    assert_eq!(whole, cut);

    let mut switch = Utf8Switch::default();
    stream.chunks().iter().for_each(|chunk| switch.feed(chunk));
    let last = stream
        .bytes
        .windows(3)
        .rfind(|three| matches!(three, [0x1b, b'%', b'G' | b'@']));
    assert_eq!(switch.is_on(), last == Some(b"\x1b%G"));
}

fn replay(bytes: &[u8], lines: usize) {
    static HARMLESS: LazyLock<Regex> = LazyLock::new(|| {
        regex(
            r"^(?:[\x00\x08\t\r\n -~\x80-\xff]|\x1b(?:\[[0-;]*[mK]|%[G@]|[(-+][0-~]))*$",
            false,
        )
    });
    let out = text::replay(bytes, lines);
    assert!(HARMLESS.is_match(&out), "{}", out.escape_ascii());
    assert!(
        !out.windows(2)
            .any(|pair| matches!(pair, [0xc2, 0x84..=0x9f]))
    );
    let breaks = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count();
    let unfinished = usize::from(!bytes.ends_with(b"\n"));
    assert_eq!(
        breaks(&out),
        breaks(bytes).min(lines.saturating_sub(unfinished))
    );

    let plain = text::plain(bytes);
    assert_safe(&plain, "\n\t");
    assert_eq!(text::plain(plain.as_bytes()), plain);
}

fn escape(bytes: &[u8]) {
    let (mut escaped, mut back) = (Vec::new(), Vec::new());
    text::escape(bytes, &mut escaped);
    assert_safe(str::from_utf8(&escaped).expect("UTF-8"), "");
    text::unescape(&escaped, &mut back);
    assert_eq!(back, bytes);

    // A log may have been edited or cut short.
    back.clear();
    text::unescape(bytes, &mut back);
    assert!(back.len() <= bytes.len());
    assert_safe(&text::printable(&String::from_utf8_lossy(bytes)), "");
}

fn scan(stream: &Stream) {
    thread_local! {
        static SET: Rc<PatternSet> = {
            let sources = ["login: ", "^ok", "é.*n", "[a-z]+ of", r"\bup\b", r"(?-u:\xff)"];
            let patterns = sources.map(|source| Pattern::new(source).expect("a valid pattern"));
            Rc::new(PatternSet::new(&patterns).expect("a small set"))
        };
    }
    let [whole, cut] = [vec![&stream.bytes[..]], stream.chunks()].map(|chunks| {
        let (mut scanner, mut hits) = (Scanner::new(SET.with(Rc::clone)), Vec::new());
        for chunk in chunks {
            scanner.feed(chunk, &mut |found| {
                assert!(found.consumed <= chunk.len());
                assert!(!found.text().is_empty());
                hits.push(found.pattern);
            });
        }
        heap::assert_holds_at_most(26, scanner);
        // `\b` is known only a byte later, so a cut may change the order.
        hits.sort_unstable();
        hits
    });
    assert_eq!(whole, cut);
}

/// The first line is a regex, which must fire on just those later lines that it matches.
fn scan_with_own_pattern(bytes: &[u8]) {
    let mut lines = bytes.split(|byte| b"\r\n".contains(byte));
    let source = lines.next().filter(|line| line.len() <= 24);
    let Some(Ok(source)) = source.map(str::from_utf8) else {
        return;
    };
    // Big Unicode classes take milliseconds to compile, and a pattern's word boundaries are ASCII.
    let source = &format!("(?-u){source}");
    let pattern = match Pattern::new(source) {
        Ok(pattern) => pattern,
        Err(why) => return assert_safe(&why, ""),
    };
    let reference = regex(source, true);
    let mut scanner = Scanner::new(Rc::new(PatternSet::new(&[pattern]).expect("one pattern")));
    for line in lines.filter(|line| line.len() < 4096 && memchr::memchr2(0, 0x1b, line).is_none()) {
        let mut hits = Vec::new();
        scanner.feed(&[line, b"\n"].concat(), &mut |found| {
            hits.push(found.text().to_vec())
        });
        let expected = reference
            .find(line)
            .map(|found| line[found.range()].to_vec());
        assert_eq!(
            hits,
            Vec::from_iter(expected),
            "{source} in {}",
            line.escape_ascii()
        );
    }
}

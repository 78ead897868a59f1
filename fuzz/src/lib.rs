//! rackline's pure modules, which its library keeps private, and what the targets share.

#[path = "../../src/config/mod.rs"]
pub mod config;
#[path = "../../src/error.rs"]
pub mod error;
#[path = "../../src/import/mod.rs"]
pub mod import;
#[path = "../../src/line.rs"]
pub mod line;
#[path = "../../src/proto/mod.rs"]
pub mod proto;
#[path = "../../src/service/request.rs"]
pub mod request;
#[path = "../../src/small_file.rs"]
pub mod small_file;
#[path = "../../src/text/mod.rs"]
pub mod text;
#[path = "../../src/service/words.rs"]
pub mod words;

pub mod heap;
#[cfg(fuzzing)]
mod no_devices;
mod stream;

pub use stream::Stream;

/// Fails on a character that could act on a terminal, end a log line or reorder it.
#[track_caller]
pub fn assert_safe(text: &str, allowed: &str) {
    const MARKS: &str = "\u{61c}\u{200e}\u{200f}\u{2028}\u{2029}\u{202a}\u{202b}\u{202c}\u{202d}\
                         \u{202e}\u{2066}\u{2067}\u{2068}\u{2069}";
    let acts = |c: char| c.is_control() || !c.is_ascii() && MARKS.contains(c);
    let found = text.chars().find(|&c| acts(c) && !allowed.contains(c));
    assert_eq!(found, None, "in {text:?}");
}

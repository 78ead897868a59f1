//! Text on its way to and from a device: character sets, escaping, patterns and prompts, with no I/O.

pub mod base64;
mod cause;
mod converter;
mod decoder;
mod drawing;
mod encoding;
mod escape;
mod file;
mod filter;
mod finder;
mod lexer;
mod moment;
mod name;
mod pattern;
mod picker;
mod prompt;
mod readable;
mod replay;
mod scanner;
mod screen;
mod seen;
mod suggest;
#[cfg(test)]
mod testing;
mod wording;

pub use cause::cause;
pub use converter::Converter;
pub use decoder::{Decoder, Utf8Switch};
pub use encoding::Encoding;
pub use escape::{escape, printable, unescape};
pub use file::decode_file;
pub use finder::Finder;
pub use moment::{is_time_of_day, moment};
pub use name::is_name;
pub use pattern::Pattern;
pub use picker::Picker;
pub use prompt::{Answer, MAX_LINE, Prompt};
pub use readable::is_readable;
pub use replay::{plain, replay};
pub use scanner::{Found, PatternSet, Scanner};
pub use screen::{Canvas, DrawingDetector, Query, Screen, Size, Tracker, first_answer};
pub use seen::SeenLine;
pub use suggest::closest;
pub use wording::{ago, counted};

//! How much the daemon logs, in tracing's filter syntax.

use std::str::FromStr;

use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

use crate::text::printable;

const MAX_LENGTH: usize = 1000;

/// What it does not mention is logged at `info`, so that a closer look at one part loses no audit line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogFilter(String);

impl LogFilter {
    pub fn build(&self) -> EnvFilter {
        let text = format!("info,{}", self.0);
        EnvFilter::builder().with_regex(false).parse_lossy(text)
    }
}

impl FromStr for LogFilter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = |why: &dyn std::fmt::Display| {
            let text: String = text.chars().take(80).collect();
            format!(
                "\"{}\" is not a log filter ({why}): write error, warn, info or debug, \
                 or something like \"[{{port=sw1}}]=debug\"",
                printable(&text)
            )
        };
        if text.len() > MAX_LENGTH || !text.is_ascii() {
            return Err(wrong(&format_args!(
                "it has up to {MAX_LENGTH} ASCII characters"
            )));
        }
        // tracing would take a misspelt level for the name of a module.
        let is_typo = |word: &&str| {
            word.chars().all(char::is_alphabetic)
                && word.parse::<LevelFilter>().is_err()
                && !matches!(*word, "rackline" | "russh")
        };
        if let Some(word) = text.split(',').find(is_typo) {
            return Err(wrong(&format_args!("there is no level {word}")));
        }
        let parsed = EnvFilter::builder().with_regex(false).parse(text);
        parsed.map_err(|error| wrong(&error))?;
        Ok(Self(text.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misspelt_level_is_refused() {
        for good in [
            "debug",
            "WARN",
            "rackline::device=debug",
            "[{port=sw1}]=debug",
        ] {
            assert!(good.parse::<LogFilter>().is_ok(), "{good}");
        }
        for bad in ["debgu", "rackline=loud", "[{port"] {
            assert!(bad.parse::<LogFilter>().is_err(), "{bad}");
        }
    }
}

//! One value of a config file, and the ways to read it: as a number, a word, a duration or a path.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use toml::Spanned;
use toml::de::DeValue;

use super::findings::{Findings, Place, Problem};
use super::words::{Words, names};
use crate::line::BreakLength;
use crate::text::closest;

pub const MAX_DURATION: Duration = Duration::from_secs(30 * 24 * 60 * 60);
pub const MAX_DELAY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub findings: &'a Findings<'a>,
    /// The items of a list have the key of the list.
    pub key: &'a str,
    pub key_place: Place,
    pub place: Place,
    pub raw: &'a DeValue<'a>,
}

impl<'a> Value<'a> {
    pub fn problem(self, message: impl Into<String>) -> Problem {
        self.place.problem(message)
    }

    /// The value has the wrong type or form. The message leaves it out, since it may be secret.
    pub fn must_be(self, expected: impl Display) -> Problem {
        self.problem(format!("`{}` must be {expected}", self.key))
    }

    /// Reads a key that can be off: `false` gives `None`.
    pub fn or_off<T>(
        self,
        read: impl FnOnce(Self) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        match self.raw {
            DeValue::Boolean(false) => Ok(None),
            _ => read(self).map(Some),
        }
    }

    /// The items of a list. A lone value is a list of one, and `false` is an empty list.
    pub fn items(self) -> Vec<Self> {
        let item = |item: &'a Spanned<DeValue<'a>>| {
            let place = Place::new(self.place.file, item.span());
            Self {
                key_place: place,
                place,
                raw: item.get_ref(),
                ..self
            }
        };
        match self.raw {
            DeValue::Array(items) => items.iter().map(item).collect(),
            DeValue::Boolean(false) => Vec::new(),
            _ => vec![self],
        }
    }

    /// The items that can be read. Each of the others is noted as an error.
    pub fn list<T>(self, mut read: impl FnMut(Self) -> Result<T, Problem>) -> Vec<T> {
        let items = self.items().into_iter();
        items
            .filter_map(|item| self.findings.accept(read(item)))
            .collect()
    }

    pub fn boolean(self) -> Result<bool, Problem> {
        let wrong = || self.must_be("true or false, without quotes");
        self.raw.as_bool().ok_or_else(wrong)
    }

    pub fn text(self) -> Result<&'a str, Problem> {
        let wrong = || self.must_be("text in quotes");
        self.raw.as_str().ok_or_else(wrong)
    }

    pub fn string(self) -> Result<String, Problem> {
        self.text().map(str::to_owned)
    }

    /// A whole number, which templates often put in quotes.
    pub fn as_number(self) -> Option<i128> {
        match self.raw {
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix()).ok(),
            DeValue::String(text) => text.trim().parse().ok(),
            _ => None,
        }
    }

    pub fn number<T>(self, range: RangeInclusive<T>) -> Result<T, Problem>
    where
        T: TryFrom<i128> + PartialOrd + Display,
    {
        let (min, max) = (range.start(), range.end());
        self.as_number()
            .and_then(|number| T::try_from(number).ok())
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.must_be(format_args!("a whole number from {min} to {max}")))
    }

    pub fn word<T: Copy>(self, words: Words<T>) -> Result<T, Problem> {
        let text = self.raw.as_str().unwrap_or_default().trim();
        let text = text.to_ascii_lowercase();
        if let Some((_, meaning)) = words.iter().find(|(word, _)| *word == text) {
            return Ok(*meaning);
        }
        let names = names(words);
        let problem = self.must_be(format_args!("one of \"{}\"", names.join("\", \"")));
        Err(match did_you_mean(&text, names) {
            Some(hint) => problem.hint(hint),
            None => problem,
        })
    }

    pub fn duration(self, max: Duration) -> Result<Duration, Problem> {
        let text = self.raw.as_str().unwrap_or_default().trim();
        // To humantime, "M" is months and "m" is minutes. A month is past every limit.
        let duration = humantime::parse_duration(&text.to_ascii_lowercase()).map_err(|_| {
            self.must_be("a duration")
                .hint("write a number and a unit in quotes, as in \"250ms\", \"30s\" or \"15m\"")
        })?;
        if duration > max {
            let max = humantime::format_duration(max);
            return Err(self.must_be(format_args!("at most {max}")));
        }
        Ok(duration)
    }

    /// A duration that cannot be zero.
    pub fn time_limit(self) -> Result<Duration, Problem> {
        match self.duration(MAX_DURATION)? {
            Duration::ZERO => Err(self.must_be("more than zero")),
            time => Ok(time),
        }
    }

    /// A duration for which both `false` and zero mean off.
    pub fn optional_duration(self, max: Duration) -> Result<Option<Duration>, Problem> {
        if self.as_number() == Some(0) {
            return Ok(None);
        }
        let duration = self.or_off(|value| value.duration(max))?;
        Ok(duration.filter(|duration| !duration.is_zero()))
    }

    /// The length of BREAK for this value's `millis`, with a warning if it had to be clamped.
    pub fn break_length(self, millis: u64) -> BreakLength {
        let (min, max) = (BreakLength::MIN, BreakLength::MAX);
        let length = BreakLength::clamped(millis, min);
        if millis != 0 && millis != length.millis() {
            let message = format!("`{}` of {millis} ms is clamped to {length}", self.key);
            let hint = format!("a BREAK lasts from {min} to {max}, as RFC 4335 says");
            self.findings.warn(self.problem(message).hint(hint));
        }
        length
    }

    /// A path as it was written.
    pub fn path_text(self) -> Result<&'a str, Problem> {
        let text = self.raw.as_str().unwrap_or_default();
        if text.is_empty() {
            Err(self.must_be("a path in quotes"))
        } else if text.contains(char::is_control) || text.trim() != text {
            Err(self.must_be("a path with no control characters and no space at either end"))
        } else if text.starts_with("~/") {
            let problem = self.problem(format!("`~` is not expanded in `{}`", self.key));
            Err(problem.hint("write the whole path"))
        } else {
            Ok(text)
        }
    }

    /// An absolute path. A relative one starts at the folder of the value's file.
    pub fn path(self) -> Result<PathBuf, Problem> {
        let path = self.findings.folder(self.place).join(self.path_text()?);
        Ok(path.components().collect())
    }
}

pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    closest(word, known).map(|name| format!("did you mean `{name}`?"))
}

//! Errors and warnings as people see them: file and line, an excerpt, and a hint.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use crate::text::printable;

/// Characters kept of a message, and of each part of an excerpt.
const MESSAGE_WIDTH: usize = 600;
const EXCERPT_WIDTH: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug)]
pub struct Diagnostic {
    severity: Severity,
    message: String,
    hint: Option<String>,
    excerpt: Option<Excerpt>,
}

impl Diagnostic {
    pub(super) fn new(
        severity: Severity,
        message: &str,
        hint: Option<&str>,
        excerpt: Option<Excerpt>,
    ) -> Self {
        Self {
            severity,
            message: shown(message, MESSAGE_WIDTH),
            hint: hint.map(|hint| shown(hint, MESSAGE_WIDTH)),
            excerpt,
        }
    }

    /// One line: `FILE:LINE: message (hint)`.
    pub fn summary(&self) -> String {
        let place = match &self.excerpt {
            Some(excerpt) => format!("{}:{}: ", excerpt.file, excerpt.line),
            None => String::new(),
        };
        match &self.hint {
            Some(hint) => format!("{place}{} ({hint})", self.message),
            None => format!("{place}{}", self.message),
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        write!(f, "{level}: {}", self.message)?;
        let mut margin = String::new();
        if let Some(Excerpt {
            file,
            line,
            column,
            text,
            mark,
        }) = &self.excerpt
        {
            margin = " ".repeat(line.to_string().len());
            let carets = " ".repeat(mark.start) + &"^".repeat(mark.len().max(1));
            write!(f, "\n{margin}--> {file}:{line}:{column}")?;
            write!(f, "\n{line} | {text}\n{margin} | {carets}")?;
        }
        match &self.hint {
            Some(hint) => write!(f, "\n{margin} = help: {hint}"),
            None => Ok(()),
        }
    }
}

/// One line of a file, made safe to print, with a part of it marked.
#[derive(Clone, Debug)]
pub(super) struct Excerpt {
    file: String,
    line: usize,
    column: usize,
    text: String,
    /// Counts characters of `text`.
    mark: Range<usize>,
}

impl Excerpt {
    /// `mark` counts bytes of `text`, which is the whole of line number `line`.
    pub fn new(file: &Path, line: usize, text: &str, mark: Range<usize>) -> Self {
        let column = text[..text.floor_char_boundary(mark.start)].chars().count() + 1;
        let secret = secret_start(text);
        let text = &text[..secret.unwrap_or(text.len())];
        let (head, after) = text.split_at(text.floor_char_boundary(mark.end));
        let (before, marked) = head.split_at(head.floor_char_boundary(mark.start));

        let cut = before.floor_char_boundary(before.len().saturating_sub(EXCERPT_WIDTH));
        let mut text = String::from(if cut > 0 { "..." } else { "" });
        text += &shown(&before[cut..], usize::MAX);
        let start = text.chars().count();
        text += &shown(marked, EXCERPT_WIDTH);
        let end = text.chars().count();
        text += &shown(after, EXCERPT_WIDTH);
        if secret.is_some() {
            text += " (the rest is hidden)";
        }
        Self {
            file: printable(&file.to_string_lossy()),
            line,
            column,
            text,
            mark: start..end,
        }
    }
}

fn shown(text: &str, width: usize) -> String {
    let (kept, ellipsis) = match text.char_indices().nth(width) {
        Some((end, _)) => (&text[..end], "..."),
        None => (text, ""),
    };
    printable(&kept.replace(['\t', '\n'], " ")) + ellipsis
}

/// Where a line may begin to give away a password or its hash.
///
/// This goes by the look of the line, because its key may be mistyped and its syntax broken.
fn secret_start(line: &str) -> Option<usize> {
    let line = line.to_ascii_lowercase();
    let separates = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let mut next = 0;
    let after_key = line.split_inclusive(separates).find_map(|piece| {
        let start = next;
        next += piece.len();
        let word = piece.trim_end_matches(separates);
        if !word.starts_with("pas") && !word.contains("hash") {
            return None;
        }
        let end = start + word.len();
        let is_key = word.contains('_')
            || line[..start].trim_start().is_empty()
            || line[end..]
                .trim_start_matches(['"', '\'', ' ', '\t'])
                .starts_with('=');
        is_key.then_some(end)
    });
    after_key.into_iter().chain(line.find("$argon2")).min()
}

/// The errors that kept a config from loading.
#[derive(Clone, Debug)]
pub struct Report {
    pub(in crate::config) errors: Vec<Diagnostic>,
    /// How many more were found.
    pub(super) omitted: usize,
}

impl Report {
    /// An error that belongs to no line.
    pub fn message(message: String) -> Self {
        Self {
            errors: vec![Diagnostic::new(Severity::Error, &message, None, None)],
            omitted: 0,
        }
    }

    /// One line: the first error, and a count of the others.
    pub fn summary(&self) -> String {
        let first = self.errors.first().map(Diagnostic::summary);
        let first = first.unwrap_or_default();
        match self.errors.len().saturating_sub(1) + self.omitted {
            0 => first,
            others => format!("{first}; {}", more(others)),
        }
    }
}

fn more(errors: usize) -> String {
    let plural = if errors == 1 { "" } else { "s" };
    format!("and {errors} more error{plural}")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut parts: Vec<_> = self.errors.iter().map(Diagnostic::to_string).collect();
        if self.omitted > 0 {
            parts.push(more(self.omitted));
        }
        f.write_str(&parts.join("\n\n"))
    }
}

impl std::error::Error for Report {}

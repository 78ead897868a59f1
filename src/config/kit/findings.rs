//! Collects the problems of a set of files, so that one run reports them all.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use toml::de::DeTable;

use super::diagnostic::{Diagnostic, Excerpt, Report, Severity};
use super::file::File;

const MAX_ERRORS: usize = 20;

/// A range of bytes in one of the files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: usize,
    start: usize,
    end: usize,
}

impl Place {
    pub fn new(file: usize, Range { start, end }: Range<usize>) -> Self {
        Self { file, start, end }
    }

    pub fn problem(self, message: impl Into<String>) -> Problem {
        Problem {
            place: self,
            message: message.into(),
            hint: None,
        }
    }
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    place: Place,
    message: String,
    hint: Option<String>,
}

impl Problem {
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self {
            hint: Some(hint.into()),
            ..self
        }
    }
}

pub struct Findings<'a> {
    files: &'a [File],
    /// For each file, the offset at which each line starts.
    line_starts: Vec<Vec<usize>>,
    errors: RefCell<Vec<Problem>>,
    omitted: Cell<usize>,
    warnings: RefCell<Vec<Problem>>,
    advice: RefCell<Vec<Problem>>,
    /// The places that are read many times, with whether each has had its error and its warning.
    repeated: RefCell<HashMap<Place, [bool; 2]>>,
}

impl<'a> Findings<'a> {
    pub fn new(files: &'a [File]) -> Self {
        let line_starts = |file: &File| {
            let after_breaks = file.text.match_indices('\n').map(|(at, _)| at + 1);
            std::iter::once(0).chain(after_breaks).collect()
        };
        Self {
            files,
            line_starts: files.iter().map(line_starts).collect(),
            errors: RefCell::default(),
            omitted: Cell::default(),
            warnings: RefCell::default(),
            advice: RefCell::default(),
            repeated: RefCell::default(),
        }
    }

    /// The TOML of each file. Only the first syntax error of a file is reported,
    /// because later ones tend to follow from it.
    pub fn documents(&self) -> Result<Vec<DeTable<'a>>, Report> {
        let mut documents = Vec::new();
        for (index, file) in self.files.iter().enumerate() {
            match DeTable::parse(&file.text) {
                Ok(document) => documents.push(document.into_inner()),
                Err(error) => {
                    let place = Place::new(index, error.span().unwrap_or_default());
                    let key = error
                        .span()
                        .and_then(|span| file.text.get(span))
                        .filter(|_| error.message() == "duplicate key");
                    let key = key.map(|key| format!(" `{key}`")).unwrap_or_default();
                    let problem = place.problem(format!("invalid TOML: {}{key}", error.message()));
                    self.error(problem.hint(syntax_hint(error.message(), self.line(place).2)));
                }
            }
        }
        self.verdict().map(|()| documents)
    }

    /// Only the first error and the first warning at this place are kept.
    pub fn expect_repeats(&self, place: Place) {
        self.repeated.borrow_mut().entry(place).or_default();
    }

    fn is_repeat(&self, problem: &Problem, severity: Severity) -> bool {
        let mut repeated = self.repeated.borrow_mut();
        let seen = repeated.get_mut(&problem.place);
        seen.is_some_and(|seen| {
            std::mem::replace(
                &mut seen[usize::from(matches!(severity, Severity::Error))],
                true,
            )
        })
    }

    pub fn error(&self, problem: Problem) {
        if self.is_repeat(&problem, Severity::Error) {
            return;
        }
        let mut errors = self.errors.borrow_mut();
        if errors.len() < MAX_ERRORS {
            errors.push(problem);
        } else {
            self.omitted.set(self.omitted.get() + 1);
        }
    }

    pub fn warn(&self, problem: Problem) {
        if !self.is_repeat(&problem, Severity::Warning) {
            self.warnings.borrow_mut().push(problem);
        }
    }

    /// A warning of something that may well be meant, and so is given only to whoever asks for a check.
    pub fn advise(&self, problem: Problem) {
        self.advice.borrow_mut().push(problem);
    }

    pub fn advice(&self) -> Vec<Diagnostic> {
        self.diagnostics(self.advice.take(), Severity::Warning)
    }

    /// The value, or `None` once its problem is noted as an error.
    pub fn accept<T>(&self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.error(problem)).ok()
    }

    /// The folder at which relative paths in this place start.
    pub fn folder(&self, place: Place) -> &'a Path {
        let path = &self.files[place.file].path;
        path.parent().unwrap_or(path)
    }

    /// `FILE:LINE`, for a message that names a second place.
    pub fn locate(&self, place: Place) -> String {
        let path = self.files[place.file].path.display();
        format!("{path}:{}", self.line(place).0)
    }

    /// Fails if any error was noted.
    pub fn verdict(&self) -> Result<(), Report> {
        let errors = self.diagnostics(self.errors.take(), Severity::Error);
        if errors.is_empty() {
            return Ok(());
        }
        let omitted = self.omitted.get();
        Err(Report { errors, omitted })
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.diagnostics(self.warnings.take(), Severity::Warning)
    }

    fn diagnostics(&self, mut problems: Vec<Problem>, severity: Severity) -> Vec<Diagnostic> {
        problems.sort();
        problems.dedup();
        let diagnostic = |problem: Problem| {
            let Place { file, start, end } = problem.place;
            let (number, offset, text) = self.line(problem.place);
            let mark = start - offset..end.saturating_sub(offset);
            let excerpt = Excerpt::new(&self.files[file].path, number, text, mark);
            let hint = problem.hint.as_deref();
            Diagnostic::new(severity, &problem.message, hint, Some(excerpt))
        };
        problems.into_iter().map(diagnostic).collect()
    }

    /// The number, offset and text of the line on which a place starts.
    fn line(&self, place: Place) -> (usize, usize, &'a str) {
        let text = &self.files[place.file].text;
        let starts = &self.line_starts[place.file];
        // The first line starts at 0, so the count is at least 1.
        let number = starts.partition_point(|&start| start <= place.start);
        let start = starts[number - 1];
        let end = starts.get(number).map_or(text.len(), |next| next - 1);
        (number, start, &text[start..end])
    }
}

fn syntax_hint(message: &str, line: &str) -> &'static str {
    if line.contains(['\u{2018}', '\u{2019}', '\u{201c}', '\u{201d}']) {
        "replace the curly quotes with straight ones"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        "the line has a no-break space or an invisible character; type it again"
    } else if line.trim_start().starts_with("baud") {
        "`baud` is a bare number and stands once; the rest goes in `format`, as in format = \"8N1\""
    } else if message.contains("duplicate") && line.trim_start().starts_with('[') {
        "a table may appear only once; move these keys to the first one, or give this one another name"
    } else if message.contains("duplicate") {
        "a key may appear only once; several values, such as two listeners, go in a list"
    } else if message.contains("escape") {
        "put text that has backslashes, such as a regex, in single quotes"
    } else {
        "a line is [table] or key = value, and all but numbers, true and false goes in quotes"
    }
}

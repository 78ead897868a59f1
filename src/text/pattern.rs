//! A regex that is known to be fit for the scanner.

use std::fmt;

use regex_automata::Input;
use regex_automata::nfa::thompson::pikevm::PikeVM;
use regex_automata::nfa::thompson::{self, NFA, State, Transition, WhichCaptures};
use regex_automata::util::syntax;

use super::printable;

const MAX_SOURCE: usize = 4096;
pub(super) const MAX_COMPILED: usize = 2 << 20;
pub(super) const TOO_BIG: &str = "the regex is too big once compiled (use smaller repeat counts)";

/// A regex for one line of a device's output.
#[derive(Clone)]
pub struct Pattern {
    source: String,
    /// The source as it is compiled.
    pub(super) runnable: String,
    /// It runs only for a hit that is acted on, so the engine that needs nothing but the automaton will do.
    regex: PikeVM,
}

impl Pattern {
    /// Compiles `source`, or says in one line what is wrong with it.
    pub fn new(source: &str) -> Result<Self, String> {
        check_syntax(source)?;
        let runnable = with_ascii_word_boundaries(source);
        let nfa = compile(&[&runnable], WhichCaptures::Implicit, MAX_COMPILED).ok_or(TOO_BIG)?;
        if nfa.has_empty() {
            return Err(
                "the regex matches empty text, so any output would do (make it need a character)"
                    .into(),
            );
        }
        if !can_match_in_one_line(&nfa) {
            return Err(
                "the regex cannot match within a line (in place of a line break, use ^ or $)"
                    .into(),
            );
        }
        let regex = PikeVM::new_from_nfa(nfa).map_err(|error| format!("invalid regex: {error}"))?;
        Ok(Self {
            source: source.to_owned(),
            runnable,
            regex,
        })
    }

    /// The first match in `line` that starts at `from` or later.
    pub fn find<'a>(&self, line: &'a [u8], from: usize) -> Option<&'a [u8]> {
        let found = self.regex.find(
            &mut self.regex.create_cache(),
            Input::new(line).range(from..),
        );
        line.get(found?.range())
    }

    pub(super) fn automaton(&self) -> NFA {
        self.regex.get_nfa().clone()
    }
}

pub(super) fn check_syntax(source: &str) -> Result<(), String> {
    if source.len() > MAX_SOURCE {
        return Err(format!(
            "the regex is longer than {MAX_SOURCE} bytes (split it into several)"
        ));
    }
    syntax::parse_with(source, &dialect()).map_err(|error| {
        // The parser draws the regex with a caret under it, and gives the cause last.
        let error = error.to_string();
        let cause = error
            .lines()
            .last()
            .unwrap_or_default()
            .trim_start_matches("error: ");
        format!(
            "invalid regex: {} (write \\ before a special character to match it)",
            printable(cause)
        )
    })?;
    Ok(())
}

/// A device's output need not be UTF-8, so `(?-u:\xff)` is allowed.
pub(super) fn dialect() -> syntax::Config {
    syntax::Config::new().utf8(false)
}

/// One automaton for all of `sources`, unless it would take more than `limit` bytes.
pub(super) fn compile(sources: &[&str], captures: WhichCaptures, limit: usize) -> Option<NFA> {
    let config = thompson::Config::new()
        .utf8(false)
        .which_captures(captures)
        .nfa_size_limit(Some(limit));
    NFA::compiler()
        .syntax(dialect())
        .configure(config)
        .build_many(sources)
        .ok()
}

/// A DFA cannot test Unicode word boundaries, and `\b` is too common to refuse.
pub(super) fn with_ascii_word_boundaries(mut source: &str) -> String {
    const BOUNDARIES: [&str; 8] = [
        r"\b{start}",
        r"\b{end}",
        r"\b{start-half}",
        r"\b{end-half}",
        r"\b",
        r"\B",
        r"\<",
        r"\>",
    ];
    let mut out = String::new();
    while let Some(at) = source.find('\\') {
        let (before, rest) = source.split_at(at);
        out.push_str(before);
        if let Some(boundary) = BOUNDARIES
            .iter()
            .find(|&boundary| rest.starts_with(boundary))
        {
            out.extend(["(?-u:", boundary, ")"]);
            source = &rest[boundary.len()..];
        } else {
            let mut chars = rest.chars();
            out.extend(chars.by_ref().take(2));
            source = chars.as_str();
        }
    }
    out + source
}

/// Whether some path through `nfa` reaches a match without a CR or an LF.
fn can_match_in_one_line(nfa: &NFA) -> bool {
    let in_line =
        |step: &&Transition| (step.start..=step.end).any(|byte| !matches!(byte, b'\r' | b'\n'));
    let mut seen = vec![false; nfa.states().len()];
    let mut todo = vec![nfa.start_anchored()];
    while let Some(id) = todo.pop() {
        if std::mem::replace(&mut seen[id.as_usize()], true) {
            continue;
        }
        match nfa.state(id) {
            State::Match { .. } => return true,
            State::ByteRange { trans } => {
                todo.extend(Some(trans).filter(in_line).map(|step| step.next))
            }
            State::Sparse(steps) => todo.extend(
                steps
                    .transitions
                    .iter()
                    .filter(in_line)
                    .map(|step| step.next),
            ),
            State::Dense(steps) => todo.extend(&steps.transitions),
            State::Look { next, .. } | State::Capture { next, .. } => todo.push(*next),
            State::Union { alternates } => todo.extend(alternates),
            State::BinaryUnion { alt1, alt2 } => todo.extend([alt1, alt2]),
            State::Fail => {}
        }
    }
    false
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

impl Eq for Pattern {}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.source)
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pattern").field(&self.source).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unfit_regex_is_refused_in_one_line() {
        let long = "a".repeat(MAX_SOURCE + 1);
        let cases = [
            ("a\n(b", "unclosed group"),
            ("(?=a)", "look-around"),
            ("", "empty text"),
            ("a*", "empty text"),
            ("^$", "empty text"),
            (r"a\r\nb", "within a line"),
            (r"a[\r\n]+", "within a line"),
            (r"\w{999}{999}", "too big"),
            (&long, "longer than"),
        ];
        for (source, cause) in cases {
            let error = Pattern::new(source).unwrap_err();
            assert!(
                error.contains(cause) && !error.contains('\n'),
                "{source}: {error}"
            );
        }
    }

    #[test]
    fn a_line_break_that_is_only_optional_is_allowed() {
        for source in [r"a\s+b", r"a\r?", r"a[^x]", r"a(\n|$)"] {
            assert_eq!(Pattern::new(source).unwrap().to_string(), source);
        }
    }

    #[test]
    fn only_real_word_boundaries_are_rewritten() {
        assert_eq!(
            with_ascii_word_boundaries(r"\b{start}é\\b\d\b"),
            r"(?-u:\b{start})é\\b\d(?-u:\b)"
        );
        assert!(Pattern::new(r"\<a\Bb\>").is_ok());
    }
}

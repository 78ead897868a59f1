//! A regex that picks lines out of many at once.

use std::ops::Range;

use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::prefilter::Prefilter;
use regex_automata::util::syntax;
use regex_automata::{Input, MatchKind, meta};

use super::pattern::{MAX_COMPILED, TOO_BIG, check_syntax, dialect, with_ascii_word_boundaries};

pub struct Finder {
    regex: meta::Regex,
    /// Whether it has `\A` or `\z`, which mean the ends of a line only in a text of one line.
    needs_single_lines: bool,
    /// Finds the words of which every match starts with one, if there are such.
    starts: Option<Prefilter>,
}

impl Finder {
    pub fn new(source: &str, ignores_case: bool) -> Result<Self, String> {
        check_syntax(source)?;
        let dialect = dialect().multi_line(true).case_insensitive(ignores_case);
        let parsed = syntax::parse_with(&with_ascii_word_boundaries(source), &dialect);
        let parsed = parsed.map_err(|_| "invalid regex")?;
        let config = meta::Config::new()
            .utf8_empty(false)
            .nfa_size_limit(Some(MAX_COMPILED))
            .which_captures(WhichCaptures::Implicit);
        let regex = meta::Regex::builder()
            .configure(config)
            .build_from_hir(&parsed);
        Ok(Self {
            regex: regex.map_err(|_| TOO_BIG)?,
            starts: Prefilter::from_hir_prefix(MatchKind::LeftmostFirst, &parsed)
                .filter(Prefilter::is_fast),
            needs_single_lines: parsed.properties().look_set().contains_anchor_haystack(),
        })
    }

    /// The offsets at which the matching lines start. Each line of `text` ends in LF.
    pub fn lines_in(&self, text: &[u8]) -> Vec<usize> {
        let (mut found, mut from) = (Vec::new(), 0);
        while from < text.len() {
            let rest = Input::new(text).range(from..);
            let span = match self.needs_single_lines {
                true => from..text.len(),
                false => match self.regex.find(rest) {
                    Some(hit) => hit.range(),
                    None => break,
                },
            };
            // A match may span lines, so each of them has to match by itself.
            from = memchr::memrchr(b'\n', &text[..span.start]).map_or(0, |at| at + 1);
            while from <= span.end
                && let Some(len) = memchr::memchr(b'\n', &text[from..])
            {
                if self.regex.is_match(&text[from..from + len]) {
                    found.push(from);
                }
                from += len + 1;
            }
        }
        found
    }

    /// An offset before which no match starts, wherever the lines of `text` begin and end.
    pub fn first_chance(&self, text: &[u8]) -> Option<usize> {
        match &self.starts {
            Some(starts) => Some(starts.find(text, (0..text.len()).into())?.start),
            None => Some(0),
        }
    }

    pub fn matches_in(&self, line: &[u8]) -> impl Iterator<Item = Range<usize>> {
        let matches = self.regex.find_iter(line).map(|hit| hit.range());
        matches.filter(|range| !range.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_matches_as_it_would_alone() {
        let text = b"ab\n\nb a\nA\n";
        for (regex, ignores_case, starts) in [
            ("a", false, &[0, 4][..]),
            ("a", true, &[0, 4, 8]),
            ("^b|b$", false, &[0, 4]),
            (r"\Ab|b\z", false, &[0, 4]),
            ("^$", false, &[3]),
            ("", false, &[0, 3, 4, 8]),
            (r"b\s+[ab]", false, &[4]),
            (r"a[^x]*A|\bb", false, &[4]),
        ] {
            let finder = Finder::new(regex, ignores_case).unwrap();
            assert_eq!(finder.lines_in(text), starts, "{regex}");
        }
    }
}

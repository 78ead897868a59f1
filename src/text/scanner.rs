//! Finds patterns in a device's output as it arrives, with one automaton step for each byte.

use std::cell::RefCell;
use std::rc::Rc;

use regex_automata::MatchKind;
use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::start;

use super::lexer::{Lexer, Token};
use super::pattern::{Pattern, compile};

/// How much of an endless line is kept, at the least. It slides when it has grown to twice this.
const WINDOW: usize = 4096;
const MAX_COMPILED: usize = 16 << 20;
/// Taken only as states are met. It holds more states than a window has bytes, so that one scanner
/// finding its place again does not clear the cache for the next.
const MAX_CACHE: usize = 32 << 20;

/// Patterns compiled into one lazy DFA, which any number of scanners share.
pub struct PatternSet {
    patterns: Vec<Pattern>,
    dfa: DFA,
    cache: RefCell<Cache>,
}

impl PatternSet {
    /// Several patterns are compiled anew, which can take long. One alone is not.
    pub fn new(patterns: &[Pattern]) -> Result<Self, String> {
        Self::with_cache(patterns, MAX_CACHE)
    }

    fn with_cache(patterns: &[Pattern], capacity: usize) -> Result<Self, String> {
        let sources: Vec<_> = patterns
            .iter()
            .map(|pattern| pattern.runnable.as_str())
            .collect();
        let config = DFA::config()
            .match_kind(MatchKind::All)
            .cache_capacity(capacity)
            .skip_cache_capacity_check(true);
        let nfa = match patterns {
            [only] => Some(only.automaton()),
            _ => compile(&sources, WhichCaptures::None, MAX_COMPILED),
        };
        let dfa = nfa
            .and_then(|nfa| DFA::builder().configure(config).build_from_nfa(nfa).ok())
            .ok_or("the regexes are too big together (use fewer, or smaller repeat counts)")?;
        Ok(Self {
            patterns: patterns.to_vec(),
            cache: RefCell::new(dfa.create_cache()),
            dfa,
        })
    }

    /// The patterns that match just before the byte, or the end of text, that led to `state`.
    fn matches(&self, cache: &Cache, state: LazyStateID) -> impl Iterator<Item = usize> {
        let count = if state.is_match() {
            self.dfa.match_len(cache, state)
        } else {
            0
        };
        (0..count).map(move |index| self.dfa.match_pattern(cache, state, index).as_usize())
    }
}

/// A hit. Its text and `line` reach as far as the line had come by the end of the feed.
pub struct Found<'a> {
    /// The pattern's index in its set.
    pub pattern: usize,
    pub line: &'a [u8],
    /// How many bytes of this feed it took to complete the shortest match.
    pub consumed: usize,
    regex: &'a Pattern,
    /// The line with the byte before it, and where in that it starts.
    context: (&'a [u8], usize),
}

impl<'a> Found<'a> {
    /// What matched. This searches the line again.
    pub fn text(&self) -> &'a [u8] {
        self.regex
            .find(self.context.0, self.context.1)
            .unwrap_or_default()
    }
}

/// Matches one stream, line by line, without its escape sequences and NULs.
pub struct Scanner {
    set: Rc<PatternSet>,
    lexer: Lexer,
    line: Vec<u8>,
    /// 1 once the window has slid: the first byte is then there only for `^` and `\b` to look at.
    from: usize,
    /// The state after `line`, and the cache's clear count, for which alone it is valid.
    state: Option<(LazyStateID, usize)>,
    /// For each pattern that has fired, where in `line` its match ended.
    fired: Vec<Option<usize>>,
    /// `consumed` and `pattern` of the hits that are yet to be reported.
    hits: Vec<(usize, usize)>,
}

impl Scanner {
    pub fn new(set: Rc<PatternSet>) -> Self {
        let fired = vec![None; set.patterns.len()];
        Self {
            set,
            lexer: Lexer::default(),
            line: Vec::new(),
            from: 0,
            state: None,
            fired,
            hits: Vec::new(),
        }
    }

    /// Calls `found` for each pattern that `bytes` complete, at most once a line.
    pub fn feed(&mut self, bytes: &[u8], found: &mut dyn FnMut(Found<'_>)) {
        let set = Rc::clone(&self.set);
        let mut at = 0;
        while at < bytes.len() {
            // The cache is free again before `found` runs, which may feed another scanner.
            let line_ended = self.advance(&set, &mut set.cache.borrow_mut(), bytes, &mut at);
            self.report(found);
            match line_ended {
                Some(true) => self.start_line(),
                Some(false) if self.line.len() == 2 * WINDOW => self.slide(),
                Some(false) => {}
                // A lazy DFA fails only when it is set to give up, and this one is not.
                None => return self.reset(),
            }
        }
    }

    /// Forgets the unfinished line, as after a gap in the stream.
    pub fn reset(&mut self) {
        self.lexer.reset();
        self.start_line();
    }

    /// Moves `at` to the end of the line, the window or the feed, and tells whether the line ended.
    fn advance(
        &mut self,
        set: &PatternSet,
        cache: &mut Cache,
        bytes: &[u8],
        at: &mut usize,
    ) -> Option<bool> {
        let mut state = self.resume(cache)?;
        let mut consumed = *at;
        for &byte in &bytes[*at..] {
            *at += 1;
            if !matches!(
                self.lexer.push(char::from(byte)),
                Some(Token::Char('\x01'..))
            ) {
                continue;
            }
            if matches!(byte, b'\r' | b'\n') {
                if !self.line.is_empty() {
                    let end = set.dfa.next_eoi_state(cache, state).ok()?;
                    set.matches(cache, end)
                        .for_each(|pattern| self.fire(pattern, consumed));
                    return Some(true);
                }
                continue;
            }
            state = set.dfa.next_state(cache, state, byte).ok()?;
            if state.is_match() {
                set.matches(cache, state)
                    .for_each(|pattern| self.fire(pattern, consumed));
            }
            self.line.push(byte);
            consumed = *at;
            if self.line.len() == 2 * WINDOW {
                break;
            }
        }
        self.state = Some((state, cache.clear_count()));
        let more_is_here = *at < bytes.len();
        for pattern in self.matches_at_end(cache, more_is_here)? {
            self.fire(pattern, consumed);
        }
        Some(false)
    }

    /// The DFA shows a match one byte late, and no byte follows a prompt. So this tries what might come.
    fn matches_at_end(&self, cache: &mut Cache, more_is_here: bool) -> Option<Vec<usize>> {
        let mut new_before = |next: Option<u8>| {
            let state = self.resume(cache)?;
            let state = match next {
                Some(byte) => self.set.dfa.next_state(cache, state, byte),
                None => self.set.dfa.next_eoi_state(cache, state),
            };
            let matches = self.set.matches(cache, state.ok()?);
            Some(
                matches
                    .filter(|&pattern| self.fired[pattern].is_none())
                    .collect::<Vec<_>>(),
            )
        };
        let mut patterns = new_before(None)?;
        if !patterns.is_empty() {
            let (letter, space) = (new_before(Some(b'a'))?, new_before(Some(b' '))?);
            // One that needs a word to end here (`\b`) waits to see. One that needs `$` does not.
            patterns.retain(|pattern| {
                letter.contains(pattern) || !more_is_here && !space.contains(pattern)
            });
        }
        Some(patterns)
    }

    /// The state after `line`, which is walked again if the cache was cleared since.
    fn resume(&self, cache: &mut Cache) -> Option<LazyStateID> {
        if let Some((state, clears)) = self.state
            && clears == cache.clear_count()
        {
            return Some(state);
        }
        let (behind, text) = self.line.split_at(self.from);
        let start = start::Config::new().look_behind(behind.last().copied());
        let start = self.set.dfa.start_state(cache, &start).ok()?;
        text.iter().try_fold(start, |state, &byte| {
            self.set.dfa.next_state(cache, state, byte).ok()
        })
    }

    fn fire(&mut self, pattern: usize, consumed: usize) {
        if self.fired[pattern].is_none() {
            self.fired[pattern] = Some(self.line.len());
            self.hits.push((consumed, pattern));
        }
    }

    fn report(&mut self, found: &mut dyn FnMut(Found<'_>)) {
        self.hits.sort_unstable();
        for (consumed, pattern) in self.hits.drain(..) {
            found(Found {
                pattern,
                regex: &self.set.patterns[pattern],
                context: (&self.line, self.from),
                line: &self.line[self.from..],
                consumed,
            });
        }
    }

    fn start_line(&mut self) {
        self.line.clear();
        self.from = 0;
        self.state = None;
        self.fired.fill(None);
    }

    /// Drops the older half of the line. A pattern whose match went with it may fire again.
    fn slide(&mut self) {
        self.line.drain(..WINDOW - 1);
        self.from = 1;
        self.state = None;
        for end in &mut self.fired {
            *end = end
                .filter(|&end| end > WINDOW)
                .map(|end| end - (WINDOW - 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::testing::{noise, seeded, stream};

    fn set(sources: &[&str], cache: usize) -> Rc<PatternSet> {
        let patterns: Vec<_> = sources
            .iter()
            .map(|source| Pattern::new(source).unwrap())
            .collect();
        Rc::new(PatternSet::with_cache(&patterns, cache).unwrap())
    }

    fn scanner(sources: &[&str]) -> Scanner {
        Scanner::new(set(sources, MAX_CACHE))
    }

    fn texts(scanner: &mut Scanner, text: &str) -> Vec<String> {
        let mut texts = Vec::new();
        scanner.feed(text.as_bytes(), &mut |found| {
            texts.push(String::from_utf8_lossy(found.text()).into())
        });
        texts
    }

    /// Each hit's pattern, and where in the stream it was complete.
    fn hits(scanner: &mut Scanner, bytes: &[u8], size: usize) -> Vec<(usize, usize)> {
        let mut hits = Vec::new();
        for (index, chunk) in bytes.chunks(size).enumerate() {
            scanner.feed(chunk, &mut |found| {
                assert!(!found.text().is_empty());
                hits.push((found.pattern, index * size + found.consumed));
            });
        }
        hits
    }

    #[test]
    fn a_prompt_fires_with_its_last_byte_and_only_once() {
        let mut scanner = scanner(&["login: ", "# $"]);
        assert!(texts(&mut scanner, "login:").is_empty());
        assert_eq!(texts(&mut scanner, " "), ["login: "]);
        assert!(texts(&mut scanner, "login: \r\n").is_empty());
        assert_eq!(texts(&mut scanner, "login: # "), ["login: ", "# "]);
    }

    #[test]
    fn a_hit_has_the_whole_match_its_line_and_its_place() {
        let mut seen = Vec::new();
        scanner(&["x", r"code \d+"]).feed(b"a\n\x1b[31mbad co\0\x1b[mde 42!\nb", &mut |found| {
            seen.push((
                found.pattern,
                found.text().to_vec(),
                found.line.to_vec(),
                found.consumed,
            ));
        });
        assert_eq!(
            seen,
            [(1, b"code 42".to_vec(), b"bad code 42!".to_vec(), 21)]
        );
    }

    #[test]
    fn cr_and_lf_both_end_a_line() {
        assert_eq!(
            texts(
                &mut scanner(&["^ok$", r"a\sb"]),
                "ok\rnok\nokay\r\nok\na\nb"
            ),
            ["ok", "ok"]
        );
    }

    #[test]
    fn a_word_boundary_waits_for_the_next_byte() {
        assert_eq!(
            hits(&mut scanner(&[r"\bERR\b"]), b"ERROR\nERR 1\nERR\n", 1),
            [(0, 9), (0, 15)]
        );
    }

    #[test]
    fn unicode_and_raw_bytes_both_match() {
        assert_eq!(
            hits(&mut scanner(&["(?i)É", r"(?-u:\xff)"]), b"\xff\xc3\xa9", 1),
            [(1, 1), (0, 3)]
        );
    }

    #[test]
    fn a_reset_forgets_the_line() {
        let mut scanner = scanner(&["ab", "^b"]);
        texts(&mut scanner, "a\x1b[");
        scanner.reset();
        assert_eq!(texts(&mut scanner, "b"), ["b"]);
    }

    #[test]
    fn an_empty_set_finds_nothing() {
        assert!(texts(&mut scanner(&[]), "text\nmore").is_empty());
    }

    #[test]
    fn an_endless_line_is_bounded_and_fires_again_only_on_later_text() {
        for offset in 0..8 {
            let line = [
                "x".repeat(2 * WINDOW - offset),
                "panic".into(),
                "x".repeat(3 * WINDOW),
            ]
            .concat()
            .repeat(3);
            for size in [1, usize::MAX] {
                let mut scanner = scanner(&["panic.*", "^x"]);
                let patterns: Vec<_> = hits(&mut scanner, line.as_bytes(), size)
                    .iter()
                    .map(|hit| hit.0)
                    .collect();
                assert_eq!(patterns, [1, 0, 0, 0]);
                assert!(scanner.line.len() <= 2 * WINDOW);
            }
        }
    }

    #[test]
    fn scanners_keep_their_place_when_the_shared_cache_is_cleared() {
        let sources = ["a[ab]{6}c", r"bbc\b"];
        let bytes: Vec<_> = noise(0, 3000)
            .iter()
            .map(|byte| b"aaaaaabbbbbbcc \n"[usize::from(byte % 16)])
            .collect();
        let expected = hits(&mut scanner(&sources), &bytes, 1).len();
        let small = set(&sources, 0);
        let (mut one, mut other) = (Scanner::new(small.clone()), Scanner::new(small.clone()));
        let mut count = 0;
        for chunk in bytes.chunks(3) {
            one.feed(chunk, &mut |_| {
                count += 1;
                other.feed(b"ab\n", &mut |_| {});
            });
            other.feed(b"abba\nab", &mut |_| {});
        }
        assert!(expected > 20 && small.cache.borrow().clear_count() > 100);
        assert_eq!(count, expected);
    }

    #[test]
    fn a_hundred_patterns_take_single_bytes_without_starting_over() {
        let sources: Vec<_> = (0..100).map(|n| format!(r"fault {n}: \w+.*!")).collect();
        let mut scanner = scanner(&sources.iter().map(String::as_str).collect::<Vec<_>>());
        let line = "fault 7 ".repeat(20_000) + "fault 73: fan!";
        assert_eq!(hits(&mut scanner, line.as_bytes(), 1), [(73, line.len())]);
        assert_eq!(scanner.state.map(|(_, clears)| clears), Some(0));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn hits_do_not_depend_on_chunks(bytes in stream(), size in 1..9usize) {
            let set = set(&["login: ", "^lqk", "é.*n", "[a-z]+ of"], MAX_CACHE);
            let [cut, whole] = [size, usize::MAX].map(|size| hits(&mut Scanner::new(set.clone()), &bytes, size));
            prop_assert_eq!(cut, whole);
        }
    }
}

//! Reads a port's output as text, and waits for a pattern in it.

use std::rc::Rc;

use crate::port::{Cursor, Next, Outcome, Port, Role};
use crate::text::{Decoder, Pattern, PatternSet, Scanner};

/// With this much waiting, the other ports get their turn before each piece.
const FLOOD: u64 = 4 << 10;
const FAR_BEHIND: u64 = 256 << 10;

/// A port's output from now on, in UTF-8 where its encoding is known.
pub struct Output {
    cursor: Cursor,
    decoder: Option<Decoder>,
    raw: Vec<u8>,
}

impl Output {
    pub fn new(port: &Rc<Port>) -> Self {
        Self {
            cursor: port.cursor(Role::Scanner),
            decoder: Decoder::joining(port.config().encoding, port.speaks_utf8()),
            raw: Vec::new(),
        }
    }

    /// Whether so much waits that it must not be put off any further.
    pub fn is_far_behind(&self) -> bool {
        self.cursor.lag() > FAR_BEHIND
    }

    /// Waits for something to read, and appends it to `text` if it is data.
    pub async fn next(&mut self, text: &mut Vec<u8>) -> Next {
        if self.cursor.lag() > FLOOD {
            tokio::task::yield_now().await;
        }
        tokio::task::consume_budget().await;
        let Some(decoder) = &mut self.decoder else {
            return self.cursor.next(text).await;
        };
        self.raw.clear();
        let next = self.cursor.next(&mut self.raw).await;
        decoder.decode(&self.raw, text);
        next
    }
}

/// Each `expect` goes on from where the last one matched.
pub struct Expecter {
    output: Output,
    unmatched: Vec<u8>,
}

impl Expecter {
    pub fn new(port: &Rc<Port>) -> Self {
        Self {
            output: Output::new(port),
            unmatched: Vec::new(),
        }
    }

    pub async fn expect(&mut self, pattern: &Pattern) -> Outcome {
        let mut scanner = scanner(pattern)?;
        loop {
            if let Some(end) = first_match(&mut scanner, &self.unmatched) {
                self.unmatched.drain(..end);
                return Ok(());
            }
            self.unmatched.clear();
            if let Next::Skipped(_) = self.output.next(&mut self.unmatched).await {
                scanner.reset();
            }
        }
    }
}

fn scanner(pattern: &Pattern) -> Result<Scanner, String> {
    let set = PatternSet::new(std::slice::from_ref(pattern))?;
    Ok(Scanner::new(Rc::new(set)))
}

/// Feeds `text`, and returns how much of it the first match took.
pub fn first_match(scanner: &mut Scanner, text: &[u8]) -> Option<usize> {
    let mut end = None;
    scanner.feed(text, &mut |found| end = end.or(Some(found.consumed)));
    end
}

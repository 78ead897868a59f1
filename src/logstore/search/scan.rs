//! Picks the hits of one port's log, and the lines around them.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use super::page::{Page, Unfinished};
use crate::logstore::record::Stamp;
use crate::logstore::stretch::{Span, Stretch};
use crate::text::Finder;

/// A follower is shown a line with no end, such as a prompt, once it has stood for this long.
const STANDING: Duration = Duration::from_secs(2);

pub struct Terms {
    pub finder: Finder,
    pub span: Span,
    /// Lines to show before and after each hit.
    pub context: usize,
    pub follow: bool,
}

pub struct Line {
    pub stamp: Stamp,
    pub text: Vec<u8>,
    pub is_event: bool,
    pub is_hit: bool,
    /// Whether the port's line before this one is not shown.
    pub follows_a_skip: bool,
}

pub struct Scan {
    stretch: Stretch,
    rest: Unfinished,
    last_read: Instant,
    reached: Stamp,
    ready: VecDeque<Line>,
    /// The latest lines that are not shown, unless a hit follows soon.
    before: VecDeque<Line>,
    /// How many more lines the last hit's context has.
    after: usize,
    has_skipped: bool,
}

impl Scan {
    pub fn new(stretch: Stretch) -> Self {
        Self {
            stretch,
            rest: Unfinished::default(),
            last_read: Instant::now(),
            reached: Stamp::FIRST,
            ready: VecDeque::new(),
            before: VecDeque::new(),
            after: 0,
            has_skipped: true,
        }
    }

    pub fn take(&mut self) -> Option<Line> {
        self.ready.pop_front()
    }

    /// The earliest time of a line that is yet to be taken.
    pub fn horizon(&self) -> Stamp {
        let first = self.ready.front().or(self.before.front());
        first.map_or(self.reached, |line| line.stamp)
    }

    /// Goes through a piece of the log, and tells whether there is more to take or to read.
    pub fn advance(
        &mut self,
        (piece, page): &mut (Vec<u8>, Page),
        terms: &Terms,
    ) -> io::Result<bool> {
        page.clear();
        let has_read = self.stretch.read(piece)?;
        if has_read {
            let only = (terms.context == 0).then_some(&terms.finder);
            page.add_records(piece, &mut self.rest, only);
            self.last_read = Instant::now();
        } else if !terms.follow {
            page.finish(&mut self.rest);
        } else if self.last_read.elapsed() >= STANDING {
            page.preview(&mut self.rest);
        }
        self.pick(page, terms);
        Ok(has_read || !self.ready.is_empty())
    }

    fn pick(&mut self, page: &Page, terms: &Terms) {
        let mut next = 0;
        for start in terms.finder.lines_in(&page.text) {
            let index = page.entries.partition_point(|entry| entry.start < start);
            if terms.span.has(page.entries[index].stamp) {
                self.pass(page, next..index, terms.context);
                let first = self.ready.len();
                self.ready.append(&mut self.before);
                self.ready.push_back(line(page, index, true));
                self.ready[first].follows_a_skip = std::mem::take(&mut self.has_skipped);
                (self.after, next) = (terms.context, index + 1);
            }
        }
        self.pass(page, next..page.entries.len(), terms.context);
        self.reached = page.entries.last().map_or(self.reached, |last| last.stamp);
    }

    /// Takes note of lines that are no hits.
    fn pass(&mut self, page: &Page, mut lines: std::ops::Range<usize>, context: usize) {
        let other = |index| line(page, index, false);
        let after = self.after.min(lines.len());
        self.ready.extend(lines.by_ref().take(after).map(other));
        self.after -= after;
        self.has_skipped |= self.before.len() + lines.len() > context;
        self.before
            .extend(lines.rev().take(context).rev().map(other));
        self.before
            .drain(..self.before.len().saturating_sub(context));
    }
}

fn line(page: &Page, index: usize, is_hit: bool) -> Line {
    Line {
        stamp: page.entries[index].stamp,
        text: page.line(index).to_vec(),
        is_event: page.entries[index].is_event,
        is_hit,
        follows_a_skip: false,
    }
}

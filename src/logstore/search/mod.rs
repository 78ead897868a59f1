//! Searches many ports' logs, and merges what it finds by time.
//!
//! `page` turns a piece of a log into lines, `scan` picks one port's hits and their context,
//! and `listing` prints them.

mod listing;
mod page;
mod scan;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::files::log_files;
use super::record::Stamp;
use super::stretch::Stretch;
use listing::Listing;
pub use listing::Style;
use page::Page;
use scan::Scan;
pub use scan::Terms;

/// One call of `read` ends after this many pieces of logs, or this much to print.
const PIECES: usize = 32;
const PRINTED: usize = 64 << 10;

pub struct Search {
    dir: PathBuf,
    terms: Terms,
    /// A scan is there once its port's log has been opened.
    ports: Vec<(String, Option<Scan>)>,
    /// The ports that have more, by the earliest time that they can still show.
    turns: BinaryHeap<Reverse<(Stamp, usize)>>,
    /// A piece of a log and its lines. All ports share them, which keeps the memory flat.
    buffers: (Vec<u8>, Page),
    listing: Listing,
    raw_ports: Vec<String>,
    /// The highest number of each port's files, from one listing for all.
    highest: HashMap<String, u32>,
}

impl Search {
    pub fn new(dir: &Path, ports: Vec<String>, terms: Terms, style: Style) -> Self {
        let mut highest = HashMap::new();
        for (_, port, number) in log_files(dir).filter(|(_, _, number)| *number > 0) {
            let known = highest.entry(port).or_insert(number);
            *known = number.max(*known);
        }
        Self {
            dir: dir.to_owned(),
            listing: Listing::new(style, &ports, terms.context > 0),
            terms,
            ports: ports.into_iter().map(|name| (name, None)).collect(),
            turns: BinaryHeap::new(),
            buffers: Default::default(),
            raw_ports: Vec::new(),
            highest,
        }
    }

    pub fn has_found(&self) -> bool {
        self.listing.has_begun()
    }

    /// The ports met since the last call whose output is in a raw file, and so is not searched.
    pub fn take_raw_ports(&mut self) -> Vec<String> {
        std::mem::take(&mut self.raw_ports)
    }

    /// Appends a bounded piece, which may be empty, and tells whether more is there already.
    pub fn read(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        if self.turns.is_empty() {
            let all = 0..self.ports.len();
            self.turns.extend(all.map(|at| Reverse((Stamp::FIRST, at))));
        }
        let mut pieces = 0;
        while pieces < PIECES
            && out.len() < PRINTED
            && let Some(Reverse((_, at))) = self.turns.pop()
        {
            let (name, scan) = &mut self.ports[at];
            let scan = match scan {
                Some(scan) => scan,
                None => match Stretch::open(
                    &self.dir,
                    name,
                    self.terms.span,
                    self.terms.follow,
                    Some(self.highest.get(name).copied().unwrap_or(0)),
                ) {
                    Ok(stretch) => {
                        self.raw_ports
                            .extend(stretch.is_raw().then(|| name.clone()));
                        scan.insert(Scan::new(stretch))
                    }
                    Err(error) if error.kind() == ErrorKind::NotFound => continue,
                    Err(error) => return Err(error),
                },
            };
            let has_more = match scan.take() {
                Some(line) => {
                    self.listing.print(name, &line, &self.terms.finder, out);
                    true
                }
                None => {
                    pieces += 1;
                    scan.advance(&mut self.buffers, &self.terms)?
                }
            };
            self.turns
                .extend(has_more.then(|| Reverse((scan.horizon(), at))));
        }
        Ok(!self.turns.is_empty())
    }
}

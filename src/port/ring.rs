//! A port's recent output, with a side index of times and events, and a cursor for each reader.

use std::collections::VecDeque;
use std::rc::Rc;
use std::task::Waker;
use std::time::{Duration, SystemTime};

use super::event::Event;

/// How far a client may fall behind.
pub const MAX_LAG: u64 = 4 << 20;
/// Beyond that, room for the read that was under way.
const MAX_KEPT: u64 = MAX_LAG + (128 << 10);
const MAX_EVENTS: usize = 4096;
/// The recorder is woken ahead of its timer once this much waits for it.
const RECORDER_BYTES: u64 = 64 << 10;
const RECORDER_EVENTS: u64 = 256;
/// Sizes of the ring: for a port that has said little, and for one that is busy at 115200 baud.
const SMALL: usize = 512;
const USUAL: usize = 5 << 10;
/// Offsets start here, which leaves room to put an earlier run's output before them.
const ORIGIN: u64 = 1 << 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The device is not read faster than the fastest of these reads.
    Client,
    /// A client that a line with flow control waits for without limit.
    LosslessClient,
    Scanner,
    /// It takes its output in batches, and has the times of arrival.
    Recorder,
}

/// What a cursor met next.
#[derive(Debug, PartialEq)]
pub enum Next {
    /// It was handed to the caller's function.
    Data,
    Event(Rc<Event>, SystemTime),
    Skipped(u64),
    Nothing,
}

struct Entry {
    offset: u64,
    time: SystemTime,
    event: Rc<Event>,
}

struct Reader {
    role: Role,
    offset: u64,
    /// The number of its next event.
    event: u64,
    /// A loss of the device that left the index before this reader came to it.
    missed: Option<(Rc<Event>, SystemTime)>,
    waker: Option<Waker>,
}

pub struct Ring {
    bytes: VecDeque<u8>,
    start: u64,
    events: VecDeque<Entry>,
    first_event: u64,
    /// When the bytes from each offset on arrived. The recorder takes these as it goes.
    times: VecDeque<(u64, SystemTime)>,
    readers: Vec<Option<Reader>>,
    /// How much is kept for a replay, after every reader has had it.
    pub scrollback: u64,
    continues_another: bool,
}

impl Ring {
    pub fn new(scrollback: u64) -> Self {
        Self {
            bytes: VecDeque::new(),
            start: ORIGIN,
            events: VecDeque::new(),
            first_event: 0,
            times: VecDeque::new(),
            readers: Vec::new(),
            scrollback,
            continues_another: false,
        }
    }

    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    fn next_event(&self) -> u64 {
        self.first_event + self.events.len() as u64
    }

    fn readers(&self) -> impl Iterator<Item = &Reader> {
        self.readers.iter().flatten()
    }

    /// Adds a reader at the present, and returns its slot.
    pub fn join(&mut self, role: Role) -> usize {
        let free = self.readers.iter().position(Option::is_none);
        let slot = free.unwrap_or_else(|| {
            self.readers.reserve_exact(1);
            self.readers.push(None);
            self.readers.len() - 1
        });
        self.readers[slot] = Some(Reader {
            role,
            offset: self.end(),
            event: self.next_event(),
            missed: None,
            waker: None,
        });
        slot
    }

    pub fn leave(&mut self, slot: usize) {
        self.readers[slot] = None;
        self.shrink();
    }

    pub fn set_waker(&mut self, slot: usize, waker: &Waker) {
        if let Some(reader) = &mut self.readers[slot]
            && !reader.waker.as_ref().is_some_and(|w| w.will_wake(waker))
        {
            reader.waker = Some(waker.clone());
        }
    }

    /// Puts an earlier run's output into the scrollback of a ring that has dropped nothing yet.
    pub fn prepend(&mut self, earlier: &[u8]) {
        if self.start == ORIGIN && !self.continues_another {
            self.start -= earlier.len() as u64;
            self.bytes = earlier.iter().chain(&self.bytes).copied().collect();
        }
    }

    /// The offset and the bytes of what is still needed, or of the last `limit` bytes of that.
    pub fn needed(&mut self, limit: u64) -> (u64, Vec<u8>) {
        self.trim(0);
        let bytes = self.latest(limit);
        (self.end() - bytes.len() as u64, bytes)
    }

    /// Becomes the ring that `needed` came from. Nothing has been pushed yet.
    pub fn continue_from(&mut self, start: u64, bytes: Vec<u8>) {
        (self.start, self.bytes, self.continues_another) = (start, bytes.into(), true);
        let end = self.end();
        self.readers
            .iter_mut()
            .flatten()
            .for_each(|reader| reader.offset = end);
    }

    pub fn has_loss_ahead(&self, slot: usize) -> bool {
        self.readers[slot].as_ref().is_some_and(|reader| {
            let mut ahead = self
                .events
                .iter()
                .skip((reader.event - self.first_event) as usize);
            let is_loss =
                |entry: &Entry| matches!(*entry.event, Event::DeviceDown(_) | Event::Overflow);
            reader.missed.is_some() || ahead.any(is_loss)
        })
    }

    pub fn push(&mut self, bytes: &[u8], now: SystemTime) {
        let (end, next_event) = (self.end(), self.next_event());
        let is_new_time = |&(_, last): &(u64, SystemTime)| {
            !now.duration_since(last)
                .is_ok_and(|gap| gap < Duration::from_millis(1))
        };
        if self.times.back().is_none_or(is_new_time) {
            self.times.push_back((end, now));
        }
        self.trim(bytes.len() as u64);
        let needed = self.bytes.len() + bytes.len();
        if needed > self.bytes.capacity() {
            // Doubling would waste half, and many small steps would leave the heap full of holes.
            let capacity = match needed {
                ..=SMALL => SMALL,
                _ if needed <= USUAL => USUAL,
                _ => needed + needed / 4,
            };
            self.bytes.reserve_exact(capacity - self.bytes.len());
        }
        self.bytes.extend(bytes);
        self.wake(end, next_event);
    }

    pub fn push_event(&mut self, event: Event, time: SystemTime) {
        let (offset, next_event) = (self.end(), self.next_event());
        let wanted = self.readers().map(|reader| reader.event).min();
        while self.events.len() >= MAX_EVENTS || self.first_event < wanted.unwrap_or(next_event) {
            self.drop_event();
        }
        let event = Rc::new(event);
        self.events.push_back(Entry {
            offset,
            time,
            event,
        });
        self.wake(offset, next_event);
    }

    fn drop_event(&mut self) {
        let dropped = self.events.pop_front();
        self.first_event += 1;
        let loss = dropped.filter(|entry| matches!(*entry.event, Event::DeviceDown(_)));
        for reader in self.readers.iter_mut().flatten() {
            if reader.event < self.first_event {
                reader.event = self.first_event;
                let loss = loss.as_ref().map(|entry| (entry.event.clone(), entry.time));
                reader.missed = loss.or(reader.missed.take());
            }
        }
    }

    /// Wakes the readers after a push, given where the ring ended before it.
    fn wake(&self, old_end: u64, old_next_event: u64) {
        for reader in self.readers() {
            let is_due = reader.role != Role::Recorder
                || (reader.offset, reader.event) == (old_end, old_next_event)
                || self.is_much_for(reader);
            if let (true, Some(waker)) = (is_due, &reader.waker) {
                waker.wake_by_ref();
            }
        }
    }

    fn is_much_for(&self, reader: &Reader) -> bool {
        self.end() - reader.offset >= RECORDER_BYTES
            || self.next_event() - reader.event >= RECORDER_EVENTS
    }

    /// Drops what nobody needs, and what there will be no room for once `coming` bytes are added.
    fn trim(&mut self, coming: u64) {
        let end = self.end();
        let replayed = end.saturating_sub(self.scrollback);
        let needed = self.readers().map(|r| r.offset).fold(replayed, u64::min);
        let start = needed.max(end + coming - MAX_KEPT).clamp(self.start, end);
        self.bytes.drain(..(start - self.start) as usize);
        self.start = start;
        while self
            .times
            .get(1)
            .is_some_and(|&(offset, _)| offset <= start)
        {
            self.times.pop_front();
        }
    }

    /// Gives back the memory that a lagging reader took.
    fn shrink(&mut self) {
        let ordinary = (2 * self.scrollback + 4 * RECORDER_BYTES) as usize;
        if self.bytes.capacity() > ordinary {
            self.trim(0);
            if self.bytes.len() < self.bytes.capacity() / 4 {
                self.bytes.shrink_to_fit();
            }
        }
    }

    /// Whether it has more memory than steady output at a usual rate would need.
    pub fn is_swollen(&self) -> bool {
        self.bytes.capacity() > USUAL.max(2 * self.scrollback as usize)
    }

    /// Gives back what a burst took, as far as every reader has had it. Returns whether it did.
    pub fn settle(&mut self) -> bool {
        self.trim(0);
        let is_over = self.is_swollen() && self.bytes.len() <= self.bytes.capacity() / 2;
        if is_over {
            // A new buffer, so that the old one leaves no small rest in the middle of the heap.
            self.bytes = self.bytes.iter().copied().collect();
            self.times.shrink_to_fit();
            self.events.shrink_to_fit();
        }
        is_over
    }

    /// Moves a reader over the next event, or over at most `limit` bytes, which go to `take`.
    pub fn read(&mut self, slot: usize, limit: usize, take: impl FnOnce(&[u8])) -> Next {
        let end = self.end();
        let Some(reader) = &mut self.readers[slot] else {
            return Next::Nothing;
        };
        if let Some((event, time)) = reader.missed.take() {
            return Next::Event(event, time);
        }
        if reader.offset < self.start {
            let skipped = self.start - std::mem::replace(&mut reader.offset, self.start);
            return Next::Skipped(skipped);
        }
        let entry = self.events.get((reader.event - self.first_event) as usize);
        if let Some(entry) = entry.filter(|entry| entry.offset <= reader.offset) {
            reader.event += 1;
            return Next::Event(entry.event.clone(), entry.time);
        }
        let until = entry.map_or(end, |entry| entry.offset);
        let count = limit.min((until - reader.offset) as usize);
        if count == 0 {
            return Next::Nothing;
        }
        let (at, (front, back)) = (
            (reader.offset - self.start) as usize,
            self.bytes.as_slices(),
        );
        let run = match at.checked_sub(front.len()) {
            Some(at) => &back[at..],
            None => &front[at..],
        };
        let run = &run[..count.min(run.len())];
        take(run);
        reader.offset += run.len() as u64;
        if reader.offset == end {
            self.shrink();
        }
        Next::Data
    }

    /// Takes the times of arrival that fall before the reader's place, counted from `from`.
    pub fn take_times(
        &mut self,
        slot: usize,
        count: usize,
        mut take: impl FnMut(usize, SystemTime),
    ) {
        let until = self.offset(slot);
        let from = until - count as u64;
        while let Some((offset, time)) = self.times.pop_front_if(|(offset, _)| *offset < until) {
            take(offset.saturating_sub(from) as usize, time);
        }
    }

    pub fn offset(&self, slot: usize) -> u64 {
        self.readers[slot].as_ref().map_or(self.end(), |r| r.offset)
    }

    /// How many bytes wait for a reader.
    pub fn lag(&self, slot: usize) -> u64 {
        self.end() - self.offset(slot)
    }

    /// How many of those are gone already.
    pub fn overrun(&self, slot: usize) -> u64 {
        self.start.saturating_sub(self.offset(slot))
    }

    /// `None` if nothing waits for the recorder; else whether it is too much to let wait.
    pub fn backlog(&self, slot: usize) -> Option<bool> {
        let reader = self.readers[slot].as_ref()?;
        ((reader.offset, reader.event) != (self.end(), self.next_event()))
            .then(|| self.is_much_for(reader))
    }

    /// Moves a reader past all the bytes that wait for it. It still gets the events.
    pub fn skip_to_end(&mut self, slot: usize) {
        self.move_to(slot, self.end());
    }

    /// Moves a reader back, as far as the bytes are still there.
    pub fn rewind(&mut self, slot: usize, count: u64) {
        self.move_to(slot, self.start.max(self.offset(slot) - count));
    }

    pub fn move_to(&mut self, slot: usize, offset: u64) {
        if let Some(reader) = &mut self.readers[slot] {
            reader.offset = offset;
        }
    }

    /// At most the last `count` bytes.
    pub fn latest(&self, count: u64) -> Vec<u8> {
        let from = self.bytes.len().saturating_sub(count as usize);
        self.bytes.range(from..).copied().collect()
    }

    /// The scrollback that ends at a reader's place. If it is full, it starts with a whole line.
    pub fn before(&self, slot: usize) -> Vec<u8> {
        let until = self.offset(slot).saturating_sub(self.start);
        let from = until.saturating_sub(self.scrollback);
        let mut bytes: Vec<u8> = self
            .bytes
            .range(from as usize..until as usize)
            .copied()
            .collect();
        if until >= self.scrollback {
            bytes.drain(..memchr::memchr(b'\n', &bytes).map_or(0, |at| at + 1));
        }
        bytes
    }

    /// If even the fastest client is as far behind as it may be: its place, and whether
    /// any client that has lost nothing is lossless.
    pub fn congestion(&self) -> Option<(u64, bool)> {
        if (self.bytes.len() as u64) < MAX_LAG {
            return None;
        }
        let is_client = |r: &&Reader| matches!(r.role, Role::Client | Role::LosslessClient);
        let fastest = self.readers().filter(is_client).map(|r| r.offset).max()?;
        let mut whole = self.readers().filter(|r| r.offset >= self.start);
        let lossless = whole.any(|r| r.role == Role::LosslessClient);
        (self.end() - fastest >= MAX_LAG).then_some((fastest, lossless))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: SystemTime = SystemTime::UNIX_EPOCH;

    /// All that waits, with events and gaps in brackets.
    fn transcript(ring: &mut Ring, slot: usize) -> String {
        let mut text = String::new();
        loop {
            match ring.read(slot, 1 << 20, |run| text += &String::from_utf8_lossy(run)) {
                Next::Data => {}
                Next::Event(event, _) => text += &format!("[{event}]"),
                Next::Skipped(count) => text += &format!("[skipped {count}]"),
                Next::Nothing => return text,
            }
        }
    }

    #[test]
    fn each_reader_meets_an_event_at_its_place_in_the_stream() {
        let mut ring = Ring::new(2);
        let early = ring.join(Role::Client);
        ring.push(b"one", NOW);
        let late = ring.join(Role::Client);
        ring.push_event(Event::DeviceBreak, NOW);
        ring.push(b"two", NOW);
        assert_eq!(ring.before(late), b"ne");
        assert_eq!(transcript(&mut ring, late), "[break from the device]two");
        assert_eq!(
            transcript(&mut ring, early),
            "one[break from the device]two"
        );
    }

    #[test]
    fn a_stalled_reader_is_told_what_it_lost_and_its_memory_is_given_back() {
        let mut ring = Ring::new(4096);
        let (stalled, fast) = (ring.join(Role::Client), ring.join(Role::Client));
        for _ in 0..200 {
            ring.push(&[b'x'; 64 << 10], NOW);
            assert_eq!(transcript(&mut ring, fast).len(), 64 << 10);
            assert_eq!(ring.congestion(), None);
        }
        assert!(ring.bytes.capacity() < 6 << 20);
        let lost = 200 * (64 << 10) - MAX_KEPT;
        let expected = format!("[skipped {lost}]{}", "x".repeat(MAX_KEPT as usize));
        assert!(transcript(&mut ring, stalled) == expected);
        assert!(ring.bytes.capacity() < 64 << 10);
    }

    #[test]
    fn the_loss_of_a_device_outlasts_a_flood_of_events() {
        let mut ring = Ring::new(0);
        let slot = ring.join(Role::Client);
        ring.push_event(Event::DeviceDown("gone".into()), NOW);
        for _ in 0..2 * MAX_EVENTS {
            ring.push_event(Event::DeviceBreak, NOW);
        }
        assert_eq!(ring.events.len(), MAX_EVENTS);
        assert!(transcript(&mut ring, slot).starts_with("[device down: gone]"));
    }
}

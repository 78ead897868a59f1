//! The model of a port's screen. It is a reader of the ring, made when the device begins to draw.
//!
//! Whoever needs it moves it on, a slice at a time, so that no output can hold other ports up.

use super::client::Client;
use super::parts::Port;
use super::ring::{Next, Role};
use crate::proto::Window;
use crate::text::{Query, Screen, Size};

/// In the cells of `Screen::feed`: about a quarter of a millisecond.
const SLICE: usize = 64 << 10;
const PIECE: usize = 128;
/// A new model starts this far before the output that drew, for the text that was there already.
const LEAD: u64 = 4 << 10;

impl From<Window> for Size {
    fn from(window: Window) -> Self {
        Self {
            cols: window.cols.into(),
            rows: window.rows.into(),
        }
    }
}

impl Port {
    /// After these bytes were put into the ring.
    pub(super) fn look_for_drawing(&self, bytes: &[u8]) {
        let display = &mut *self.output.display.borrow_mut();
        if display.detector.finds_drawing(bytes) && display.model.is_none() {
            let mut ring = self.output.ring.borrow_mut();
            let slot = ring.join(Role::Scanner);
            ring.rewind(slot, bytes.len() as u64 + LEAD);
            display.model = Some(Box::new((self.blank_screen(), slot)));
        }
    }

    fn blank_screen(&self) -> Screen {
        let of_any = || self.clients().iter().find_map(|client| client.window.get());
        let window = self.typist_window().or_else(of_any).map(Size::from);
        Screen::new(window, self.config().encoding, self.speaks_utf8())
    }

    fn typist_window(&self) -> Option<Window> {
        self.typist()?.window.get()
    }

    /// Whether the device has a screen drawn, rather than printing lines.
    pub fn is_drawn(&self) -> bool {
        self.output.display.borrow().model.is_some()
    }

    /// Moves the model on by a slice. Returns its place in the output, and whether that is the end.
    pub(super) fn advance_screen(&self) -> Option<(u64, bool)> {
        let mut display = self.output.display.borrow_mut();
        let (screen, slot) = &mut **display.model.as_mut()?;
        let (slot, mut work) = (*slot, 0);
        self.typist_window()
            .inspect(|&window| screen.fit(window.into()));
        let mut ring = self.output.ring.borrow_mut();
        while work < SLICE {
            match ring.read(slot, PIECE, |bytes| work += screen.feed(bytes)) {
                Next::Nothing => break,
                Next::Skipped(_) => *screen = self.blank_screen(),
                Next::Data | Next::Event(..) => {}
            }
        }
        let has_caught_up = ring.lag(slot) == 0;
        if has_caught_up && screen.is_over() {
            ring.leave(slot);
            display.model = None;
            return None;
        }
        Some((ring.offset(slot), has_caught_up))
    }

    /// Gives `look` the model as it stands, or else a screen of the latest lines.
    pub(super) fn with_screen<T>(&self, look: impl FnOnce(&Screen) -> T) -> T {
        if let Some(model) = &self.output.display.borrow().model {
            return look(&model.0);
        }
        let (mut screen, mut work) = (self.blank_screen(), 0);
        let recent = self.output.ring.borrow().latest(4 * LEAD);
        for piece in recent.chunks(PIECE) {
            if work < 16 * SLICE {
                work += screen.feed(piece);
            }
        }
        look(&screen)
    }

    /// Gives `look` the screen, once that has all that the device has printed so far.
    pub async fn screen<T>(&self, look: impl FnOnce(&Screen) -> T) -> T {
        let end = self.output.ring.borrow().end();
        while self.advance_screen().is_some_and(|(place, _)| place < end) {
            tokio::task::yield_now().await;
        }
        self.with_screen(look)
    }

    /// Whether the query at this place in the output has had its answer.
    pub fn is_answered(&self, query: Query, place: u64) -> bool {
        let display = self.output.display.borrow();
        display
            .answered
            .as_ref()
            .is_some_and(|last| last[query as usize] >= place)
    }

    pub fn note_answer(&self, query: Query, place: u64) {
        let mut display = self.output.display.borrow_mut();
        let last = &mut display.answered.get_or_insert_default()[query as usize];
        *last = place.max(*last);
    }

    /// Whether another client's terminal is the one whose answers the device should get.
    pub fn prefers_another_terminal(&self, to: &Client) -> bool {
        let is_other = |typist: &Client| typist.id() != to.id() && self.may_type(typist);
        self.typist().is_some_and(|typist| is_other(&typist))
    }
}

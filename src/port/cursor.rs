//! One reader's place in a port's output.

use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::SystemTime;

use super::parts::Port;
use super::ring::{MAX_LAG, Next, Role};
use crate::text::Screen;

/// How much output is kept on a port whose clients may come back for it.
pub(super) const KEPT_FOR_RETURN: u64 = 256 << 10;

/// A place in a port's output, for a client to come back to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub run: u64,
    pub offset: u64,
}

pub struct Cursor {
    port: Rc<Port>,
    slot: usize,
}

impl Port {
    /// A cursor at the present.
    pub fn cursor(self: &Rc<Self>, role: Role) -> Cursor {
        Cursor {
            port: self.clone(),
            slot: self.output.ring.borrow_mut().join(role),
        }
    }
}

impl Cursor {
    /// Has this task woken when there is more.
    pub fn register(&self, cx: &Context<'_>) {
        self.port
            .output
            .ring
            .borrow_mut()
            .set_waker(self.slot, cx.waker());
    }

    /// Moves over the next event, or at most `limit` bytes. `take` must leave the port alone.
    pub fn read(&self, limit: usize, take: impl FnOnce(&[u8])) -> Next {
        self.wake_a_paused_device();
        self.port
            .output
            .ring
            .borrow_mut()
            .read(self.slot, limit, take)
    }

    /// Waits for something to read, and appends it to `bytes` if it is data.
    pub async fn next(&self, bytes: &mut Vec<u8>) -> Next {
        poll_fn(|cx| {
            self.register(cx);
            match self.read(4 << 10, |run| bytes.extend_from_slice(run)) {
                Next::Nothing => Poll::Pending,
                next => Poll::Ready(next),
            }
        })
        .await
    }

    /// For the recorder: when the last `count` bytes that it read arrived, by their position.
    pub fn take_times(&self, count: usize, take: impl FnMut(usize, SystemTime)) {
        self.port
            .output
            .ring
            .borrow_mut()
            .take_times(self.slot, count, take);
    }

    /// `None` if nothing waits, else whether it is too much for a recorder to let wait.
    pub fn backlog(&self) -> Option<bool> {
        self.port.output.ring.borrow().backlog(self.slot)
    }

    /// For the recorder: whether `settle` may have memory to give back.
    pub fn is_swollen(&self) -> bool {
        self.port.output.ring.borrow().is_swollen()
    }

    pub fn settle(&self) -> bool {
        self.port.output.ring.borrow_mut().settle()
    }

    /// Its place in all that the device has printed.
    pub fn place(&self) -> u64 {
        self.port.output.ring.borrow().offset(self.slot)
    }

    /// Its place, less the `held` bytes that it has read and not passed on.
    pub fn bookmark(&self, held: usize) -> Place {
        Place {
            run: self.port.output.run.get(),
            offset: self.place() - held as u64,
        }
    }

    /// Has the port keep enough output for this reader to come back to its place after a while.
    pub fn expect_return(&self) {
        let scrollback = &mut self.port.output.ring.borrow_mut().scrollback;
        *scrollback = KEPT_FOR_RETURN.max(*scrollback);
    }

    /// Goes back to a bookmark. If that is gone, fails with how many bytes lie between, where that is known.
    pub fn go_back_to(&self, place: Place) -> Result<(), Option<u64>> {
        let mut ring = self.port.output.ring.borrow_mut();
        let here = ring.offset(self.slot);
        let distance = here
            .checked_sub(place.offset)
            .filter(|_| place.run == self.port.output.run.get())
            .ok_or(None)?;
        ring.rewind(self.slot, distance);
        if ring.offset(self.slot) == place.offset {
            return Ok(());
        }
        ring.move_to(self.slot, here);
        Err(Some(distance))
    }

    /// Goes to where the last run left this reader. What is gone by now counts as skipped.
    pub fn resume_at(&self, offset: u64) {
        let mut ring = self.port.output.ring.borrow_mut();
        let offset = offset.min(ring.end());
        ring.move_to(self.slot, offset);
    }

    /// Whether it has yet to learn of a loss of the device or of its output.
    pub fn has_loss_ahead(&self) -> bool {
        self.port.output.ring.borrow().has_loss_ahead(self.slot)
    }

    /// Gives `look` the screen, and moves on to where that stands. `None` until the model has come this far.
    pub fn meet_screen<T>(&self, look: impl FnOnce(&Screen) -> T) -> Option<T> {
        let reached = self.port.advance_screen();
        let mut ring = self.port.output.ring.borrow_mut();
        let place = reached.map_or(ring.end(), |(place, _)| place);
        (place >= ring.offset(self.slot)).then(|| ring.move_to(self.slot, place))?;
        drop(ring);
        Some(self.port.with_screen(look))
    }

    pub fn lag(&self) -> u64 {
        self.port.output.ring.borrow().lag(self.slot)
    }

    /// How many bytes the next read will skip.
    pub fn overrun(&self) -> u64 {
        self.port.output.ring.borrow().overrun(self.slot)
    }

    pub fn skip_to_end(&self) {
        self.wake_a_paused_device();
        self.port.output.ring.borrow_mut().skip_to_end(self.slot);
    }

    /// The recent output that this reader has passed, or that came before it joined.
    pub fn scrollback(&self) -> Vec<u8> {
        self.port.output.ring.borrow().before(self.slot)
    }

    fn wake_a_paused_device(&self) {
        if self.lag() >= MAX_LAG {
            self.port.task.wake();
        }
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        self.wake_a_paused_device();
        self.port.output.ring.borrow_mut().leave(self.slot);
    }
}

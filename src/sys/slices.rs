//! Cuts long work on the runtime's thread into slices, between which the consoles get their turn.

use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

const SLICE: Duration = Duration::from_micros(500);

pub struct Slices(Instant);

impl Slices {
    pub fn new() -> Self {
        Self(Instant::now())
    }

    /// Call it after each step. It gives way only if the slice is used up.
    pub async fn pause(&mut self) {
        if self.0.elapsed() >= SLICE {
            tokio::task::yield_now().await;
            self.0 = Instant::now();
        }
    }
}

/// Waits for a turn at work that thousands of ports can have at the same moment, such as opening.
/// Turns go in order, one between two looks for input, so a keystroke does not queue behind them all.
pub async fn take_turn() {
    thread_local!(static TURNS: Rc<Semaphore> = Rc::new(Semaphore::new(1)));
    let turns = TURNS.with(Rc::clone);
    let _turn = turns.acquire().await;
    tokio::task::yield_now().await;
}

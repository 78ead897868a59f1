//! Cuts long work on the runtime's thread into slices, between which the consoles get their turn.

use std::time::{Duration, Instant};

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

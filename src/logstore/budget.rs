//! Bounds the memory of the batches that wait for the disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::batch::{Batch, Mark};

const PORT_LIMIT: usize = 16 << 20;
const TOTAL_LIMIT: usize = 128 << 20;
/// A batch's place in the queue, and the allocator's headers.
const OVERHEAD: usize = 256;

/// The queued bytes of one port, and of all of them.
#[derive(Clone, Default)]
pub struct Budget {
    port: Arc<AtomicUsize>,
    total: Arc<AtomicUsize>,
}

/// A batch's share of the budget, which is given back on drop.
pub struct Reservation {
    budget: Budget,
    size: usize,
}

impl Budget {
    pub fn for_another_port(&self) -> Self {
        Self {
            port: Arc::default(),
            total: Arc::clone(&self.total),
        }
    }

    pub fn reserve(&self, batch: &Batch) -> Option<Reservation> {
        let events = batch.marks.iter().filter_map(|mark| mark.event.as_ref());
        let size = OVERHEAD
            + batch.bytes.capacity()
            + batch.marks.capacity() * size_of::<Mark>()
            + events.map(String::capacity).sum::<usize>();
        let port = self.port.fetch_add(size, Relaxed) + size;
        let total = self.total.fetch_add(size, Relaxed) + size;
        let budget = self.clone();
        let reservation = Reservation { budget, size };
        (port <= PORT_LIMIT && total <= TOTAL_LIMIT).then_some(reservation)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.budget.port.fetch_sub(self.size, Relaxed);
        self.budget.total.fetch_sub(self.size, Relaxed);
    }
}

//! Large buffers go back here once they are empty, so that a burst leaves none with each connection,
//! and a flood need not allocate.

use std::cell::RefCell;

/// A buffer of this size stays with its owner.
const SMALL: usize = 512;
const MAX_SPARES: usize = 4;
const LARGEST_SPARE: usize = 256 << 10;

thread_local!(static SPARES: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) });

/// Before `coming` bytes are added.
pub fn lend(buffer: &mut Vec<u8>, coming: usize) {
    if coming > SMALL && buffer.is_empty() && buffer.capacity() <= SMALL {
        *buffer = SPARES.with_borrow_mut(Vec::pop).unwrap_or_default();
    }
}

/// Empties the buffer, and takes it if it is large.
pub fn take_back(buffer: &mut Vec<u8>) {
    buffer.clear();
    if buffer.capacity() > SMALL {
        let large = std::mem::take(buffer);
        SPARES.with_borrow_mut(|spares| {
            if spares.len() < MAX_SPARES && large.capacity() <= LARGEST_SPARE {
                spares.push(large);
            }
        });
    }
}

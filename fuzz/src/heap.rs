//! Measures how much memory a parser holds.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static FREED: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: each call goes to `System` as it came, and the counter does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        FREED.set(FREED.get().wrapping_add(layout.size()));
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Drops `parser`, and fails if that frees more than `kib`.
#[track_caller]
pub fn assert_holds_at_most<T>(kib: usize, parser: T) {
    let before = FREED.get();
    drop(parser);
    let held = FREED.get().wrapping_sub(before);
    assert!(held <= kib << 10, "it held {held} bytes");
}

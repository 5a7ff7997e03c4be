//! A wrapper around the system allocator that counts allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize, Ordering::Relaxed};

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;
static MADE: AtomicUsize = AtomicUsize::new(0);
static WEIGHING: AtomicBool = AtomicBool::new(false);
static LIVE: AtomicIsize = AtomicIsize::new(0);
static TOTAL: AtomicUsize = AtomicUsize::new(0);

fn count(gained: usize, freed: usize) {
    // An atomic add would slow down whichever benchmarked client allocates more. A separate load
    // and store is exact on one thread, and may undercount slightly on several.
    if gained > 0 {
        MADE.store(MADE.load(Relaxed) + 1, Relaxed);
    }
    if WEIGHING.load(Relaxed) {
        LIVE.fetch_add(gained as isize - freed as isize, Relaxed);
        TOTAL.fetch_add(gained, Relaxed);
    }
}

// SAFETY: every call is passed on to `System` unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(0, layout.size());
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Allocations and reallocations so far.
pub fn made() -> usize {
    MADE.load(Relaxed)
}

/// Returns the bytes in use and the total bytes allocated, both counted from the first call to this function.
#[allow(dead_code, reason = "the benchmark shares this file")]
pub fn weigh() -> (isize, usize) {
    WEIGHING.store(true, Relaxed);
    (LIVE.load(Relaxed), TOTAL.load(Relaxed))
}

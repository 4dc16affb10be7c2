//! A global allocator that counts one thread's calls, and can fail one of them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static FAILING_CALL: Cell<Option<usize>> = const { Cell::new(None) };
}

struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

// SAFETY: it is the system allocator, except that it may report failure.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if FAILING_CALL.get() == Some(CALLS.replace(CALLS.get() + 1)) {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

/// The result of `work` and how many allocations it asked for, of which number `failing` failed.
pub fn watch<R>(failing: Option<usize>, work: impl FnOnce() -> R) -> (R, usize) {
    CALLS.set(0);
    FAILING_CALL.set(failing);
    let result = work();
    FAILING_CALL.set(None);
    (result, CALLS.get())
}

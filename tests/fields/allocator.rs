//! A global allocator that counts one thread's calls, and can fail one of them.

#[cfg(not(tallyrc_allocator))]
use std::alloc::System as Backing;
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;

#[cfg(tallyrc_allocator)]
use tallyrc::Allocator as Backing;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static FAILING_CALL: Cell<Option<usize>> = const { Cell::new(None) };
}

struct Watched;

#[global_allocator]
static ALLOCATOR: Watched = Watched;

// SAFETY: it is the backing allocator, except that it may report failure.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if FAILING_CALL.get() == Some(CALLS.replace(CALLS.get() + 1)) {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's promise.
        unsafe { Backing.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { Backing.dealloc(block, layout) }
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

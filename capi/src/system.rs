//! The C library's allocator, leaving `errno` alone: even a call that succeeds may change it.

use std::alloc::{GlobalAlloc, Layout, System};

/// Runs `work`, and puts `errno` back afterwards. Callbacks do not belong in `work`.
pub(crate) fn keeping_errno<R>(work: impl FnOnce() -> R) -> R {
    let before = errno::errno();
    (work(), errno::set_errno(before)).0
}

struct Discreet;

/// `capi/install` hides its symbols, which would clash with those of other Rust code in a program.
#[global_allocator]
static ALLOCATOR: Discreet = Discreet;

// SAFETY: each call goes to the system allocator as it is.
unsafe impl GlobalAlloc for Discreet {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { System.dealloc(block, layout) });
    }
}

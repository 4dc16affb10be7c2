//! A global allocator that keeps accounts, and fails on request.

#[cfg(not(tallyrc_allocator))]
use std::alloc::System as Backing;
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[cfg(tallyrc_allocator)]
use tallyrc::Allocator as Backing;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static FAILING: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
    static SPOILING: Cell<bool> = const { Cell::new(false) };
}

static BYTES: AtomicUsize = AtomicUsize::new(0);

struct Accountant;

#[global_allocator]
static ALLOCATOR: Accountant = Accountant;

// SAFETY: it is the backing allocator, except that it may report failure.
unsafe impl GlobalAlloc for Accountant {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        spoil_errno();
        let (call, (from, to)) = (CALLS.replace(CALLS.get() + 1), FAILING.get());
        if from <= call && call < to {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's promise.
        let block = unsafe { Backing.alloc(layout) };
        if !block.is_null() {
            BYTES.fetch_add(layout.size(), Relaxed);
        }
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        spoil_errno();
        BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { Backing.dealloc(block, layout) }
    }
}

/// The bytes that the whole process has from the global allocator.
pub fn heap_bytes() -> usize {
    BYTES.load(Relaxed)
}

/// Runs `work`, failing those of this thread's allocations whose numbers are in `calls`. Returns
/// its result and how many it asked for.
pub fn failing<R>(calls: Range<usize>, work: impl FnOnce() -> R) -> (R, usize) {
    let start = CALLS.get();
    let outer = FAILING.replace((start + calls.start, start.saturating_add(calls.end)));
    let _restore = crate::support::OnDrop::new(move || FAILING.set(outer));
    (work(), CALLS.get() - start)
}

/// Ends the failures of the innermost call of [`failing`].
pub fn stop_failing() {
    FAILING.set((0, 0));
}

/// How many allocations `work` asks for. None fails.
pub fn calls(work: impl FnOnce()) -> usize {
    failing(0..0, work).1
}

/// Runs `work` with every allocation failing, or with none.
pub fn starved_if<R>(starved: bool, work: impl FnOnce() -> R) -> R {
    failing(0..if starved { usize::MAX } else { 0 }, work).0
}

fn spoil_errno() {
    if SPOILING.get() {
        errno::set_errno(errno::Errno(12));
    }
}

/// Runs `work` with each of this thread's calls changing `errno`, as any may.
pub fn spoiling_errno(work: impl FnOnce()) {
    SPOILING.set(true);
    work();
    SPOILING.set(false);
}

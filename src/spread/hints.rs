//! Which objects to look at before counting them: a read-mostly filter of addresses.
//!
//! A look at a header before the write fetches a shared line twice, and a write with no look takes
//! the line from the readers of a spread, hot or permanent object. The filter says which to expect.
//! A wrong guess only costs time, and corrects itself. So its atomics order nothing, and loom does
//! not see them.

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::header::Header;
use crate::sync::per_thread;

/// Neighbours in the heap are neighbours here, so the filter takes little cache.
#[cfg(not(loom))]
static FILTER: [AtomicBool; 1 << u16::BITS] = [const { AtomicBool::new(false) }; _];

crate::sync::global! {
    static FORCED: AtomicBool = AtomicBool::new(false);
}

#[cfg(loom)]
crate::sync::global! {
    static FILTER: [AtomicBool; 1] = [AtomicBool::new(false)];
}

per_thread! {
    static WRONG_GUESSES: Cell<u8> = Cell::new(0);
}

#[inline(always)]
fn flag(header: NonNull<Header>) -> &'static AtomicBool {
    &FILTER[(header.addr().get() >> 4) % FILTER.len()]
}

/// Whether the header had better be read before it is written.
#[inline(always)]
pub(crate) fn says_look(header: NonNull<Header>) -> bool {
    flag(header).load(Relaxed)
}

/// Notes a spread, hot or permanent object. Only a change writes, so the filter stays shared.
#[inline(always)]
pub(crate) fn set(header: NonNull<Header>) {
    if !says_look(header) {
        flag(header).store(true, Relaxed);
    }
}

pub(super) fn clear(header: NonNull<Header>) {
    if says_look(header) && !is_forced() {
        flag(header).store(false, Relaxed);
    }
}

/// Notes a look at a plain object. The hint is probably a dead object's, but may be a live one's
/// with the same hash, so it is cleared only now and then.
pub(crate) fn was_wrong(header: NonNull<Header>) {
    if WRONG_GUESSES.with(|wrong| wrong.replace(wrong.get().wrapping_add(1))) == u8::MAX {
        clear(header);
    }
}

/// Whether every clone is to spread its object.
pub(crate) fn is_forced() -> bool {
    FORCED.load(Relaxed)
}

/// For tests: while this is `on`, every clone spreads its object, contended or not.
pub fn force_spreading(on: bool) {
    FORCED.store(on, Relaxed);
    FILTER.iter().for_each(|flag| flag.store(on, Relaxed));
}

/// Asks for the header's line with the right to write it. Otherwise a read gets there first, even
/// one that the processor runs ahead of an atomic add, and the line is fetched twice.
#[inline(always)]
#[allow(unused_variables)]
pub(crate) fn prefetch(header: NonNull<Header>) {
    #[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(any(loom, miri))))]
    // SAFETY: a prefetch has no effect that a program can see, and never faults.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!(
            "prefetchw [{}]",
            in(reg) header.as_ptr(),
            options(readonly, nostack, preserves_flags),
        );
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!(
            "prfm pstl1keep, [{}]",
            in(reg) header.as_ptr(),
            options(readonly, nostack, preserves_flags),
        );
    }
}

/// Comes before a read of the header that will probably be followed by a write.
#[inline(always)]
pub(crate) fn prepare(header: NonNull<Header>) {
    if !says_look(header) {
        prefetch(header);
    }
}

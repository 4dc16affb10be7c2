//! Which objects to look at before counting them: a read-mostly filter of addresses.
//!
//! A look at a header before the write fetches a shared line twice, and a write with no look takes
//! the line from the readers of a spread, hot or permanent object. The filter says which to expect.
//! A wrong guess only costs time, and corrects itself. So its atomics order nothing, and loom does
//! not see them.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::header::Header;

/// Neighbours in the heap are neighbours here, so the filter takes little cache.
#[cfg(not(loom))]
static FILTER: [AtomicBool; 1 << u16::BITS] = [const { AtomicBool::new(false) }; 1 << u16::BITS];

#[cfg(loom)]
crate::sync::global! {
    static FILTER: [AtomicBool; 1] = [AtomicBool::new(false)];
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
    if says_look(header) {
        flag(header).store(false, Relaxed);
    }
}

//! Questions about the counts. None of them runs a destructor.

use std::ptr::NonNull;

use super::manage::{Manage, header};
use crate::header::{Header, Verdict};
use crate::local::parked;
use crate::retire::hazard;
use crate::spread;

/// The strong count less this thread's parked ones, or `usize::MAX` for a permanent object. A weak
/// count is enough for the caller.
#[inline]
pub(crate) unsafe fn strong_count<M: Manage>(object: NonNull<u8>) -> usize {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.peek();
    if seen.is_plain() && !seen.is_gathering() {
        return seen.strong();
    }
    // With no weak count about, the caller's is a strong one.
    if seen.weak() == 0 {
        spread::gather(header);
    }
    count_unusual(header)
}

/// [`strong_count`] for a holder of a strong count. That can gather, and then has the count in one word.
#[inline]
pub(crate) unsafe fn exact_strong_count<M: Manage>(object: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        if header::<M>(object).peek().is_spread() {
            spread::gather(header::<M>(object));
        }
        strong_count::<M>(object)
    }
}

#[inline(never)]
fn count_unusual(header: &Header) -> usize {
    let parked = parked::counts(header.into());
    // If no handle is left, the object is dead from here on, and its destructor waits in the table.
    if parked != 0 && spread::give_up_if_last(header, parked) != Verdict::Shared {
        // SAFETY: they were the last.
        unsafe { parked::note_dead(header.into()) };
        return 0;
    }
    match spread::strong_count(header) {
        (state, _) if state.is_destroyed() => 0,
        (state, _) if state.is_permanent() => usize::MAX,
        (_, count) if parked == 0 => count,
        // Someone had a handle a moment ago, and the answer 0 would have to be final.
        (_, count) => count.saturating_sub(parked).max(1),
    }
}

/// Whether the caller's count is the only one, strong or weak, now and until it shares the object.
#[inline(always)]
pub(crate) unsafe fn is_unique<M: Manage>(object: NonNull<u8>) -> bool {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.load();
    seen.is_sole(M::NEW)
        || ((seen.strong() == 1 || seen.is_hot()) && is_unique_unusual(header, object))
}

#[inline(never)]
fn is_unique_unusual(header: &Header, object: NonNull<u8>) -> bool {
    // The caller's count keeps these from being the last.
    parked::settle_one(header.into());
    let seen = header.peek();
    if seen.is_spread()
        && seen.strong() == 1
        && seen.weak() == 0
        && !spread::has_striped_counts(header)
    {
        spread::gather(header);
    }
    // A load that is under way counts as a handle to the object that it found (invariant 7).
    // The first look keeps the flag in place for another thread that asks through the same handle.
    if header.peek().is_exposed()
        && !hazard::names(object)
        && header.claim()
        && hazard::names(object)
    {
        header.expose();
    }
    let now = header.load();
    now.is_alone() && !now.is_exposed()
}

//! Adding a strong count: from this thread's parked ones, in a stripe, or in the header.

use std::hint::cold_path;
use std::ptr::NonNull;

use super::manage::{Manage, header};
use crate::header::{Header, Mark, State};
use crate::local::parked;
use crate::spread::{self, hints, policy};

#[inline(always)]
pub(crate) unsafe fn increment<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    if !hints::says_look(header.into()) {
        // Not rare, but a jump costs nothing beside the atomic add. It is the rest that must be straight.
        cold_path();
        hints::prefetch(header.into());
        return add_to_header(header);
    }
    if parked::take_quickly(header.into()) {
        return;
    }
    let seen = header.peek();
    if !seen.is_permanent() {
        cold_path();
        increment_seen::<M>(header, seen);
    }
}

#[inline(always)]
fn add_to_header(header: &Header) {
    #[cold]
    #[inline(never)]
    fn unusual(header: &Header, before: State) {
        hints::set(header.into());
        header.incremented(before);
    }
    let before = header.increment();
    if !before.is_plain() {
        unusual(header, before);
    }
}

/// It is generic only so that an executable gets a copy with the cheapest access to thread-locals.
#[inline(never)]
#[allow(clippy::extra_unused_type_parameters)]
fn increment_seen<M>(header: &Header, seen: State) -> bool {
    #[inline(never)]
    fn otherwise(header: &Header) -> bool {
        let seen = header.peek();
        if !(seen.is_hot() && parked::take(header.into())) {
            add_to_header(header);
        }
        if hints::is_forced() {
            policy::spread(header);
        } else if seen.is_plain() {
            hints::was_wrong(header.into());
        }
        true
    }
    if seen.is_spreading() && !may_park(seen) {
        return spread::add_or(header, otherwise);
    }
    otherwise(header)
}

/// Whether this thread would park the object's counts if it were hot. It then leaves the stripes
/// alone: contention for the header is what turns an object hot, and only counts there can be parked.
#[inline(always)]
fn may_park(state: State) -> bool {
    parked::in_activation() && !state.is_scoped()
}

/// Gains a strong count unless the object is dead. The caller need only keep the block allocated,
/// and the object's last drop from taking the path with no atomic write: a weak count does both.
#[inline]
pub(crate) unsafe fn upgrade<M: Manage>(object: NonNull<u8>) -> bool {
    // SAFETY: the caller's promise.
    let header = unsafe { header::<M>(object) };
    parked::take(header.into()) || gain(header)
}

/// [`upgrade`], apart from parked counts.
#[inline(always)]
pub(crate) fn gain(header: &Header) -> bool {
    hints::prepare(header.into());
    let seen = header.load();
    if seen.is_plain() && seen.strong() != 0 {
        header.try_increment(seen, Mark::None) || gain_in_header(header, Mark::None, true).is_some()
    } else if seen.is_spreading() && !may_park(seen) {
        spread::add_or(header, |header| gain_in_header(header, Mark::None, false).is_some())
    } else {
        gain_in_header(header, Mark::None, false).is_some()
    }
}

/// [`gain`], apart from the stripes. Returns the state before.
#[inline(never)]
pub(crate) fn gain_in_header(header: &Header, mark: Mark, met_another: bool) -> Option<State> {
    let (before, retried) = header.increment_unless_dead(mark)?;
    if met_another || retried {
        contended(header);
    }
    if !before.is_plain() {
        hints::set(header.into());
    }
    Some(before)
}

/// Another thread's write came between this thread's look and its own. It holds a strong count.
#[inline(always)]
pub(super) fn contended(header: &Header) {
    if may_park(header.peek()) { turn_hot(header) } else { policy::contended(header) }
}

/// For a holder of a strong count.
pub(crate) fn turn_hot(header: &Header) {
    if !header.peek().is_scoped() {
        header.mark_hot();
        hints::set(header.into());
    }
}

pub(crate) unsafe fn make_permanent<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    header.make_permanent();
    // Its entries would otherwise stay taken for good.
    spread::gather(header);
    hints::set(header.into());
}

//! Adding a strong count: from this thread's parked ones, in a stripe, or in the header.

use std::hint::cold_path;
use std::ptr::NonNull;

use super::manage::{Manage, header};
use crate::header::{Header, Mark, State};
use crate::local::parked;
use crate::spread::hints::Hint;
use crate::spread::{self, policy};

#[inline(always)]
pub(crate) unsafe fn increment<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    if !Hint::of(header.into()).says_look() {
        // Not rare, but a jump costs nothing beside the atomic add. It is the rest that must be straight.
        cold_path();
        return add_to_header(header);
    }
    let seen = header.peek();
    if !seen.is_permanent() && !parked::take_quickly(header.into()) {
        cold_path();
        increment_seen(header, seen);
    }
}

#[inline(always)]
fn add_to_header(header: &Header) {
    #[cold]
    #[inline(never)]
    fn unusual(header: &Header, before: State) {
        Hint::of(header.into()).learn();
        header.incremented(before);
    }
    let before = header.increment();
    if !before.is_plain() {
        unusual(header, before);
    }
}

#[inline(never)]
fn increment_seen(header: &Header, seen: State) {
    let added = match may_park(seen) {
        true => seen.is_hot() && parked::take(header.into()),
        false => seen.is_spreading() && spread::try_add(header),
    };
    if !added {
        add_to_header(header);
    }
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
    parked::take(header.into()) || gain(header, Mark::None).is_some()
}

/// [`upgrade`], apart from parked counts. Returns the state before.
#[inline(always)]
pub(crate) fn gain(header: &Header, mark: Mark) -> Option<State> {
    Hint::of(header.into()).prepare(header.into());
    let seen = header.load();
    if seen.is_plain() && seen.strong() != 0 {
        if header.try_increment(seen, mark) {
            return Some(seen);
        }
        return gain_unusual(header, mark, true);
    }
    if seen.is_spreading() && !may_park(seen) && spread::try_add(header) {
        Hint::of(header.into()).learn();
        return Some(seen);
    }
    gain_unusual(header, mark, false)
}

#[inline(never)]
fn gain_unusual(header: &Header, mark: Mark, met_another: bool) -> Option<State> {
    let (before, retried) = header.increment_unless_dead(mark)?;
    if met_another || retried {
        contended(header);
    } else if !before.is_plain() {
        Hint::of(header.into()).learn();
    }
    Some(before)
}

/// Another thread's write to the header came between this thread's look and its own write.
#[cold]
#[inline(never)]
pub(super) fn contended(header: &Header) {
    if parked::in_activation() {
        header.mark_hot();
    }
    policy::sample(header, true);
}

pub(crate) unsafe fn make_permanent<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    header.make_permanent();
    // Its entries would otherwise stay taken for good.
    spread::gather(header);
    Hint::of(header.into()).learn();
}

//! Adding a strong count: from this thread's parked ones, in a stripe, or in the header.

use std::ptr::NonNull;

use super::manage::{Manage, header};
use crate::header::{Header, Mark, State};
use crate::local::parked;
use crate::spread::{self, hints, policy};
use crate::sync::{cold_path, watch};

/// This is inlined wherever a handle is cloned, so it has only one call.
#[inline(always)]
pub(crate) unsafe fn increment<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let looks = hints::says_look(header.into());
    let seen;
    if looks {
        seen = header.peek();
        if seen.is_permanent() || (seen.is_hot() && parked::take_quickly(header.into())) {
            return;
        }
    } else {
        // Not rare, but a jump costs nothing beside the atomic add. It is the rest that must be straight.
        cold_path();
        seen = header.increment();
        if policy::tick() && seen.is_plain() {
            return;
        }
    }
    cold_path();
    finish_increment::<M>(header, seen, !looks);
}

/// It is generic only so that an executable gets a copy with the cheapest access to thread-locals.
#[inline(never)]
#[allow(clippy::extra_unused_type_parameters)]
fn finish_increment<M>(header: &Header, seen: State, is_added: bool) -> bool {
    #[inline(never)]
    fn added(header: &Header, before: State) -> bool {
        header.incremented(before);
        learn(header, before);
        true
    }
    #[inline(never)]
    fn add(header: &Header) -> bool {
        (header.peek().is_hot() && parked::take(header.into())) || {
            let before = header.increment();
            (policy::tick() && before.is_plain()) || added(header, before)
        }
    }
    if is_added {
        added(header, seen)
    } else if seen.is_spreading() && !may_park(seen) {
        spread::add_or(header, add)
    } else {
        add(header)
    }
}

/// Learns from an increment in the header, after its [`policy::tick`].
#[inline(never)]
fn learn(header: &Header, before: State) {
    if !before.is_plain() {
        hints::set(header.into());
    }
    policy::sample_if_due(header, !may_park(before));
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
    let seen = header.load();
    if seen.is_plain() && seen.strong() != 0 {
        if !header.try_increment(seen, Mark::None) {
            return gain_in_header(header, Mark::None, true);
        }
        if !policy::tick() {
            learn(header, seen);
        }
        true
    } else if seen.is_spreading() && !may_park(seen) {
        spread::add_or(header, |header| gain_in_header(header, Mark::None, false))
    } else {
        gain_in_header(header, Mark::None, false)
    }
}

/// [`gain`], apart from the stripes.
#[inline(never)]
pub(crate) fn gain_in_header(header: &Header, mark: Mark, met_another: bool) -> bool {
    let Some((before, retried)) = header.increment_unless_dead(mark) else {
        return false;
    };
    if met_another || retried {
        contended(header);
    }
    if !(policy::tick() && before.is_plain()) {
        learn(header, before);
    }
    true
}

/// Another thread's write came between this thread's look and its own. It holds a strong count.
#[inline(always)]
pub(super) fn contended(header: &Header) {
    if parked::in_activation() {
        turn_hot(header);
    }
}

/// For a holder of a strong count.
pub(crate) fn turn_hot(header: &Header) {
    let seen = header.peek();
    // An upgrade would take a finalized object's parked counts.
    if !seen.is_scoped() && !seen.is_destroyed() {
        header.mark_hot();
        hints::set(header.into());
    }
}

pub(crate) unsafe fn make_permanent<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    header.make_permanent();
    watch::permanent(header);
    // Its entries would otherwise stay taken for good.
    spread::gather(header);
    hints::set(header.into());
}

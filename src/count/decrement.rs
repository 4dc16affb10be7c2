//! Giving up a strong count: by parking it, from a stripe, or from the header.

use std::hint::spin_loop;
use std::ptr::NonNull;

use super::death::{conclude, destroy, destroy_sole};
use super::increment::contended;
use super::manage::{Manage, header, header_at};
use crate::header::{Header, Mark, State, Verdict};
use crate::local::parked;
use crate::spread;
use crate::sync::cold_path;

/// Gives up the caller's count.
///
/// This is inlined wherever a handle is dropped, and only just fits the optimiser's budget for that:
/// `tallyrc-perf instructions` tells if it still does.
#[inline(always)]
pub(crate) unsafe fn decrement<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block, and is given up on exactly one of the paths.
    unsafe {
        let state = header::<M>(object).load();
        if state.is_sole(M::NEW) {
            // Nobody else can reach the object, so no read-modify-write is needed (invariant 1).
            if M::HAS_DESTRUCTOR {
                return destroy_sole::<M>(object, state);
            } else if M::try_free(object) {
                return;
            }
        } else if state.is_hot_or_permanent() {
            let (header, strong) = (header_at::<M>(object), state.strong_at_least());
            // A traced object looks hot, and an entry may remember an earlier object at its address.
            let may_park = M::TRACING.is_none() || !state.is_traced();
            if state.is_permanent()
                || (may_park && parked::park_quickly(header, strong, release_parked::<M>))
            {
                return;
            }
        } else {
            // As in `increment`.
            cold_path();
            if state.is_plain_and_shared()
                && header::<M>(object).try_decrement(state, 1, Mark::None).is_some()
            {
                return;
            }
        }
        cold_path();
        decrement_seen::<M>(object, state);
    }
}

/// The rest of [`decrement`], as one call to keep that small. It saves no registers, which would
/// hold up the exchange on a stripe.
#[inline(never)]
unsafe fn decrement_seen<M: Manage>(object: NonNull<u8>, seen: State) {
    // SAFETY: the object or its count is the caller's.
    unsafe {
        if !M::HAS_DESTRUCTOR && seen.is_sole(M::NEW) {
            destroy_sole::<M>(object, seen);
        } else if seen.is_hot() || !seen.is_spread() || !spread::try_take(header::<M>(object)) {
            decrement_unusual::<M>(object, seen);
        }
    }
}

#[inline(never)]
unsafe fn decrement_unusual<M: Manage>(object: NonNull<u8>, seen: State) {
    // SAFETY: the count is the caller's, and goes once. A hot object is never scoped (invariant 6).
    unsafe {
        if let Some(tracing) = M::TRACING.filter(|_| seen.is_traced()) {
            return (tracing.decrement)(object, Mark::None);
        }
        let header = header::<M>(object);
        // With counts parked, a drop from a stripe could leave nothing but those (invariant 5).
        let may_take = || seen.is_spread() && parked::counts(header.into()) == 0;
        if seen.is_hot()
            && (parked::park(header.into(), seen.strong(), release_parked::<M>)
                || (may_take() && spread::try_take(header)))
        {
            return;
        }
        // Unless it may be the last, with this thread's parked ones, one exchange should do it. On
        // a plain header, `decrement` has made that one and failed.
        if seen.strong() > 1 && !(seen.is_hot() && parked::in_activation()) {
            if !seen.is_plain() && header.try_decrement(seen, 1, Mark::None).is_some() {
                return;
            }
            contended(header);
            // A fixed pause, which waits for nobody. Trying again at once would take the line from
            // a thread that is cloning, only to lose it again before the exchange.
            (0..8).for_each(|_| spin_loop());
        }
        decrement_now::<M>(object, Mark::None);
    }
}

/// Gives up the caller's count without parking it. A count that came out of a slot, whose readers
/// may still try to increment, goes with [`Mark::Exposed`].
#[inline]
pub(crate) unsafe fn decrement_now<M: Manage>(object: NonNull<u8>, mark: Mark) {
    // SAFETY: the caller's promise.
    unsafe { conclude::<M>(object, give_up::<M>(object, mark)) };
}

/// Gives up the caller's count and this thread's parked ones. On `Last` the value is the caller's,
/// to destroy or move out before it calls [`release_block`](super::release_block).
#[inline]
pub(crate) unsafe fn give_up<M: Manage>(object: NonNull<u8>, mark: Mark) -> Verdict {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.load();
    if mark == Mark::None && seen.is_sole(M::NEW) {
        header.clear_sole(seen);
        return Verdict::Last(seen);
    }
    let mut parked = 0;
    if seen.is_hot() {
        if let Some(tracing) = M::TRACING.filter(|_| seen.is_traced()) {
            // SAFETY: the count is the caller's. A traced object is destroyed there, if at all.
            unsafe { (tracing.decrement)(object, mark) };
            return Verdict::Shared;
        }
        parked = parked::take_all(header.into());
    }
    spread::give_up(header, 1 + parked, mark)
}

/// As [`give_up`], but only if the caller's count is the last.
#[inline]
pub(crate) unsafe fn give_up_if_last<M: Manage>(object: NonNull<u8>) -> Verdict {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.load();
    // A handle shared with nobody needs no write; any other has to win against upgrades.
    if seen.is_sole(M::NEW) {
        return Verdict::Last(seen);
    }
    if seen.is_hot() {
        parked::settle_one(header.into());
    }
    spread::give_up_if_last(header, 1)
}

/// With no `counts`, the last ones have already gone and only the destruction is left.
unsafe fn release_parked<M: Manage>(header: NonNull<Header>, counts: usize) {
    // SAFETY: the parked counts keep the block, and `header` came from `header_at`.
    unsafe {
        let object = header.cast::<u8>().offset(-M::HEADER_OFFSET);
        match counts {
            0 => destroy::<M>(object, header.as_ref().peek()),
            _ => conclude::<M>(object, spread::give_up(header.as_ref(), counts, Mark::None)),
        }
    }
}

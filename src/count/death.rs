//! What follows the last count: the value dies, and then its block goes.

use std::ptr::NonNull;

use super::manage::{Manage, header};
use crate::header::{State, Verdict};
use crate::local::destroy;
use crate::local::unwind::Outcome;
use crate::retire::{Retired, retire};

#[inline(always)]
pub(super) unsafe fn conclude<M: Manage>(object: NonNull<u8>, verdict: Verdict) {
    if let Verdict::Last(state) = verdict {
        // SAFETY: the verdict hands the object to this thread.
        unsafe { destroy::<M>(object, state) };
    }
}

/// The caller gave up the last strong count.
#[inline(never)]
pub(super) unsafe fn destroy<M: Manage>(object: NonNull<u8>, state: State) {
    // SAFETY: the caller's promise; a scoped value does not wait (invariant 6).
    unsafe {
        if M::HAS_DESTRUCTOR {
            destroy::run(object, finish::<M, false>, !state.is_scoped());
        } else {
            release_block::<M>(object);
        }
    }
}

/// The caller has the only way to reach the object.
#[inline(never)]
pub(super) unsafe fn destroy_sole<M: Manage>(object: NonNull<u8>, state: State) {
    // SAFETY: as in `destroy`. A foreign destructor could take a weak count on its own object.
    unsafe {
        if !M::HAS_DESTRUCTOR {
            M::free_sole(object);
        } else if M::CLOSED {
            destroy::run(object, finish::<M, true>, !state.is_scoped());
        } else {
            header::<M>(object).clear_sole(state);
            destroy::run(object, finish::<M, false>, !state.is_scoped());
        }
    }
}

/// The one place where values die.
#[inline(always)]
unsafe fn finish<M: Manage, const SOLE: bool>(object: NonNull<u8>) -> Outcome {
    // SAFETY: the value is the caller's and dies once; its block goes even if that panics.
    unsafe {
        let outcome = Outcome::of(|| M::destroy(object));
        if SOLE {
            M::free_sole(object)
        } else {
            release_block::<M>(object)
        }
        outcome
    }
}

/// Frees the block, or leaves that to the last weak handle. The caller gave up the last strong
/// count and has disposed of the value. It never unwinds.
#[inline(always)]
pub(crate) unsafe fn release_block<M: Manage>(object: NonNull<u8>) {
    // SAFETY: nobody frees the block before it is marked.
    unsafe { free_if_last::<M>(object, header::<M>(object).mark_destroyed()) };
}

/// Gives up the caller's weak count.
#[inline]
pub(crate) unsafe fn decrement_weak<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block until it is given up.
    unsafe { free_if_last::<M>(object, header::<M>(object).decrement_weak()) };
}

#[inline(always)]
unsafe fn free_if_last<M: Manage>(object: NonNull<u8>, verdict: Verdict) {
    if let Verdict::Last(state) = verdict {
        // SAFETY: the verdict hands the block to this thread.
        unsafe { free_block::<M>(object, state) };
    }
}

/// Frees the caller's block, once no late reader is left. It never unwinds.
#[inline(always)]
pub(crate) unsafe fn free_block<M: Manage>(object: NonNull<u8>, state: State) {
    crate::diagnostics::died(object);
    // SAFETY: no count is left. Only late readers can still reach an exposed block (invariant 7).
    unsafe { if state.is_exposed() { retire_block::<M>(object) } else { M::free(object, state) } }
}

#[inline(never)]
unsafe fn retire_block<M: Manage>(object: NonNull<u8>) {
    unsafe fn free<M: Manage>(object: NonNull<u8>, _: bool) {
        // SAFETY: the last readers are gone.
        unsafe { M::free(object, header::<M>(object).peek()) };
    }
    // SAFETY: the block is ours, and `Manage` lets any thread free one that was in a slot.
    unsafe { retire(Retired::block(object, free::<M>), M::size(object)) };
}

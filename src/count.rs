//! Increment and Decrement, for every kind of object: the header's verdicts, acted on.
//!
//! Unless it says otherwise, each function requires that the caller holds a strong count on
//! `object`, which is managed by `M`.

use std::hint::cold_path;
use std::ptr::NonNull;

use crate::header::{Header, State, Verdict};
use crate::local::unwind::Outcome;
use crate::local::{destroy, parked};
use crate::retire::{Retired, retire};

/// How to find an object's header, destroy its value and free its block.
///
/// # Safety
/// The items describe the objects truthfully. `free` and `size` do not unwind and, if the object
/// has been in a slot, work on any thread.
pub(crate) unsafe trait Manage: Sized {
    /// From the object's address to its header.
    const HEADER_OFFSET: isize;
    /// Whether `destroy` does anything.
    const HAS_DESTRUCTOR: bool;
    /// The usual state of a new object.
    const NEW: State = State::NEW;
    /// Whether only our own code touches the objects: it calls `Header::reopen` before one goes in
    /// a slot, and no destructor can look at its own header.
    const CLOSED: bool = false;

    unsafe fn destroy(object: NonNull<u8>);
    /// `state` tells the flags that the object was made with.
    unsafe fn free(object: NonNull<u8>, state: State);
    /// Frees a sole object, unless it leaves that to a call out of line. Returns whether it did.
    #[inline(always)]
    unsafe fn try_free(object: NonNull<u8>) -> bool {
        // SAFETY: the caller owns the block.
        unsafe { free_sole::<Self>(object) };
        true
    }
    /// The bytes that `free` will give back.
    unsafe fn size(object: NonNull<u8>) -> usize;
}

/// The address of the header. It reads nothing, so the object may be gone.
#[inline(always)]
pub(crate) fn header_at<M: Manage>(object: NonNull<u8>) -> NonNull<Header> {
    // SAFETY: the header is in the block that `object` is or was in, so it is not at zero.
    unsafe { NonNull::new_unchecked(object.as_ptr().wrapping_offset(M::HEADER_OFFSET).cast()) }
}

/// # Safety
/// The block is allocated whenever the result is used.
#[inline(always)]
pub(crate) unsafe fn header<'a, M: Manage>(object: NonNull<u8>) -> &'a Header {
    // SAFETY: the caller's promise.
    unsafe { header_at::<M>(object).as_ref() }
}

#[inline(always)]
pub(crate) unsafe fn increment<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.peek();
    if seen.is_plain() {
        // Not rare, but a jump costs nothing beside the atomic add. It is the rest that must be straight.
        cold_path();
        if header.increment_plain(seen) {
            contended(header);
        }
    } else if !seen.is_permanent() && !parked::take_quickly(header.into()) {
        cold_path();
        increment_unusual(header, seen);
    }
}

/// [`increment`] for an object that is scoped and that nobody can make permanent. It needs no look
/// at the header first, which under contention would fetch the cache line twice.
#[cfg(feature = "archery")]
#[inline(always)]
pub(crate) unsafe fn increment_scoped<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block.
    unsafe { header::<M>(object) }.increment_or_abort();
}

/// [`decrement`] for such an object, in less code.
#[cfg(feature = "archery")]
#[inline(always)]
pub(crate) unsafe fn decrement_scoped<M: Manage>(object: NonNull<u8>) {
    // SAFETY: as in `decrement`.
    unsafe {
        let state = header::<M>(object).load();
        if state.is_sole(M::NEW) {
            destroy_sole::<M>(object, state);
        } else {
            conclude::<M>(object, header::<M>(object).decrement(1));
        }
    }
}

#[inline(never)]
fn increment_unusual(header: &Header, seen: State) {
    if !parked::take(header.into()) {
        header.increment(seen);
    }
}

#[cold]
#[inline(never)]
fn contended(header: &Header) {
    if parked::in_activation() {
        header.mark_hot();
    }
}

/// Gains a strong count unless the object is dead. The caller need only keep the block allocated,
/// and the object's last drop from taking the path with no atomic write: a weak count does both.
#[inline]
pub(crate) unsafe fn upgrade<M: Manage>(object: NonNull<u8>) -> bool {
    // SAFETY: the caller's promise.
    let header = unsafe { header::<M>(object) };
    if parked::take(header.into()) {
        return true;
    }
    let Ok(gained) = header.try_increment(false) else {
        return false;
    };
    if gained.contended {
        contended(header);
    }
    true
}

/// Gives up the caller's count.
///
/// This is inlined wherever a handle is dropped, and only just fits the optimiser's budget for that:
/// `tallyrc-perf instructions` tells if it still does.
#[inline(always)]
pub(crate) unsafe fn decrement<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block, and is given up on exactly one of the paths.
    unsafe {
        let mut state = header::<M>(object).load();
        if state.is_sole(M::NEW) {
            // Nobody else can reach the object, so no read-modify-write is needed (invariant 1).
            if M::HAS_DESTRUCTOR {
                return destroy_sole::<M>(object, state);
            } else if M::try_free(object) {
                return;
            }
        } else if state.is_counted_at_once() {
            // As in `increment`.
            cold_path();
            if header::<M>(object).decrement(1) == Verdict::Shared {
                return;
            }
            state = State::NO_COUNTS;
        } else if state.is_permanent()
            || parked::park_quickly(
                header_at::<M>(object),
                state.strong_at_least(),
                release_parked::<M>,
            )
        {
            return;
        }
        cold_path();
        finish_decrement::<M>(object, state);
    }
}

/// The rest of [`decrement`], as one call to keep that small: the count was the last and has gone,
/// or the object is sole with nothing to destroy, or it is hot.
#[inline(never)]
unsafe fn finish_decrement<M: Manage>(object: NonNull<u8>, state: State) {
    // SAFETY: the object or its count is the caller's. A hot object is never scoped (invariant 6).
    unsafe {
        if state == State::NO_COUNTS {
            destroy::<M>(object, header::<M>(object).peek());
        } else if !M::HAS_DESTRUCTOR && state.is_sole(M::NEW) {
            free_sole::<M>(object);
        } else if !parked::park(header_at::<M>(object), state.strong(), release_parked::<M>) {
            decrement_now::<M>(object);
        }
    }
}

/// Gives up the caller's count without parking it.
pub(crate) unsafe fn decrement_now<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { conclude::<M>(object, give_up::<M>(object)) };
}

/// Gives up the caller's count and this thread's parked ones. On `Last` the value is the caller's,
/// to destroy or move out before it calls [`release_block`].
#[inline]
pub(crate) unsafe fn give_up<M: Manage>(object: NonNull<u8>) -> Verdict {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    match header.load() {
        seen if seen.is_sole(M::NEW) => {
            header.clear_sole(seen);
            Verdict::Last(seen)
        }
        seen if seen.is_permanent() => Verdict::Shared,
        seen => header.decrement(1 + unpark(header, seen)),
    }
}

/// Gives up a count that came out of a slot, whose readers may still try to increment.
#[inline]
pub(crate) unsafe fn decrement_exposed<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's count keeps the block until it is given up.
    unsafe {
        let header = header::<M>(object);
        conclude::<M>(object, header.decrement_exposed(1 + unpark(header, header.peek())));
    }
}

#[inline(always)]
fn unpark(header: &Header, seen: State) -> usize {
    if seen.is_hot() { parked::take_all(header.into()) } else { 0 }
}

unsafe fn release_parked<M: Manage>(header: NonNull<Header>, counts: usize) {
    // SAFETY: the parked counts keep the block, and `header` came from `header_at`.
    unsafe {
        if !header.as_ref().peek().is_permanent() {
            let object = header.cast::<u8>().offset(-M::HEADER_OFFSET);
            conclude::<M>(object, header.as_ref().decrement(counts));
        }
    }
}

#[inline(always)]
unsafe fn conclude<M: Manage>(object: NonNull<u8>, verdict: Verdict) {
    if let Verdict::Last(state) = verdict {
        // SAFETY: the verdict hands the object to this thread.
        unsafe { destroy::<M>(object, state) };
    }
}

/// The caller gave up the last strong count.
#[inline(never)]
unsafe fn destroy<M: Manage>(object: NonNull<u8>, state: State) {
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
unsafe fn destroy_sole<M: Manage>(object: NonNull<u8>, state: State) {
    // SAFETY: as in `destroy`. A foreign destructor could take a weak count on its own object.
    unsafe {
        if !M::HAS_DESTRUCTOR {
            free_sole::<M>(object);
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
            free_sole::<M>(object)
        } else {
            release_block::<M>(object)
        }
        outcome
    }
}

#[inline(always)]
unsafe fn free_sole<M: Manage>(object: NonNull<u8>) {
    crate::diagnostics::died(object);
    // SAFETY: the block is the caller's, and a sole object has the usual layout.
    unsafe { M::free(object, M::NEW) };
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
    let Verdict::Last(state) = verdict else {
        return;
    };
    crate::diagnostics::died(object);
    // SAFETY: no count is left. Only pinned readers can still reach an exposed block (invariant 7).
    unsafe { if state.is_exposed() { retire_block::<M>(object) } else { M::free(object, state) } }
}

#[inline(never)]
unsafe fn retire_block<M: Manage>(object: NonNull<u8>) {
    unsafe fn free<M: Manage>(object: NonNull<u8>) {
        // SAFETY: the last readers are gone.
        unsafe { M::free(object, header::<M>(object).peek()) };
    }
    // SAFETY: the block is ours, and `Manage` lets any thread free one that was in a slot.
    unsafe { retire(Retired::new(object, free::<M>, false), M::size(object)) };
}

/// The state, with this thread's parked counts settled. A weak count is enough for the caller.
#[inline]
pub(crate) unsafe fn settled<M: Manage>(object: NonNull<u8>) -> State {
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.peek();
    if !seen.is_hot() {
        return seen;
    }
    parked::settle_one(header.into());
    header.peek()
}

/// `usize::MAX` for a permanent object. A weak count is enough for the caller.
#[inline]
pub(crate) unsafe fn strong_count<M: Manage>(object: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise.
    let state = unsafe { settled::<M>(object) };
    if state.is_permanent() { usize::MAX } else { state.strong() }
}

/// Whether the caller's count is the only one, strong or weak.
#[inline(always)]
pub(crate) unsafe fn is_unique<M: Manage>(object: NonNull<u8>) -> bool {
    #[inline(never)]
    fn unusual(header: &Header, private: bool) -> bool {
        parked::settle_one(header.into());
        header.claim(private)
    }
    // SAFETY: the caller's count keeps the block.
    let header = unsafe { header::<M>(object) };
    let seen = header.load();
    seen.is_sole(M::NEW) || ((seen.strong() == 1 || seen.is_hot()) && unusual(header, M::CLOSED))
}

//! The state word and its transitions. Each returns a verdict, and the caller acts on it.
//!
//! Invariants are cited by their number in `docs/architecture.md`. Every write that gives up a
//! count is a Release, and whatever concludes "nobody else is left" is an Acquire; all of these are
//! each other's partners, as the word is only changed by read-modify-writes while it is shared.

#![forbid(unsafe_code)]

mod state;
#[cfg(all(test, not(loom)))]
mod tests;

use std::fmt;

pub(crate) use state::State;
use state::{
    CLAIMED, DESTROYED, EXPOSED, HOT, PERMANENT, SCOPED, STRONG, STRONG_LIMIT, WEAK, WEAK_MAX,
};

use crate::sync::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, const_fn, watch};

/// An object's counts and flags: eight bytes, eight-aligned. See [`raw`](crate::raw) for an example.
#[repr(C, align(8))]
pub struct Header(AtomicU64);

const _: () = assert!(size_of::<Header>() == 8 && align_of::<Header>() == 8);

/// What is left after giving up a count.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Verdict {
    /// Someone else holds the object, and may free it at any moment (invariant 2).
    Shared,
    /// The caller was the last. The state tells the flags.
    Last(State),
}

/// A successful increment by a caller that had no strong count.
#[derive(Clone, Copy)]
pub(crate) struct Gained {
    pub(crate) state: State,
    /// Another thread changed the word meanwhile.
    pub(crate) contended: bool,
}

impl Header {
    const_fn! {
        /// The header of a new object, with one strong count.
        #[inline]
        pub fn new() -> Self {
            Self::with(State::NEW)
        }
    }

    const_fn! {
        #[inline(always)]
        pub(crate) fn with(state: State) -> Self {
            Self(AtomicU64::new(state.0))
        }
    }

    #[inline(always)]
    fn word(&self) -> &AtomicU64 {
        watch::used(std::ptr::from_ref(self).addr());
        &self.0
    }

    /// A snapshot that orders nothing.
    #[inline(always)]
    pub(crate) fn peek(&self) -> State {
        State(self.word().load(Relaxed))
    }

    /// A snapshot from which the caller may conclude that it is alone.
    #[inline(always)]
    pub(crate) fn load(&self) -> State {
        // Acquire: pairs with the decrements, so that other handles' uses are over.
        State(self.word().load(Acquire))
    }

    /// Applies `change` until it sticks or declines. Returns the state it was last given.
    #[inline(always)]
    fn update(
        &self,
        order: Ordering,
        mut change: impl FnMut(State) -> Option<u64>,
    ) -> Result<State, State> {
        let mut seen = self.peek();
        while let Some(new) = change(seen) {
            match self.word().compare_exchange_weak(seen.0, new, order, Relaxed) {
                Ok(_) => return Ok(seen),
                Err(now) => seen = State(now),
            }
        }
        Err(seen)
    }

    /// Increment, by a holder of a strong count who has just seen the plain state `seen`. Returns
    /// whether another thread changed the word in between.
    #[inline(always)]
    pub(crate) fn increment_plain(&self, seen: State) -> bool {
        self.word().fetch_add(STRONG, Relaxed) != seen.0
    }

    /// Increment, by a holder of a strong count who has just seen `seen`, which is not permanent.
    #[inline]
    pub(crate) fn increment(&self, seen: State) {
        if seen.has(STRONG_LIMIT) {
            self.make_permanent();
        } else {
            self.word().fetch_add(STRONG, Relaxed);
        }
    }

    /// Increment, by a holder of a strong count on an object that cannot become permanent.
    #[cfg(feature = "archery")]
    #[inline(always)]
    pub(crate) fn increment_or_abort(&self) {
        if State(self.word().fetch_add(STRONG, Relaxed)).has(STRONG_LIMIT) {
            too_many("handles to one object");
        }
    }

    /// Increment unless the strong count is zero (invariant 3), or the caller is a `reader` with no
    /// count at all and the object is private (invariant 7). The error is the state that said no.
    #[inline]
    pub(crate) fn try_increment(&self, reader: bool) -> Result<Gained, State> {
        let mut attempts = 0;
        // Acquire: pairs with `finish_building`, for the value, and with `claim`, for the slot.
        let result = self.update(Acquire, |state| {
            attempts += 1;
            let saturate = if state.has(STRONG_LIMIT) { PERMANENT } else { 0 };
            let open = state.strong() != 0 && !(reader && state.is_private());
            (open && !state.is_permanent()).then(|| (state.0 + STRONG) | saturate)
        });
        result
            .or_else(|seen| self.declined(seen))
            .map(|state| Gained { state, contended: attempts > 1 })
    }

    /// A reader's [`try_increment`](Self::try_increment), which declines at anything unusual.
    #[inline(always)]
    pub(crate) fn try_increment_plain(&self) -> bool {
        let usual =
            |state: State| state.strong() != 0 && !state.has(PERMANENT | STRONG_LIMIT | CLAIMED);
        // Acquire: pairs with `finish_building`, for the value.
        self.update(Acquire, |state| usual(state).then_some(state.0 + STRONG)).is_ok()
    }

    /// The result of an increment that wrote nothing, which succeeds on a permanent object. The load
    /// stands in for its Acquire: a reader that is turned away then sees its slot change.
    #[inline]
    fn declined(&self, seen: State) -> Result<State, State> {
        let now = self.load();
        if seen.is_permanent() { Ok(now) } else { Err(seen) }
    }

    /// Decrement: gives up `counts` strong counts.
    #[inline(always)]
    pub(crate) fn decrement(&self, counts: usize) -> Verdict {
        // AcqRel: pairs with every other decrement, so that all uses precede the destructor.
        let before = State(self.word().fetch_sub(counts as u64 * STRONG, AcqRel));
        if before.strong() == counts { Verdict::Last(before) } else { Verdict::Shared }
    }

    /// Decrement and [`expose`](Self::expose) in one step.
    #[inline]
    pub(crate) fn decrement_exposed(&self, counts: usize) -> Verdict {
        // AcqRel: as in `decrement`.
        let result = self.update(AcqRel, |state| {
            (!state.is_permanent()).then(|| (state.0 - counts as u64 * STRONG) | EXPOSED)
        });
        match result {
            Ok(before) if before.strong() == counts => Verdict::Last(before),
            _ => Verdict::Shared,
        }
    }

    /// Gives up the caller's strong count only if it is the last.
    #[inline]
    pub(crate) fn decrement_if_last(&self) -> Verdict {
        // AcqRel: pairs with `decrement`, and with `declined` in a reader that comes too late.
        let result = self.update(AcqRel, |state| {
            (state.strong() == 1 && !state.is_permanent()).then(|| state.0 - STRONG)
        });
        result.map_or(Verdict::Shared, Verdict::Last)
    }

    /// Records the last drop of an object that nobody else can reach, for its destructor to see.
    #[inline(always)]
    pub(crate) fn clear_sole(&self, seen: State) {
        self.word().store(seen.0 - STRONG, Relaxed);
    }

    /// Gives a value built in place its first strong count.
    pub(crate) fn finish_building(&self) {
        // Release: pairs with `try_increment`, publishing the value.
        self.word().fetch_add(STRONG, Release);
    }

    /// Adds a weak count for a holder of any count.
    #[inline]
    pub(crate) fn increment_weak(&self) {
        let _ = self.update(Relaxed, |state| (!state.is_permanent()).then(|| one_more_weak(state)));
    }

    /// Adds a weak count for a reader with no count, unless the object is private or no count of
    /// either kind is left, which is final (invariant 3).
    pub(crate) fn try_increment_weak(&self) -> Result<State, State> {
        // Acquire: pairs with `claim`, for the slot.
        let result = self.update(Acquire, |state| {
            let open = (state.weak() != 0 || state.strong() != 0) && !state.is_private();
            (open && !state.is_permanent()).then(|| one_more_weak(state))
        });
        result.or_else(|seen| self.declined(seen))
    }

    /// Gives up a weak count. The last one to go after the value frees the block.
    #[inline]
    pub(crate) fn decrement_weak(&self) -> Verdict {
        if self.peek().is_permanent() {
            return Verdict::Shared;
        }
        // AcqRel: pairs with itself and with `mark_destroyed`, so that all uses precede the free.
        let before = State(self.word().fetch_sub(WEAK, AcqRel));
        if before.weak() == 1 && before.has(DESTROYED) {
            Verdict::Last(before)
        } else {
            Verdict::Shared
        }
    }

    /// Records that the value is gone. The caller frees the block unless weak handles remain.
    #[inline(always)]
    pub(crate) fn mark_destroyed(&self) -> Verdict {
        let mut state = self.load();
        if state.weak() != 0 {
            // AcqRel: pairs with `decrement_weak`.
            state = State(self.word().fetch_add(DESTROYED, AcqRel));
        }
        if state.weak() == 0 { Verdict::Last(state) } else { Verdict::Shared }
    }

    /// Whether the caller's strong count is the only count, now and until it shares the object.
    /// Unless it is made `private`, a late reader may still add a count, and give it straight back.
    pub(crate) fn claim(&self, private: bool) -> bool {
        let alone =
            |state: State| state.strong() == 1 && state.weak() == 0 && !state.is_permanent();
        let state = self.load();
        if !state.is_exposed() {
            return alone(state);
        }
        let cleared = if private { EXPOSED } else { 0 };
        // Always a write, so that it is ordered against a late reader's increment (invariant 7).
        // AcqRel: pairs with `decrement`, and shows `try_increment` that its slot has moved on.
        self.update(AcqRel, |state| alone(state).then_some(state.0 & !cleared | CLAIMED)).is_ok()
    }

    /// The extra count keeps a decrement already under way from being the last (invariant 4).
    #[cold]
    pub(crate) fn make_permanent(&self) {
        let _ = self.update(Relaxed, |state| {
            (!state.is_permanent()).then(|| (state.0 + STRONG) | PERMANENT)
        });
    }

    pub(crate) fn mark_hot(&self) {
        self.set_unless(HOT, SCOPED);
    }

    /// Announces readers without a count. The caller's own count carries the flag to whoever is last.
    #[inline]
    pub(crate) fn expose(&self) {
        self.set_unless(EXPOSED, 0);
    }

    /// Lets readers at a private object again, before it goes in a slot, which publishes this write.
    #[inline]
    pub(crate) fn reopen(&self) {
        if self.peek().is_private() {
            self.word().fetch_or(EXPOSED, Relaxed);
        }
    }

    #[inline]
    fn set_unless(&self, flag: u64, obstacles: u64) {
        if !self.peek().has(flag | obstacles | PERMANENT) {
            self.word().fetch_or(flag, Relaxed);
        }
    }
}

/// The word with another weak count, or made permanent if there is no room for one (invariant 4).
#[inline]
fn one_more_weak(state: State) -> u64 {
    if state.weak() < WEAK_MAX {
        state.0 + WEAK
    } else if state.strong() != 0 {
        (state.0 + STRONG) | PERMANENT
    } else {
        too_many("weak handles to a dead object")
    }
}

#[cold]
fn too_many(what: &str) -> ! {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "tallyrc: too many {what}");
    std::process::abort()
}

impl Default for Header {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.peek();
        f.debug_struct("Header")
            .field("strong", &state.strong())
            .field("weak", &state.weak())
            .field("permanent", &state.is_permanent())
            .field("hot", &state.is_hot())
            .finish()
    }
}

//! The word itself.

use std::fmt;
use std::ptr::NonNull;

use super::state::{
    BIAS, DESTROYED, EXPOSED, GATHERING, HOT, LOADED, PERMANENT, SCOPED, SPREAD, STRONG,
    STRONG_LIMIT, State, WEAK, WEAK_MAX,
};

use crate::sync::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicU64, const_fn, watch};

/// An object's counts and flags: eight bytes, eight-aligned. See [`raw`](crate::raw) for an example.
#[repr(C, align(8))]
pub struct Header(pub(super) AtomicU64);

const _: () = assert!(size_of::<Header>() == 8 && align_of::<Header>() == 8);

/// 2^64 over the golden ratio. As a factor, it spreads out neighbouring blocks of any size.
pub(crate) const FIBONACCI: u64 = 0x9E37_79B9_7F4A_7C15;

/// What is left after giving up a count.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Verdict {
    /// Someone else holds the object, and may free it at any moment (invariant 2).
    Shared,
    /// The caller was the last. The state tells the flags.
    Last(State),
}

/// A flag that a change of the strong count sets in the same step.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u64)]
pub(crate) enum Mark {
    None = 0,
    Hot = HOT,
    Loaded = LOADED,
    Exposed = EXPOSED,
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

    /// Maps an address to one of a table's `places`, a power of two. It reads nothing.
    #[inline(always)]
    pub(crate) fn hash(this: NonNull<Self>, places: usize) -> usize {
        if cfg!(loom) {
            // Addresses differ from one execution to the next, and loom must be able to replay.
            return 0;
        }
        ((this.addr().get() as u64).wrapping_mul(FIBONACCI) >> (64 - places.ilog2())) as usize
    }

    #[inline(always)]
    pub(super) fn word(&self) -> &AtomicU64 {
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
        // Acquire: pairs with the decrements, so that other handles' uses are over, and with
        // `finish_building`, for the value.
        State(self.word().load(Acquire))
    }

    /// Applies `change` until it sticks or declines. Returns the state it was last given.
    #[inline(always)]
    pub(super) fn update(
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

    /// Increment, by a holder of a strong count, with no look first. Returns the state before. If
    /// that is not plain, the caller goes on to [`incremented`](Self::incremented).
    #[inline(always)]
    pub(crate) fn increment(&self) -> State {
        State(self.word().fetch_add(STRONG, Relaxed))
    }

    /// Keeps the count from wrapping after an increment from `before` (invariant 4).
    #[inline]
    pub(crate) fn incremented(&self, before: State) {
        if before.is_permanent() {
            self.word().fetch_sub(STRONG, Relaxed);
        } else if before.has(STRONG_LIMIT) {
            self.make_permanent();
        }
    }

    /// One attempt at an increment by a caller with no strong count, who has had `seen` from
    /// [`load`](Self::load): above zero (invariant 3), and not permanent. Returns whether the word still held that.
    #[inline(always)]
    pub(crate) fn try_increment(&self, seen: State, mark: Mark) -> bool {
        let saturate = if seen.has(STRONG_LIMIT) { PERMANENT } else { 0 };
        let new = (seen.0 + STRONG) | saturate | mark as u64;
        self.word().compare_exchange(seen.0, new, Relaxed, Relaxed).is_ok()
    }

    /// Increment unless the strong count is or has been zero, or the object is traced. Returns the state
    /// before, and whether another thread's write got in the way.
    pub(crate) fn increment_unless_dead(&self, mark: Mark) -> Option<(State, bool)> {
        let mut retried = false;
        loop {
            let seen = self.load();
            if seen.strong() == 0 || seen.is_destroyed() || seen.is_traced() {
                return None;
            } else if seen.is_permanent() || self.try_increment(seen, mark) {
                return Some((seen, retried));
            }
            retried = true;
        }
    }

    /// One attempt to give up `counts` strong counts. `None` unless the word still held `seen`,
    /// which is not permanent and, if it is spread, has more counts than that (invariant 13).
    #[inline(always)]
    pub(crate) fn try_decrement(&self, seen: State, counts: usize, mark: Mark) -> Option<Verdict> {
        let new = (seen.0 - counts as u64 * STRONG) | mark as u64;
        // AcqRel: pairs with every other decrement, so that all uses precede the destructor.
        self.word().compare_exchange(seen.0, new, AcqRel, Relaxed).ok()?;
        Some(if seen.strong() == counts { Verdict::Last(seen) } else { Verdict::Shared })
    }

    /// Enters the SPREAD phase if it can, for a holder of a strong count. Returns whether it did.
    pub(crate) fn spread(&self) -> bool {
        self.update(Relaxed, |state| state.can_spread().then_some(state.0 + SPREAD)).is_ok()
    }

    /// A snapshot for a caller that has just added to a stripe.
    #[inline(always)]
    pub(crate) fn recheck(&self) -> State {
        // SeqCst: pairs with `begin_gather`. Either this sees that, or the gather sees the stripe.
        State(self.word().load(SeqCst))
    }

    /// Moves from SPREAD to GATHERING, for a holder of a strong count. Returns whether it did.
    pub(crate) fn begin_gather(&self) -> bool {
        let change = GATHERING - SPREAD + BIAS as u64 * STRONG;
        // SeqCst: pairs with `recheck`.
        self.update(SeqCst, |state| state.is_spread().then(|| state.0 + change)).is_ok()
    }

    /// Ends the caller's gather, with the counts that it took from the stripes.
    pub(crate) fn end_gather(&self, counts: usize) {
        // Release: pairs with `load`, in a count query that must then find the entries frozen.
        self.word().fetch_sub(GATHERING + (BIAS - counts) as u64 * STRONG, Release);
    }

    /// Adds a strong count with a plain store, if the caller's is the only count and the object is
    /// as new. Returns whether it did. No other thread may be using the caller's handle.
    #[inline(always)]
    pub(crate) fn try_share_sole(&self) -> bool {
        let is_sole = self.load() == State::NEW;
        if is_sole {
            // Nobody else can reach the object (invariant 1).
            self.word().store(State::NEW.0 + STRONG, Relaxed);
        }
        is_sole
    }

    /// Records the last drop of an object that nobody else can reach, for its destructor to see.
    #[inline(always)]
    pub(crate) fn clear_sole(&self, seen: State) {
        self.word().store(seen.0 - STRONG, Relaxed);
    }

    /// Gives a value built in place its first strong count.
    pub(crate) fn finish_building(&self) {
        // Release: pairs with `load`, publishing the value.
        self.word().fetch_add(STRONG, Release);
    }

    /// Adds a weak count for a holder of any count.
    #[inline]
    pub(crate) fn increment_weak(&self) {
        let _ = self.update(Relaxed, |state| (!state.is_permanent()).then(|| one_more_weak(state)));
    }

    /// Adds a weak count for a reader with no count, unless no count of either kind is left, which
    /// is final (invariant 3). Returns whether the reader now has one.
    pub(crate) fn try_increment_weak(&self) -> bool {
        let result = self.update(Relaxed, |state| {
            let open = state.weak() != 0 || state.strong() != 0;
            (open && !state.is_permanent()).then(|| one_more_weak(state))
        });
        result.err().is_none_or(State::is_permanent)
    }

    /// Gives up a weak count. The last one to go after the value frees the block.
    #[inline]
    pub(crate) fn decrement_weak(&self) -> Verdict {
        if self.peek().is_permanent() {
            return Verdict::Shared;
        }
        // AcqRel: pairs with itself and with `mark_destroyed`, so that all uses precede the free.
        let before = State(self.word().fetch_sub(WEAK, AcqRel));
        if before.weak() == 1 && before.is_destroyed() {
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
            if state.is_destroyed() {
                // A count escaped from the finalizer: see `finalized`.
                return self.decrement_weak();
            }
            // AcqRel: pairs with `decrement_weak`.
            state = State(self.word().fetch_add(DESTROYED, AcqRel));
        }
        if state.weak() == 0 { Verdict::Last(state) } else { Verdict::Shared }
    }

    /// Clears EXPOSED if the caller's strong count is the only count. If it returns true, the caller
    /// must find that no late reader is left, or set the flag again (invariant 7).
    pub(crate) fn claim(&self) -> bool {
        // Acquire: pairs with the decrements, so that the object has left every slot by now.
        self.update(Acquire, |state| state.is_alone().then_some(state.0 & !EXPOSED)).is_ok()
    }

    #[cold]
    pub(crate) fn make_permanent(&self) {
        self.set_unless(PERMANENT, 0);
    }

    pub(crate) fn mark_hot(&self) {
        self.set_unless(HOT, SCOPED);
    }

    /// Announces readers without a count. The caller's own count carries the flag to whoever is last.
    #[inline]
    pub(crate) fn expose(&self) {
        self.set_unless(EXPOSED, 0);
    }

    /// [`expose`](Self::expose), unless the object is traced. Returns whether it is not.
    #[inline]
    pub(crate) fn expose_untraced(&self) -> bool {
        let seen = self.peek();
        if !seen.has(EXPOSED | PERMANENT | SCOPED) {
            self.word().fetch_or(EXPOSED, Relaxed);
        }
        !seen.is_traced()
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
pub(super) fn one_more_weak(state: State) -> u64 {
    if state.weak() < WEAK_MAX {
        state.0 + WEAK
    } else if state.strong() != 0 {
        state.0 | PERMANENT
    } else {
        too_many_weak_handles()
    }
}

#[cold]
pub(crate) fn too_many_weak_handles() -> ! {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "tallyrc: too many weak handles to a dead object");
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
            .field("spread", &state.is_spread())
            .field("gathering", &state.is_gathering())
            .finish()
    }
}

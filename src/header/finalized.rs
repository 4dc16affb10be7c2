//! Counting a dead object, from its finalizer on.
//!
//! While its finalizer runs, and while any strong count taken there lasts, an object is *finalized*:
//! in the DESTROYED phase, so that nothing upgrades it, and yet with a strong count. It is never hot
//! or spread, so the header has all its counts.
//!
//! Each destruction ends in [`mark_destroyed`](Header::mark_destroyed), which in this phase gives up
//! a weak count. So the header keeps one for each destruction that has yet to get there: the one
//! that ran the finalizer and, if a count escapes, the one that the last such count will start.

use super::state::{DESTROYED, HOT, STRONG, State, WEAK};
use super::word::{Header, Mark, Verdict, one_more_weak};
use crate::sync::Ordering::{AcqRel, Relaxed, Release};

/// What finalizing adds to the word.
const FINALIZING: u64 = STRONG + DESTROYED + WEAK;

impl Header {
    /// Gives the finalizer a strong count, for the thread that gave up the last one and has since
    /// had `seen` from [`load`](Self::load).
    #[inline(always)]
    pub(crate) fn begin_finalizing(&self, seen: State) {
        if seen.weak() == 0 {
            // With no count of either kind, nobody else writes the word (invariant 3).
            // Release: pairs with `load` in a late reader, which must then see that the slot changed.
            self.word().store((seen.0 & !HOT) + FINALIZING, Release);
        } else {
            let begin = |state: State| one_more_weak(State((state.0 & !HOT) + FINALIZING - WEAK));
            let _ = self.update(Relaxed, |state| Some(begin(state)));
        }
    }

    /// Gives up the finalizer's count. If it was the last, the object is dying as it was before.
    #[inline(always)]
    pub(crate) fn end_finalizing(&self) -> Verdict {
        let seen = self.load();
        if State(seen.0.wrapping_sub(DESTROYED + WEAK)).is_sole(State::NEW) {
            self.word().store(seen.0 - FINALIZING, Relaxed);
            return Verdict::Last(seen);
        }
        let end = |state: State| match state.strong() {
            1 => state.0 - FINALIZING,
            _ => one_more_weak(state) - STRONG,
        };
        // AcqRel: pairs with the decrements, as `try_decrement` does.
        match self.update(AcqRel, |state| (!state.is_permanent()).then(|| end(state))) {
            Ok(before) if before.strong() == 1 => Verdict::Last(before),
            _ => Verdict::Shared,
        }
    }

    /// Increment, for a reader that has found a dead object in a strong slot, where only its
    /// finalizer's counts can have put it. Returns false once those have all gone.
    pub(crate) fn increment_finalized(&self) -> bool {
        loop {
            let seen = self.load();
            if !seen.is_finalized() {
                return false;
            } else if seen.is_permanent() || self.try_increment(seen, Mark::None) {
                return true;
            }
        }
    }
}

//! The state word of a traced object, and its transitions. It is a [`Header`](crate::header::Header)
//! in which some bits mean something else.
//!
//! | Bits  | Name       | Meaning                                                                    |
//! |-------|------------|----------------------------------------------------------------------------|
//! | 0     | EDGES      | Its type can have edges. Without this, no pass ever looks at it.           |
//! | 1     | DESCRIBED  | It is a described object. No other header has both this bit and bit 0.     |
//! | 2     | FINALIZER  | It has a finalizer.                                                        |
//! | 3     | WIDE       | The word before the header holds metadata or a descriptor.                 |
//! | 4-35  |            | PERMANENT, the strong count and EXPOSED, as in any header.                 |
//! | 36    | DEAD       | The value is gone, or a pass is about to destroy it. Implies SEVERED.      |
//! | 37    | SEVERED    | It has been found to be garbage, or has died: no upgrade succeeds again.   |
//! | 38-58 | weak       | Weak handles.                                                              |
//! | 59    | SUSPECT    | Its address is on exactly one list of suspects.                            |
//! | 60    | HELD       | It belongs to a pass.                                                      |
//! | 61    | WATCHED    | It has lost no count, and has left no slot, since that pass claimed it.    |
//! | 62    | SCANNING   | That pass is reading the value, and will destroy it if the last count goes.|
//! | 63    | CONDEMNED  | Its group is up for a vote, on the ballot that its link leads to.          |
//!
//! The block goes with the last of: the value, the strong counts, the weak counts, SUSPECT and HELD
//! (C1). Whoever gives up one of them does so with a Release, and looks at the rest with an Acquire.
//! These are all each other's partners, since a shared word is only changed by read-modify-writes.

#![forbid(unsafe_code)]

use crate::header::state::{self as bits, EXPOSED, PERMANENT, STRONG, STRONG_LIMIT, WEAK, WIDE};
use crate::header::{State, too_many_weak_handles};
use crate::sync::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicU64, watch};

const EDGES: u64 = bits::HOT;
const DESCRIBED: u64 = bits::SCOPED;
const FINALIZER: u64 = bits::LOADED;
const DEAD: u64 = bits::SPREAD;
const SEVERED: u64 = bits::GATHERING;
const SUSPECT: u64 = 1 << 59;
const HELD: u64 = 1 << 60;
const WATCHED: u64 = 1 << 61;
const SCANNING: u64 = 1 << 62;
const CONDEMNED: u64 = 1 << 63;

const STRONG_COUNT: u64 = EXPOSED - STRONG;
const WEAK_COUNT: u64 = SUSPECT - WEAK;

/// The word at one moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct Snapshot(u64);

const fn flag(on: bool, bit: u64) -> u64 {
    if on { bit } else { 0 }
}

impl Snapshot {
    /// A new `Gc`.
    #[inline(always)]
    pub(crate) const fn new(edges: bool, wide: bool, finalizer: bool) -> Self {
        Self(STRONG | flag(edges, EDGES) | flag(wide, WIDE) | flag(finalizer, FINALIZER))
    }

    /// A new described object. WIDE keeps it off the other described objects' path for a sole handle.
    pub(crate) const fn described(finalizer: bool) -> Self {
        Self(Self::new(true, true, finalizer).0 | DESCRIBED)
    }

    #[inline(always)]
    const fn has(self, bits: u64) -> bool {
        self.0 & bits != 0
    }

    #[inline(always)]
    pub(crate) const fn strong(self) -> usize {
        ((self.0 & STRONG_COUNT) / STRONG) as usize
    }

    /// The strong count as users see it.
    pub(crate) const fn handles(self) -> usize {
        if self.is_permanent() { usize::MAX } else { self.strong() }
    }

    /// The same, or 0 once no upgrade can succeed.
    pub(crate) const fn upgradable_handles(self) -> usize {
        if self.is_severed() { 0 } else { self.handles() }
    }

    pub(crate) const fn weak(self) -> usize {
        ((self.0 & WEAK_COUNT) / WEAK) as usize
    }

    /// Whether the caller's handle is the only way to a `Gc` with the usual layout for its type.
    #[inline(always)]
    pub(crate) const fn is_sole(self, wide: bool) -> bool {
        self.0 | EDGES == Self::new(true, wide, false).0
    }

    #[inline(always)]
    pub(crate) const fn is_laid_out_as(self, other: Self) -> bool {
        !Self(self.0 ^ other.0).has(WIDE | FINALIZER)
    }

    #[inline(always)]
    pub(crate) const fn is_wide(self) -> bool {
        self.has(WIDE)
    }

    pub(crate) const fn is_permanent(self) -> bool {
        self.has(PERMANENT)
    }

    #[inline(always)]
    pub(crate) const fn is_dead(self) -> bool {
        self.has(DEAD)
    }

    pub(crate) const fn is_severed(self) -> bool {
        self.has(SEVERED)
    }

    pub(crate) const fn is_condemned(self) -> bool {
        self.has(CONDEMNED)
    }

    #[inline(always)]
    pub(crate) const fn has_finalizer(self) -> bool {
        self.has(FINALIZER)
    }

    /// Whether it has a finalizer that has not been run, and is not about to be.
    #[inline(always)]
    pub(crate) const fn awaits_finalizer(self) -> bool {
        self.0 & (FINALIZER | SEVERED) == FINALIZER
    }

    /// Whether it is worth a pass's while.
    #[inline(always)]
    const fn may_be_in_a_cycle(self) -> bool {
        self.0 & (EDGES | DEAD | PERMANENT) == EDGES && self.has(STRONG_COUNT)
    }

    /// Whether the `in_degree` edges that its pass recorded are all its counts, and always were (C4).
    #[inline(always)]
    pub(crate) const fn has_only(self, in_degree: u32) -> bool {
        self.0 & (WATCHED | PERMANENT | STRONG_COUNT) == WATCHED | (in_degree as u64 * STRONG)
    }

    /// Whether, if it is garbage, nobody can gain a count on it, and no finalizer stands in the way (C5).
    #[inline(always)]
    pub(crate) const fn is_sealed(self) -> bool {
        !self.has(WEAK_COUNT | EXPOSED) && !self.awaits_finalizer()
    }

    /// Whether nothing keeps the block (C1).
    #[inline(always)]
    const fn is_gone(self) -> bool {
        self.0 & (DEAD | PERMANENT | STRONG_COUNT | WEAK_COUNT | SUSPECT | HELD) == DEAD
    }
}

impl From<State> for Snapshot {
    #[inline(always)]
    fn from(state: State) -> Self {
        Self(state.0)
    }
}

impl From<Snapshot> for State {
    #[inline(always)]
    fn from(snapshot: Snapshot) -> Self {
        Self(snapshot.0)
    }
}

/// What a transition leaves for its caller to do.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Duty {
    None,
    /// Put the address on a list of suspects.
    Report,
    /// Destroy the value, and then call [`Word::bury`].
    Destroy,
    /// Free the block.
    Free,
}

impl Duty {
    #[inline(always)]
    fn free_if_gone(word: u64) -> Self {
        if Snapshot(word).is_gone() { Self::Free } else { Self::None }
    }
}

/// How an attempt to claim an object went.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Claim {
    Won,
    /// Some pass has it, perhaps the caller's. A suspect is still one.
    Taken,
    /// It can be in no cycle. The duty follows from its having been a suspect.
    Needless(Duty),
}

#[repr(C, align(8))]
pub(crate) struct Word(AtomicU64);

impl Word {
    #[inline(always)]
    pub(crate) fn new(state: Snapshot) -> Self {
        Self(AtomicU64::new(state.0))
    }

    #[inline(always)]
    fn word(&self) -> &AtomicU64 {
        watch::used(std::ptr::from_ref(self).addr());
        &self.0
    }

    /// A snapshot that orders nothing.
    #[inline(always)]
    pub(crate) fn peek(&self) -> Snapshot {
        Snapshot(self.word().load(Relaxed))
    }

    #[inline(always)]
    pub(crate) fn load(&self) -> Snapshot {
        // Acquire: pairs with whatever gives up a hold on the block.
        Snapshot(self.word().load(Acquire))
    }

    /// Applies `change` to `seen`, and then to newer states until it sticks. Returns its second result.
    /// A word that `change` leaves as it is is not written.
    #[inline(always)]
    fn update<R>(
        &self,
        mut seen: Snapshot,
        order: Ordering,
        change: impl Fn(Snapshot) -> (u64, R),
    ) -> R {
        loop {
            let (new, result) = change(seen);
            if new == seen.0 {
                return result;
            }
            match self.word().compare_exchange_weak(seen.0, new, order, Relaxed) {
                Ok(_) => return result,
                Err(now) => seen = Snapshot(now),
            }
        }
    }

    /// Increment, by a holder of a strong count. It is no event: a pass finds the excess.
    #[inline(always)]
    pub(crate) fn increment(&self) {
        #[cold]
        fn saturate(word: &AtomicU64) {
            word.fetch_or(PERMANENT, Relaxed);
            word.fetch_sub(STRONG, Relaxed);
        }
        if Snapshot(self.word().fetch_add(STRONG, Relaxed)).has(STRONG_LIMIT | PERMANENT) {
            saturate(self.word());
        }
    }

    /// The first event (C3): gives up a strong count. `exposes` if it came out of a slot.
    #[inline(always)]
    pub(crate) fn decrement(&self, seen: Snapshot, exposes: bool) -> Duty {
        if seen.0 & (DEAD | PERMANENT) == DEAD && !exposes {
            // AcqRel: as for every hold on the block.
            return Duty::free_if_gone(self.word().fetch_sub(STRONG, AcqRel) - STRONG);
        }
        // AcqRel: pairs with the others, with `end_scan`, and with `claim`, which then sees all that
        // this thread did with its count.
        self.update(seen, AcqRel, |state| {
            let new = (state.0.wrapping_sub(STRONG) & !WATCHED) | flag(exposes, EXPOSED);
            if state.is_permanent() {
                (state.0, Duty::None)
            } else if state.is_dead() {
                (new, Duty::free_if_gone(new))
            } else if state.strong() == 1 {
                (new, if state.has(SCANNING) { Duty::None } else { Duty::Destroy })
            } else if state.0 & (EDGES | SUSPECT) == EDGES {
                (new | SUSPECT, Duty::Report)
            } else {
                (new, Duty::None)
            }
        })
    }

    /// The second event (C3): a count has left a slot, and the caller keeps it.
    #[inline]
    pub(crate) fn left_slot(&self) {
        let change = |state: Snapshot| ((state.0 & !WATCHED) | EXPOSED, ());
        // SeqCst: pairs with `claim`. Either this sees WATCHED, or the pass finds the slot changed.
        let seen = Snapshot(self.word().load(SeqCst));
        // AcqRel: the same, if the claim comes between that look and this write.
        self.update(seen, AcqRel, change);
    }

    /// The start of the third event (C3): adds a strong count for a caller that has none, unless none
    /// is left or, if `is_upgrade`, the object is severed. Returns the state before.
    #[inline]
    pub(crate) fn try_increment(&self, is_upgrade: bool) -> Option<Snapshot> {
        // Acquire: pairs with `condemn`, for the link and the ballot.
        self.update(self.peek(), Acquire, |state| {
            if state.strong() == 0 || (is_upgrade && state.is_severed()) {
                (state.0, None)
            } else if state.has(STRONG_LIMIT | PERMANENT) {
                (state.0 | PERMANENT, Some(state))
            } else {
                (state.0 + STRONG, Some(state))
            }
        })
    }

    /// Adds a weak count, unless no count of either kind is left, which is final. Returns whether the
    /// caller now has one.
    pub(crate) fn try_increment_weak(&self) -> bool {
        self.update(self.peek(), Relaxed, |state| match state.0 & WEAK_COUNT {
            _ if state.is_permanent() => (state.0, true),
            0 if state.strong() == 0 => (state.0, false),
            WEAK_COUNT if state.strong() == 0 => too_many_weak_handles(),
            WEAK_COUNT => (state.0 | PERMANENT, true),
            _ => (state.0 + WEAK, true),
        })
    }

    pub(crate) fn decrement_weak(&self) -> Duty {
        // AcqRel: as for every hold on the block.
        self.update(self.peek(), AcqRel, |state| {
            let new = state.0 - flag(!state.is_permanent(), WEAK);
            (new, Duty::free_if_gone(new))
        })
    }

    /// Gives a dying object a count for its finalizer, for the thread with [`Duty::Destroy`].
    pub(crate) fn revive(&self) {
        self.update(self.peek(), Relaxed, |state| ((state.0 + STRONG) | SEVERED, ()));
    }

    /// Severs an object whose only strong count is the caller's, unless it already is. Returns whether
    /// it did. Its finalizer will then never run.
    pub(crate) fn sever_if_last(&self) -> bool {
        // Acquire: pairs with `decrement`, so that other holders' uses are over.
        self.update(self.peek(), Acquire, |state| {
            let is_last = state.strong() == 1 && !state.has(SEVERED | PERMANENT);
            (state.0 | flag(is_last, SEVERED), is_last)
        })
    }

    /// Whether the caller's count is the only one. It clears EXPOSED, as in any header, unless it
    /// `has_late_reader` (invariant 7). Passes may still read the value.
    pub(crate) fn is_unique(&self, has_late_reader: impl Fn() -> bool) -> bool {
        let is_alone =
            |state: Snapshot| state.0 & (STRONG_COUNT | WEAK_COUNT | SEVERED | PERMANENT) == STRONG;
        let clear = |state: Snapshot| (state.0 & !flag(is_alone(state), EXPOSED), is_alone(state));
        let seen = self.load();
        if is_alone(seen) && seen.has(EXPOSED) && !has_late_reader() {
            // Acquire: pairs with `decrement`, so that the object has left every slot by now.
            if self.update(seen, Acquire, clear) && has_late_reader() {
                self.word().fetch_or(EXPOSED, Relaxed);
            }
        }
        let now = self.load();
        is_alone(now) && !now.has(EXPOSED)
    }

    /// Records that the value has been destroyed after its last decrement.
    #[inline]
    pub(crate) fn bury(&self) -> Duty {
        self.give_up(|state| (state.0 | DEAD | SEVERED, Duty::None))
    }

    /// Gives up a hold on the block. If it is the last, the word is not written, since only late
    /// readers can still see it, and they find no count.
    #[inline(always)]
    fn give_up(&self, change: impl Fn(Snapshot) -> (u64, Duty)) -> Duty {
        let seen = self.load();
        if Snapshot(change(seen).0).is_gone() {
            return Duty::Free;
        }
        // AcqRel: as for every hold on the block.
        self.update(seen, AcqRel, |state| match change(state) {
            (new, Duty::None) => (new, Duty::free_if_gone(new)),
            other => other,
        })
    }

    /// Sets HELD and WATCHED. If `is_suspect`, the caller has taken the object off a list of suspects.
    #[inline]
    pub(crate) fn claim(&self, is_suspect: bool) -> Claim {
        // SeqCst: pairs with `left_slot`. It also acquires what `decrement` and `release` publish.
        self.update(self.peek(), SeqCst, |state| {
            let rest = state.0 & !flag(is_suspect, SUSPECT);
            if !state.may_be_in_a_cycle() {
                let duty = if is_suspect { Duty::free_if_gone(rest) } else { Duty::None };
                (rest, Claim::Needless(duty))
            } else if state.has(HELD) {
                (state.0, Claim::Taken)
            } else {
                (rest | HELD | WATCHED, Claim::Won)
            }
        })
    }

    /// Clears SUSPECT, for its holder, if the object can no longer be in a cycle.
    pub(crate) fn dismiss(&self) -> Option<Duty> {
        (!self.peek().may_be_in_a_cycle())
            .then(|| self.give_up(|state| (state.0 & !SUSPECT, Duty::None)))
    }

    /// Keeps the value of a held object until [`end_scan`](Self::end_scan), unless it has died.
    #[inline]
    pub(crate) fn begin_scan(&self) -> bool {
        self.update(self.peek(), Relaxed, |state| {
            let is_alive = state.strong() != 0;
            (state.0 | flag(is_alive, SCANNING), is_alive)
        })
    }

    #[inline]
    pub(crate) fn end_scan(&self) -> Duty {
        // AcqRel: pairs with `decrement`, so that whichever of the two is later may destroy the value.
        let before = Snapshot(self.word().fetch_sub(SCANNING, AcqRel));
        if before.strong() == 0 { Duty::Destroy } else { Duty::None }
    }

    /// Sets CONDEMNED on a held object that still [has only](Snapshot::has_only) its recorded edges.
    /// Returns the state before, if it did.
    #[inline]
    pub(crate) fn condemn(&self, in_degree: u32) -> Option<Snapshot> {
        // Release: pairs with `try_increment`, publishing the link and the ballot.
        self.update(self.peek(), Release, |state| match state.has_only(in_degree) {
            true => (state.0 | CONDEMNED, Some(state)),
            false => (state.0, None),
        })
    }

    /// Ends the vote on an object whose group was not committed.
    pub(crate) fn acquit(&self) {
        self.word().fetch_and(!CONDEMNED, Relaxed);
    }

    /// Ends the vote on a condemned object whose value the caller will destroy.
    #[inline]
    pub(crate) fn kill(&self) {
        self.update(self.peek(), Relaxed, |state| ((state.0 & !CONDEMNED) | DEAD | SEVERED, ()));
    }

    /// [`kill`](Self::kill), for [sealed](Snapshot::is_sealed) garbage, whose word nobody else can write.
    #[inline]
    pub(crate) fn kill_sealed(&self) {
        self.word().store(self.peek().0 | DEAD | SEVERED, Relaxed);
    }

    /// Ends any vote on garbage that stays for a finalizer. The caller gains a strong count.
    pub(crate) fn sever(&self) {
        self.increment();
        self.update(self.peek(), Relaxed, |state| ((state.0 & !CONDEMNED) | SEVERED, ()));
    }

    /// Clears HELD. Unless that is all that keeps the block, it first has the caller `restore` the link.
    ///
    /// It sets SUSPECT in the same step if the caller `suspects` the object, or if that was touched. A
    /// move suspects nothing, and the mover's own decrement may have fallen on a suspect that this pass
    /// claimed afterwards (C8).
    #[inline(always)]
    pub(crate) fn release(&self, suspects: bool, restore: impl FnOnce()) -> Duty {
        if Snapshot(self.load().0 & !HELD).is_gone() {
            return Duty::Free;
        }
        restore();
        self.give_up(|state| {
            let new = state.0 & !(HELD | WATCHED);
            let suspects = suspects || !state.has(WATCHED);
            match suspects && state.may_be_in_a_cycle() && !state.has(SUSPECT) {
                true => (new | SUSPECT, Duty::Report),
                false => (new, Duty::None),
            }
        })
    }
}

//! The bits of the state word, and a copyable snapshot of it.
//!
//! | Bits  | Name      | Meaning                                                               |
//! |-------|-----------|-----------------------------------------------------------------------|
//! | 0     | HOT       | Activations park its counts. With SCOPED: see `is_traced`.            |
//! | 1     | SCOPED    | The value may borrow, so its destructor is never delayed.             |
//! | 2     | LOADED    | An activation has loaded it from a slot.                              |
//! | 3     | WIDE      | The block has a word of pointer metadata before the header.           |
//! | 4     | PERMANENT | Never destroyed; the counts no longer mean anything.                  |
//! | 5-34  | strong    | The top bit is headroom: reaching it makes the object permanent.      |
//! | 35    | EXPOSED   | A reader that found it in a slot, and has no count, may still add one.|
//! | 36-37 | phase     | See below.                                                            |
//! | 38-63 | weak      | Weak handles only. Changed by compare-exchange, so needs no headroom. |
//!
//! | Phase     | The strong count                                                     |
//! |-----------|----------------------------------------------------------------------|
//! | plain (0) | Is all here.                                                         |
//! | SPREAD    | Is this, which is at least 1, plus what the stripes hold.            |
//! | GATHERING | The same, but this is too high by [`BIAS`], so no decrement is last. |
//! | DESTROYED | Is zero and the value is gone: the last weak handle frees the block. |
//!
//! A finalizer's counts are the one exception to the last row: see `finalized`.
//!
//! The order makes "sole handle" one comparison.

pub(crate) const HOT: u64 = 1;
pub(crate) const SCOPED: u64 = 1 << 1;
pub(crate) const LOADED: u64 = 1 << 2;
pub(crate) const WIDE: u64 = 1 << 3;
pub(crate) const PERMANENT: u64 = 1 << 4;
pub(crate) const STRONG: u64 = 1 << 5;
pub(crate) const EXPOSED: u64 = 1 << 35;
pub(crate) const SPREAD: u64 = 1 << 36;
pub(crate) const GATHERING: u64 = 2 << 36;
pub(super) const DESTROYED: u64 = 3 << 36;
const PHASE: u64 = 3 << 36;
pub(crate) const WEAK: u64 = 1 << 38;

/// The top bit of the strong count. Each thread overshoots it by one increment at most.
pub(crate) const STRONG_LIMIT: u64 = EXPOSED >> 1;
/// From half the limit, every increment goes to the header, where it can be seen to saturate.
const CROWDED: u64 = STRONG_LIMIT | STRONG_LIMIT >> 1;
const NOT_PLAIN: u64 = PERMANENT | HOT | SPREAD | STRONG_LIMIT;
pub(super) const WEAK_MAX: usize = (u64::MAX / WEAK) as usize;
/// More strong counts than all the stripes can hold for one object.
pub(crate) const BIAS: usize = 1 << 20;

/// The state word at one moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct State(pub(crate) u64);

impl State {
    /// One strong handle.
    pub(crate) const NEW: Self = Self(STRONG);
    /// One weak handle, to a value that is still being built.
    pub(crate) const BUILDING: Self = Self(WEAK);
    /// A static object.
    #[cfg_attr(loom, allow(dead_code))]
    pub(crate) const STATIC: Self = Self(STRONG | PERMANENT | WIDE);

    #[inline(always)]
    pub(crate) const fn scoped_if(self, scoped: bool) -> Self {
        Self(self.0 | if scoped { SCOPED } else { 0 })
    }

    #[inline(always)]
    pub(crate) const fn wide_if(self, wide: bool) -> Self {
        Self(self.0 | if wide { WIDE } else { 0 })
    }

    #[inline(always)]
    pub(crate) const fn strong(self) -> usize {
        (self.0 % EXPOSED / STRONG) as usize
    }

    /// The strong count, or less if it is huge. Cheaper than [`strong`](Self::strong).
    #[inline(always)]
    pub(crate) const fn strong_at_least(self) -> usize {
        (self.0 as u32 / STRONG as u32) as usize
    }

    /// Whether the object is plain and has more than one strong count, in one comparison.
    #[inline(always)]
    pub(crate) const fn is_plain_and_shared(self) -> bool {
        // The flags below the count go round to the top, so that any flag makes the number huge.
        let bits = self.0 & (NOT_PLAIN | (EXPOSED - STRONG));
        bits.rotate_right(STRONG.ilog2()).wrapping_sub(2) < STRONG_LIMIT / STRONG - 2
    }

    #[inline(always)]
    pub(crate) const fn weak(self) -> usize {
        (self.0 / WEAK) as usize
    }

    /// Whether the caller's strong handle is the only way to reach a block laid out like `new`'s.
    #[inline(always)]
    pub(crate) const fn is_sole(self, new: Self) -> bool {
        self.0 <= new.0 | HOT | SCOPED | LOADED
    }

    /// Whether the caller's strong count is the only count, though a late reader may be coming.
    #[inline(always)]
    pub(crate) const fn is_alone(self) -> bool {
        self.0 & !(HOT | SCOPED | LOADED | WIDE | EXPOSED) == STRONG
    }

    /// Whether a count of a live object comes and goes by a write to the header, and nothing else.
    #[inline(always)]
    pub(crate) const fn is_plain(self) -> bool {
        !self.has(NOT_PLAIN)
    }

    /// Whether the object may enter the SPREAD phase. It is never worth it for a single handle.
    #[inline(always)]
    pub(super) const fn can_spread(self) -> bool {
        !self.has(PHASE | PERMANENT | CROWDED) && self.strong() > 1 && !self.is_traced()
    }

    /// Whether new counts may go in the stripes.
    #[inline(always)]
    pub(crate) const fn is_spreading(self) -> bool {
        self.0 & (PHASE | PERMANENT | CROWDED) == SPREAD
    }

    #[inline(always)]
    pub(crate) const fn is_spread(self) -> bool {
        self.0 & PHASE == SPREAD
    }

    #[inline(always)]
    pub(crate) const fn is_gathering(self) -> bool {
        self.0 & PHASE == GATHERING
    }

    #[inline(always)]
    pub(crate) const fn is_destroyed(self) -> bool {
        self.0 & PHASE == DESTROYED
    }

    /// Whether the object is dead, but has strong counts that began in its finalizer.
    #[inline(always)]
    pub(crate) const fn is_finalized(self) -> bool {
        self.is_destroyed() && self.strong() != 0
    }

    #[inline(always)]
    pub(crate) const fn was_loaded(self) -> bool {
        self.has(LOADED)
    }

    #[inline(always)]
    pub(crate) const fn is_permanent(self) -> bool {
        self.has(PERMANENT)
    }

    #[inline(always)]
    pub(crate) const fn is_hot_or_permanent(self) -> bool {
        self.has(HOT | PERMANENT)
    }

    #[inline(always)]
    pub(crate) const fn is_hot(self) -> bool {
        self.has(HOT)
    }

    #[inline(always)]
    pub(crate) const fn is_scoped(self) -> bool {
        self.has(SCOPED)
    }

    /// Whether it is a described object whose cycles are collected. Its flags keep it off every fast
    /// path but the increment, and `cycles` has the rest of its protocol.
    #[inline(always)]
    pub(crate) const fn is_traced(self) -> bool {
        cfg!(feature = "cycles") && self.0 & (HOT | SCOPED) == HOT | SCOPED
    }

    #[inline(always)]
    pub(crate) const fn is_wide(self) -> bool {
        self.has(WIDE)
    }

    /// Whether a reader with no count may have the address.
    #[inline(always)]
    pub(crate) const fn is_exposed(self) -> bool {
        self.has(EXPOSED)
    }

    #[inline(always)]
    pub(super) const fn has(self, bits: u64) -> bool {
        self.0 & bits != 0
    }
}

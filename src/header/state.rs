//! The bits of the state word, and a copyable snapshot of it.
//!
//! | Bits  | Name      | Meaning                                                               |
//! |-------|-----------|-----------------------------------------------------------------------|
//! | 0     | HOT       | Activations park its counts. Never set together with SCOPED.          |
//! | 1     | SCOPED    | The value may borrow, so its destructor is never delayed.             |
//! | 2     | WIDE      | The block has a word of pointer metadata before the header.           |
//! | 3     | PERMANENT | Never destroyed; the counts no longer change or mean anything.        |
//! | 4-33  | strong    | The top bit is headroom: reaching it makes the object permanent.      |
//! | 34    | EXPOSED   | A pinned reader without a count may still increment.                  |
//! | 35    | CLAIMED   | Found unique while exposed: such a reader must check its slot again.  |
//! | 36    | DESTROYED | The value is gone; the last weak handle frees the block.              |
//! | 37-63 | weak      | Weak handles only. Changed by compare-exchange, so needs no headroom. |
//!
//! The order makes "sole handle" one comparison. The only flag ever cleared is EXPOSED, as CLAIMED
//! is set: the object is then *private*, and such readers keep off until it goes in a slot again.

pub(super) const HOT: u64 = 1;
pub(super) const SCOPED: u64 = 1 << 1;
pub(super) const WIDE: u64 = 1 << 2;
pub(super) const PERMANENT: u64 = 1 << 3;
pub(super) const STRONG: u64 = 1 << 4;
pub(super) const EXPOSED: u64 = 1 << 34;
pub(super) const CLAIMED: u64 = 1 << 35;
pub(super) const DESTROYED: u64 = 1 << 36;
pub(super) const WEAK: u64 = 1 << 37;

/// The top bit of the strong count. Each thread overshoots it by one increment at most.
pub(super) const STRONG_LIMIT: u64 = EXPOSED >> 1;
pub(super) const WEAK_MAX: usize = (u64::MAX / WEAK) as usize;

/// The state word at one moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct State(pub(super) u64);

impl State {
    /// One strong handle.
    pub(crate) const NEW: Self = Self(STRONG);
    /// One weak handle, to a value that is still being built.
    pub(crate) const BUILDING: Self = Self(WEAK);
    /// Never the state that a holder of a count sees.
    pub(crate) const NO_COUNTS: Self = Self(0);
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

    #[inline(always)]
    pub(crate) const fn weak(self) -> usize {
        (self.0 / WEAK) as usize
    }

    /// Whether the caller's strong handle is the only way to reach a block laid out like `new`'s.
    #[inline(always)]
    pub(crate) const fn is_sole(self, new: Self) -> bool {
        self.0 <= new.0 | HOT | SCOPED
    }

    /// Whether a decrement takes nothing but the atomic subtract.
    #[inline(always)]
    pub(crate) const fn is_counted_at_once(self) -> bool {
        !self.has(PERMANENT | HOT)
    }

    /// Whether an increment takes nothing but the atomic add.
    #[inline(always)]
    pub(crate) const fn is_plain(self) -> bool {
        !self.has(PERMANENT | HOT | STRONG_LIMIT)
    }

    #[inline(always)]
    pub(crate) const fn is_permanent(self) -> bool {
        self.has(PERMANENT)
    }

    #[inline(always)]
    pub(crate) const fn is_hot(self) -> bool {
        self.has(HOT)
    }

    #[inline(always)]
    pub(crate) const fn is_scoped(self) -> bool {
        self.has(SCOPED)
    }

    #[inline(always)]
    pub(crate) const fn is_wide(self) -> bool {
        self.has(WIDE)
    }

    /// Whether a pinned reader may have the address.
    #[inline(always)]
    pub(crate) const fn is_exposed(self) -> bool {
        self.has(EXPOSED | CLAIMED)
    }

    #[inline(always)]
    pub(crate) const fn is_private(self) -> bool {
        self.0 & (EXPOSED | CLAIMED | PERMANENT) == CLAIMED
    }

    #[inline(always)]
    pub(crate) const fn is_claimed(self) -> bool {
        self.has(CLAIMED)
    }

    #[inline(always)]
    pub(super) const fn has(self, bits: u64) -> bool {
        self.0 & bits != 0
    }
}

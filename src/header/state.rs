//! The bits of the state word, and a copyable snapshot of it.
//!
//! | Bits  | Name      | Meaning                                                              |
//! |-------|-----------|----------------------------------------------------------------------|
//! | 0     | PERMANENT | Never destroyed; the counts no longer change or mean anything.       |
//! | 1     | HOT       | Activations park its counts. Never set together with SCOPED.         |
//! | 2     | SCOPED    | The value may borrow, so its destructor is never delayed.            |
//! | 3     | WIDE      | The block has a word of pointer metadata before the header.          |
//! | 4     | EXPOSED   | A pinned reader without a count may still try to increment.          |
//! | 5     | CLAIMED   | Found unique while EXPOSED: such a reader must check its slot again. |
//! | 6     | DESTROYED | The value is gone; the last weak handle frees the block.             |
//! | 7-36  | strong    | The top bit is headroom: reaching it makes the object permanent.     |
//! | 37-63 | weak      | Weak handles only. Changed by compare-exchange, so needs no headroom.|
//!
//! Flags are only ever set.

pub(super) const PERMANENT: u64 = 1;
pub(super) const HOT: u64 = 1 << 1;
pub(super) const SCOPED: u64 = 1 << 2;
pub(super) const WIDE: u64 = 1 << 3;
pub(super) const EXPOSED: u64 = 1 << 4;
pub(super) const CLAIMED: u64 = 1 << 5;
pub(super) const DESTROYED: u64 = 1 << 6;
pub(super) const STRONG: u64 = 1 << 7;
pub(super) const WEAK: u64 = 1 << 37;

/// The top bit of the strong count. Each thread overshoots it by one increment at most.
pub(super) const STRONG_LIMIT: u64 = WEAK >> 1;
pub(super) const WEAK_MAX: usize = (u64::MAX / WEAK) as usize;

/// The state word at one moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct State(pub(super) u64);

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
        (self.0 % WEAK / STRONG) as usize
    }

    #[inline(always)]
    pub(crate) const fn weak(self) -> usize {
        (self.0 / WEAK) as usize
    }

    /// Whether the caller's strong handle is the only way to reach a block laid out like `new`'s.
    #[inline(always)]
    pub(crate) const fn is_sole(self, new: Self) -> bool {
        self.0 & !(HOT | SCOPED) == new.0
    }

    /// Whether counting takes nothing but the atomic add or subtract.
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

    #[inline(always)]
    pub(crate) const fn is_exposed(self) -> bool {
        self.has(EXPOSED)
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

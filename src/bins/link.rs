//! Free blocks, which hold the link to the next one.

use std::ptr::NonNull;

use crate::sync::watch;

/// A free block that the holder of this value has to itself (invariant B1).
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct Free(NonNull<u8>);

impl Free {
    /// # Safety
    /// `block` is a free block, aligned for a link, and this value and its copies are used only while this
    /// thread has the block to itself.
    #[inline(always)]
    pub(super) unsafe fn new(block: NonNull<u8>) -> Self {
        Self(block)
    }

    #[inline(always)]
    pub(super) fn block(self) -> NonNull<u8> {
        self.0
    }

    /// # Safety
    /// The block is on a list, so that its link has been set.
    #[inline(always)]
    pub(super) unsafe fn next(self) -> Option<Self> {
        // SAFETY: the block is ours, aligned, and starts with a link.
        watch::link(self.0, || unsafe { self.0.cast().read() })
    }

    #[inline(always)]
    pub(super) fn set_next(self, next: Option<Self>) {
        // SAFETY: the block is ours, aligned, and large enough for a link.
        watch::link(self.0, || unsafe { self.0.cast().write(next) });
    }
}

/// Linked free blocks. The last one's link is `None`.
#[derive(Clone, Copy)]
pub(super) struct List {
    pub(super) first: Option<Free>,
    pub(super) len: usize,
}

impl List {
    pub(super) const EMPTY: Self = Self { first: None, len: 0 };
}

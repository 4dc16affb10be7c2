//! One thread's free medium blocks, which [`Allocator`](super::Allocator) has from the system's
//! allocator and keeps for reuse.
//!
//! They are too large for slabs to hold without waste. But the C library is slow to find one, and
//! when a few are free it returns their pages, which the next ones fault in again.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr::NonNull;

use super::budget::Budget;
use super::link::Free;
use crate::sync::{Tally, keeping_errno};

const SMALLEST: usize = 8 << 10;
const LARGEST: usize = 1 << 20;
const ALIGN: usize = 16;
const LARGEST_ALLOWANCE: usize = 4 << 20;

/// A size of medium block: there are sixteen to each doubling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Medium(usize);

impl Medium {
    const COUNT: usize = 16 * (LARGEST / SMALLEST).ilog2() as usize;

    /// AddressSanitizer watches the system's blocks best if none is kept from it.
    #[inline]
    pub(super) fn of(size: usize, align: usize) -> Option<Self> {
        ((SMALLEST + 1..=LARGEST).contains(&size) && align <= ALIGN && !cfg!(tallyrc_asan)).then(
            || {
                let doubling = (size - 1).ilog2();
                Self(
                    16 * (doubling - SMALLEST.ilog2()) as usize
                        + ((size - 1) >> (doubling - 4)) % 16,
                )
            },
        )
    }

    /// What the system's allocator is asked for.
    pub(super) fn layout(self) -> Layout {
        let size = ((17 + self.0 % 16) * (SMALLEST / 16)) << (self.0 / 16);
        // SAFETY: the alignment is a power of two, and the size at most `LARGEST`.
        unsafe { Layout::from_size_align_unchecked(size, ALIGN) }
    }
}

/// Only the owning thread calls methods, apart from [`bytes`](Self::bytes).
#[repr(C)]
pub(super) struct Stash {
    lists: [Cell<Option<Free>>; Medium::COUNT],
    held: Tally,
    /// The bytes that it may hold. Each miss earns a part of its size.
    allowance: Cell<usize>,
    /// The list that gave up a block last. They take turns, so sizes that are out of use drain away.
    hand: Cell<usize>,
}

impl Stash {
    pub(super) const fn new() -> Self {
        Self {
            lists: [const { Cell::new(None) }; Medium::COUNT],
            held: Tally::new(0),
            allowance: Cell::new(0),
            hand: Cell::new(0),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.held.get() as usize
    }

    fn pop(&self, medium: Medium) -> Option<NonNull<u8>> {
        let first = self.lists[medium.0].get()?;
        // SAFETY: the block is on our list.
        self.lists[medium.0].set(unsafe { first.next() });
        self.held.add(-(medium.layout().size() as isize));
        Some(first.block())
    }

    pub(super) fn take(&self, budget: &Budget, medium: Medium) -> Option<NonNull<u8>> {
        let block = self.pop(medium);
        if block.is_none() {
            let allowance = self.allowance.get();
            let raised = LARGEST_ALLOWANCE.min(allowance + medium.layout().size() / 8);
            if budget.grow(allowance, raised) {
                self.allowance.set(raised);
            } else {
                self.cut(budget, allowance / 2);
            }
        }
        block
    }

    /// Takes a block if it may hold one of that size. Returns whether it did.
    ///
    /// # Safety
    /// The caller gives up a block that the system's allocator made with the layout of `medium`.
    pub(super) unsafe fn keep(&self, block: NonNull<u8>, medium: Medium) -> bool {
        let Some(others) = self.allowance.get().checked_sub(medium.layout().size()) else {
            return false;
        };
        self.evict_to(others, medium);
        // SAFETY: the caller's promise.
        let block = unsafe { Free::new(block) };
        block.set_next(self.lists[medium.0].replace(Some(block)));
        self.held.add(medium.layout().size() as isize);
        true
    }

    /// Lowers the allowance.
    pub(super) fn cut(&self, budget: &Budget, allowance: usize) {
        budget.shrink(self.allowance.replace(allowance), allowance);
        self.evict_to(allowance, Medium(0));
    }

    /// Frees blocks until at most `bytes` are left, those of the size `in_use` last.
    fn evict_to(&self, bytes: usize, in_use: Medium) {
        while self.bytes() > bytes {
            let mut turns = (1..=Medium::COUNT).map(|n| (self.hand.get() + n) % Medium::COUNT);
            let other = turns.find(|&at| at != in_use.0 && self.lists[at].get().is_some());
            let medium = other.map_or(in_use, Medium);
            self.hand.set(medium.0);
            if let Some(block) = self.pop(medium) {
                // SAFETY: the promise that `keep` was given.
                keeping_errno(|| unsafe { System.dealloc(block.as_ptr(), medium.layout()) });
            }
        }
    }
}

#[cfg(all(test, not(loom), not(tallyrc_asan)))]
mod tests {
    use super::*;

    #[test]
    fn every_medium_size_gets_the_tightest_class() {
        for size in SMALLEST + 1..=LARGEST {
            let medium = Medium::of(size, 1).unwrap();
            assert!(medium.0 < Medium::COUNT && medium.layout().size() >= size, "{size}");
            assert!(medium.0 == 0 || Medium(medium.0 - 1).layout().size() < size, "{size}");
        }
    }
}

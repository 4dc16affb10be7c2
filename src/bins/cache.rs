//! One thread's bins, and how they earn the right to hold blocks.
//!
//! A bin starts with no allowance, and gains a little on each trip to the pool. So a thread that
//! does little keeps little, and a busy one soon makes few trips. When the budget refuses, the thread
//! halves all its allowances, which moves its share to its busy bins and frees some for other threads.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::bin::Bin;
use super::budget::Budget;
use super::chunk::Slab;
use super::class::{Class, SLAB};
use super::pool::Pool;
use super::stash::Stash;
use crate::sync::Tally;

/// The bytes that a trip earns, beside a small part of what the bin has already.
const EARNED: usize = if cfg!(loom) { 32 } else { 128 };
const LARGEST_ALLOWANCE: usize = if cfg!(loom) { 32 } else { 2 * SLAB };
/// A thread looks at the age of the empty slabs once in so many trips.
const TRIPS_PER_LOOK: usize = 16;

#[repr(C)]
pub(super) struct Cache {
    bins: [Bin; Class::COUNT],
    pub(super) stash: Stash,
    /// Objects from the global allocator, allocated less freed, and their bytes.
    pub(super) large: [Tally; 2],
    /// The sum of the bins' allowances.
    share: Cell<usize>,
    trips: Cell<usize>,
}

// SAFETY: only the thread that claimed a cache touches its cells; others read only its tallies.
unsafe impl Sync for Cache {}

impl Cache {
    /// All zeros, which is how threads get theirs.
    pub(super) const fn new() -> Self {
        Self {
            bins: [const { Bin::new() }; Class::COUNT],
            stash: Stash::new(),
            large: [const { Tally::new(0) }; 2],
            share: Cell::new(0),
            trips: Cell::new(0),
        }
    }

    #[inline(always)]
    pub(super) fn bin(&self, class: Class) -> &Bin {
        &self.bins[class.index()]
    }

    #[inline(always)]
    pub(super) fn id(&self) -> isize {
        ptr::from_ref(self).addr() as isize
    }

    /// # Safety
    /// The caller holds `block`, which lies in a slab.
    #[inline(always)]
    pub(super) unsafe fn owns(&self, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise.
        unsafe { Slab::owner(block) }.get() == self.id()
    }

    /// Starts a trip to the pool: empties a bin, and raises its allowance.
    pub(super) fn visit(&self, pool: &Pool, budget: &Budget, class: Class) {
        let (bin, share) = (self.bin(class), self.share.get());
        // SAFETY: it is that class's bin.
        unsafe { bin.empty(pool, class) };
        let earned = (EARNED + bin.allowance() / 32).min(LARGEST_ALLOWANCE - bin.allowance());
        if budget.grow(share, share + earned) {
            self.share.set(share + earned);
            bin.allow(class, bin.allowance() + earned);
        } else {
            self.cut(pool, budget, |allowance| allowance / 2);
        }
        self.count_trip(pool);
    }

    pub(super) fn count_trip(&self, pool: &Pool) {
        self.trips.set((self.trips.get() + 1) % TRIPS_PER_LOOK);
        if self.trips.get() == 0 {
            pool.empties.age();
        }
    }

    /// Empties every bin, and lowers its allowance.
    #[cold]
    pub(super) fn cut(&self, pool: &Pool, budget: &Budget, lower: fn(usize) -> usize) {
        let mut share = 0;
        for (class, bin) in Class::all().zip(&self.bins) {
            // SAFETY: it is that class's bin.
            unsafe { bin.empty(pool, class) };
            bin.allow(class, lower(bin.allowance()));
            share += bin.allowance();
        }
        budget.shrink(self.share.replace(share), share);
    }
}

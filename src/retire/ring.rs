//! A thread's newest retirements, where any other thread can get at them (invariant 8).

use std::ptr::{self, NonNull};

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU64, array_of};

pub(super) const CAPACITY: usize = if cfg!(loom) { 2 } else { 256 };

/// The second argument tells that a load may still be about to add a count to the object.
type Releaser = unsafe fn(NonNull<u8>, bool);

/// A release that waits for the readers of this moment: an object, and the function to call on it.
#[derive(Clone, Copy)]
pub(crate) struct Retired([*mut u8; 2]);

impl Retired {
    /// The freeing of a block, which does not unwind. It waits for guards and for loads.
    #[inline(always)]
    pub(crate) fn block(object: NonNull<u8>, free: Releaser) -> Self {
        Self([object.as_ptr(), free as *mut u8])
    }

    /// The release of a strong count, which waits only for guards. The low bit of the object's
    /// address, which is aligned, tells it from a block.
    #[inline(always)]
    pub(crate) fn value(object: NonNull<u8>, release: Releaser) -> Self {
        Self([object.as_ptr().wrapping_add(1), release as *mut u8])
    }

    #[inline(always)]
    pub(super) fn is_value(self) -> bool {
        self.0[0].addr() & 1 != 0
    }

    #[inline(always)]
    pub(super) fn object(self) -> NonNull<u8> {
        // SAFETY: this is the address that it was made from.
        unsafe { NonNull::new_unchecked(self.0[0].map_addr(|address| address & !1)) }
    }

    /// # Safety
    /// The release is due, and runs once.
    #[inline]
    pub(super) unsafe fn run(self, is_named: bool) {
        // SAFETY: this is the function that it was made from.
        unsafe { std::mem::transmute::<*mut u8, Releaser>(self.0[1])(self.object(), is_named) };
    }
}

/// A bounded queue. Its owner pushes with plain stores; any thread takes everything in it.
pub(super) struct Ring {
    taken: AtomicU64,
    pushed: AtomicU64,
    /// Atomic because a taker that is about to lose its race may read a cell as it is rewritten.
    cells: [[AtomicPtr<u8>; 2]; CAPACITY],
}

impl Ring {
    pub(super) fn new() -> Self {
        Self {
            taken: AtomicU64::new(0),
            pushed: AtomicU64::new(0),
            cells: array_of!(array_of!(AtomicPtr::new(ptr::null_mut()); 2); CAPACITY),
        }
    }

    /// Returns how many retirements the ring may now hold.
    ///
    /// # Safety
    /// One thread pushes at a time, and it calls `take` whenever this returns `CAPACITY`.
    #[inline(always)]
    pub(super) unsafe fn push(&self, retired: Retired) -> usize {
        let pushed = self.pushed.load(Relaxed);
        let cell = &self.cells[pushed as usize % CAPACITY];
        cell[0].store(retired.0[0], Relaxed);
        cell[1].store(retired.0[1], Relaxed);
        // Release: pairs with `take`, publishing the cell and the unlinking of its object.
        self.pushed.store(pushed + 1, Release);
        // Acquire: pairs with the exchange in `take`, which has read the cell that we write next.
        (pushed + 1 - self.taken.load(Acquire)) as usize
    }

    pub(super) fn take(&self) -> Vec<Retired> {
        let mut cells = Vec::new();
        loop {
            // Acquire: pairs with the exchange below. `pushed` is then no older than `taken`, and
            // an owner that finds the ring empty may rewrite its cells.
            let taken = self.taken.load(Acquire);
            // Acquire: pairs with `push`.
            let pushed = self.pushed.load(Acquire);
            if pushed == taken {
                return Vec::new();
            }
            // If `taken` is so stale that the range exceeds the ring, the exchange fails.
            let len = (pushed - taken).min(CAPACITY as u64) as usize;
            cells.clear();
            cells.extend((0..len).map(|offset| {
                let cell = &self.cells[(taken as usize).wrapping_add(offset) % CAPACITY];
                Retired([cell[0].load(Relaxed), cell[1].load(Relaxed)])
            }));
            // Release: pairs with both loads of `taken`.
            if self.taken.compare_exchange(taken, pushed, Release, Relaxed).is_ok() {
                // Nobody took these cells, so they still held what `push` stored.
                return cells;
            }
        }
    }

    /// Never too low for the owner, and an estimate for others.
    pub(super) fn len(&self) -> usize {
        self.pushed.load(Relaxed).saturating_sub(self.taken.load(Relaxed)) as usize
    }
}

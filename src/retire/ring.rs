//! A thread's newest retirements, where any other thread can get at them (invariant 8).

use std::ptr::{self, NonNull};

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU64, array_of};

pub(super) const CAPACITY: usize = if cfg!(loom) { 2 } else { 128 };

/// A release that waits for the guards of this moment.
#[derive(Clone, Copy)]
pub(crate) struct Retired {
    /// Aligned, so that a ring can keep the flag in its low bit.
    pub(crate) object: NonNull<u8>,
    pub(crate) release: unsafe fn(NonNull<u8>),
    pub(crate) runs_destructor: bool,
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
            cells: array_of!(array_of!(AtomicPtr::new(ptr::null_mut()))),
        }
    }

    /// Returns how many retirements the ring may now hold.
    ///
    /// # Safety
    /// One thread pushes at a time, and it calls `take` whenever this returns `CAPACITY`.
    #[inline]
    pub(super) unsafe fn push(&self, retired: Retired) -> usize {
        let pushed = self.pushed.load(Relaxed);
        let [object, release] = &self.cells[pushed as usize % CAPACITY];
        let flag = usize::from(retired.runs_destructor);
        object.store(retired.object.as_ptr().map_addr(|at| at | flag), Relaxed);
        release.store(retired.release as *mut u8, Relaxed);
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
                [cell[0].load(Relaxed), cell[1].load(Relaxed)]
            }));
            // Release: pairs with both loads of `taken`.
            if self.taken.compare_exchange(taken, pushed, Release, Relaxed).is_ok() {
                // SAFETY: nobody took these cells, so they still held what `push` stored.
                let retired = |[object, release]: [*mut u8; 2]| unsafe {
                    Retired {
                        object: NonNull::new_unchecked(object.map_addr(|at| at & !1)),
                        runs_destructor: object.addr() & 1 != 0,
                        release: std::mem::transmute::<*mut u8, unsafe fn(NonNull<u8>)>(release),
                    }
                };
                return cells.into_iter().map(retired).collect();
            }
        }
    }

    /// An estimate, for statistics.
    pub(super) fn len(&self) -> usize {
        self.pushed.load(Relaxed).saturating_sub(self.taken.load(Relaxed)) as usize
    }
}

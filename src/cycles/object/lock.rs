//! The lock of a `GcCell`, and the marks by which its writers and a scan take note of each other.

use std::cell::Cell;
use std::ptr;
use std::sync::{PoisonError, TryLockError, TryLockResult};
#[cfg(not(loom))]
pub(crate) use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

#[cfg(loom)]
pub(crate) use loom::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicBool, AtomicPtr, AtomicU32, const_fn, per_thread};

/// The lock orders the marks, so they order nothing themselves.
pub(crate) struct Lock {
    lock: RwLock<()>,
    /// SEEN: null, unless a pass has scanned the contents and nobody has locked them for writing since
    /// (C3). Then it leads to a flag by which a writer tells that pass that it has cells to verify.
    seen: AtomicPtr<AtomicBool>,
    waiting_writers: AtomicU32,
}

per_thread! {
    /// The guards that users have on this thread.
    static GUARDS: Cell<usize> = Cell::new(0);
}

fn ignoring_poison<G>(result: TryLockResult<G>) -> Option<G> {
    match result {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

impl Lock {
    const_fn! {
        pub(crate) fn new() -> Self {
            let (seen, waiting_writers) = (AtomicPtr::new(ptr::null_mut()), AtomicU32::new(0));
            Self { lock: RwLock::new(()), seen, waiting_writers }
        }
    }

    #[inline]
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, ()> {
        self.lock.read().unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    pub(crate) fn try_read(&self) -> Option<RwLockReadGuard<'_, ()>> {
        ignoring_poison(self.lock.try_read())
    }

    #[inline]
    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, ()> {
        self.try_write().unwrap_or_else(|| self.wait_to_write())
    }

    #[inline]
    pub(crate) fn try_write(&self) -> Option<RwLockWriteGuard<'_, ()>> {
        ignoring_poison(self.lock.try_write()).inspect(|_| self.clear_seen())
    }

    /// The second event (C3), for every edge in the cell. The caller has just locked it for writing.
    #[inline]
    fn clear_seen(&self) {
        // SAFETY: only `mark_seen` stores an address.
        if let Some(has_lost_a_cell) = unsafe { self.seen.load(Relaxed).as_ref() } {
            self.seen.store(ptr::null_mut(), Relaxed);
            has_lost_a_cell.store(true, Relaxed);
        }
    }

    #[cold]
    fn wait_to_write(&self) -> RwLockWriteGuard<'_, ()> {
        self.waiting_writers.fetch_add(1, Relaxed);
        let guard = self.lock.write().unwrap_or_else(PoisonError::into_inner);
        self.waiting_writers.fetch_sub(1, Relaxed);
        self.clear_seen();
        guard
    }

    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        self.waiting_writers.load(Relaxed) != 0
    }

    /// For the pass that holds the cell's object, under a read lock.
    #[inline]
    pub(crate) fn mark_seen(&self, has_lost_a_cell: &'static AtomicBool) {
        self.seen.store(ptr::from_ref(has_lost_a_cell).cast_mut(), Relaxed);
    }

    /// As for [`mark_seen`](Self::mark_seen).
    #[inline]
    pub(crate) fn is_seen(&self) -> bool {
        !self.seen.load(Relaxed).is_null()
    }
}

/// Counts a user's guard while it lives, so that automatic collection can keep clear of it.
pub(crate) struct Counted(());

impl Counted {
    #[inline]
    pub(crate) fn new() -> Self {
        GUARDS.with(|guards| guards.set(guards.get().wrapping_add(1)));
        Self(())
    }

    pub(crate) fn any() -> bool {
        GUARDS.with(Cell::get) != 0
    }
}

impl Drop for Counted {
    #[inline]
    fn drop(&mut self) {
        GUARDS.with(|guards| guards.set(guards.get().saturating_sub(1)));
    }
}

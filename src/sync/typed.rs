//! Atomic cells with a narrower job than std's.

use std::sync::atomic::{AtomicIsize, Ordering};

use bytemuck::Pod;

/// A lock-free cell for an eight-byte struct. Zeroed memory is one, except under loom.
#[repr(transparent)]
pub(crate) struct TypedAtomic<T> {
    #[cfg(not(loom))]
    cell: atomic::Atomic<T>,
    #[cfg(loom)]
    cell: (super::AtomicU64, std::marker::PhantomData<T>),
}

#[cfg(not(loom))]
impl<T: Pod> TypedAtomic<T> {
    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> T {
        const { assert!(atomic::Atomic::<T>::is_lock_free()) };
        self.cell.load(order)
    }

    #[inline]
    pub(crate) fn store(&self, value: T, order: Ordering) {
        #[cfg(tallyrc_count_writes)]
        super::counting::count();
        self.cell.store(value, order);
    }

    /// A failure is Relaxed.
    #[inline]
    pub(crate) fn compare_exchange(&self, current: T, new: T, order: Ordering) -> Result<T, T> {
        #[cfg(tallyrc_count_writes)]
        super::counting::count();
        self.cell.compare_exchange(current, new, order, Ordering::Relaxed)
    }
}

#[cfg(loom)]
impl<T: Pod> TypedAtomic<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { cell: (super::AtomicU64::new(bytemuck::cast(value)), std::marker::PhantomData) }
    }

    pub(crate) fn load(&self, order: Ordering) -> T {
        bytemuck::cast(self.cell.0.load(order))
    }

    pub(crate) fn store(&self, value: T, order: Ordering) {
        self.cell.0.store(bytemuck::cast(value), order);
    }

    pub(crate) fn compare_exchange(&self, current: T, new: T, order: Ordering) -> Result<T, T> {
        let (current, new) = (bytemuck::cast(current), bytemuck::cast(new));
        let result = self.cell.0.compare_exchange(current, new, order, Ordering::Relaxed);
        result.map(bytemuck::cast).map_err(bytemuck::cast)
    }
}

/// A number that one thread writes and any may read, for statistics and hints. It compiles to plain
/// loads and stores and orders nothing, so loom need not see it.
#[repr(transparent)]
pub(crate) struct Tally(AtomicIsize);

impl Tally {
    pub(crate) const fn new(value: isize) -> Self {
        Self(AtomicIsize::new(value))
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> isize {
        self.0.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(crate) fn set(&self, value: isize) {
        self.0.store(value, Ordering::Relaxed);
    }

    /// Returns the new value.
    #[inline(always)]
    pub(crate) fn add(&self, delta: isize) -> isize {
        let value = self.get().wrapping_add(delta);
        self.set(value);
        value
    }
}

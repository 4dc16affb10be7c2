//! What a workload is, and the tools that they share.

use crossbeam_utils::atomic::AtomicCell;
use fastrand::Rng;

/// The operations in a batch.
pub const STEPS: usize = 128;

pub trait Workload: Sync {
    /// Does [`STEPS`] random operations, and never waits for another thread, but in `collect` or
    /// for its [locks](Self::has_locks).
    fn batch(&self, rng: &mut Rng);

    /// Whether a suspended thread may rightly hold the others up.
    fn has_locks(&self) -> bool {
        false
    }

    /// A bit for each of its lasting objects that is in the middle of a gather.
    fn gathers(&self) -> u32 {
        0
    }

    /// Makes the last checks and lets go of everything. Returns how many objects it made permanent.
    fn finish(self: Box<Self>) -> usize {
        0
    }
}

pub fn pick<'a, T>(items: &'a [T], rng: &mut Rng) -> &'a T {
    &items[rng.usize(..items.len())]
}

/// Passes values between threads with one atomic swap. Unlike a slot, it leaves no mark on an object.
pub struct Mailbox<T>(AtomicCell<Option<Box<T>>>);

impl<T> Mailbox<T> {
    /// Returns the value that was there.
    pub fn put(&self, value: Box<T>) -> Option<Box<T>> {
        const { assert!(AtomicCell::<Option<Box<T>>>::is_lock_free()) };
        self.0.swap(Some(value))
    }

    pub fn take(&self) -> Option<Box<T>> {
        self.0.take()
    }
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Self(AtomicCell::new(None))
    }
}

//! The word on which a pass and the upgraders of one group decide who came first (C6).
//!
//! A pass votes on one group at a time, and ends the vote on every member before it opens the ballot
//! for the next. So whoever reads the ballot, and then finds the object still condemned, has read the
//! result for that object's group.

#![forbid(unsafe_code)]

use crate::sync::AtomicU32;
use crate::sync::Ordering::{Acquire, Relaxed, Release};

const PENDING: u32 = 0;
const COMMITTED: u32 = 1;
const ABORTED: u32 = 2;

#[repr(transparent)]
pub(crate) struct Ballot(AtomicU32);

impl Ballot {
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(ABORTED))
    }

    #[inline]
    pub(crate) fn open(&self) {
        // Release: pairs with `object`, which then finds the vote on the last group's members ended.
        self.0.store(PENDING, Release);
    }

    /// Returns whether the group is now garbage for good.
    #[inline]
    pub(crate) fn commit(&self) -> bool {
        self.0.compare_exchange(PENDING, COMMITTED, Relaxed, Relaxed).is_ok()
    }

    /// Keeps the group from being committed. Returns false if it is too late.
    pub(crate) fn object(&self) -> bool {
        // Acquire: pairs with `open`, whose release sequence `commit` continues.
        self.0.compare_exchange(PENDING, ABORTED, Acquire, Acquire) != Err(COMMITTED)
    }
}

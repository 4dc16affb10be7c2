//! Retirements that have left a ring and still wait for guards.
//!
//! They lie on a shelf, where any thread can get at them (invariant 8). A thread takes all of them
//! off, sees which are due, and puts the rest back before it runs any.

use std::{mem, ptr};

use super::epoch::{self, Wait};
use super::ring::Retired;
use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::sync::{AtomicPtr, const_fn, watch};

/// Only one wait runs at a time, so a look costs the same however long a guard has stalled.
#[derive(Default)]
struct Backlog {
    /// Due once `wait` is over.
    old: Vec<Retired>,
    wait: Wait,
    /// How often `wait` has been found not to be over.
    looks: usize,
    /// For the next wait.
    young: Vec<Retired>,
}

/// Moves retirements to the end of a list, with no copy if that is empty.
pub(super) fn append(list: &mut Vec<Retired>, more: Vec<Retired>) {
    if list.is_empty() { *list = more } else { list.extend(more) }
}

impl Backlog {
    /// Moves what no guard protects any more to `due`.
    fn advance(&mut self, due: &mut Vec<Retired>) {
        while self.wait.is_over() {
            append(due, mem::replace(&mut self.old, mem::take(&mut self.young)));
            self.looks = 0;
            if self.old.is_empty() {
                return;
            }
            self.wait = Wait::begin();
        }
        self.looks += 1;
    }

    /// Tells loom that this thread alone has the retirements.
    fn in_hand(self) -> Self {
        if cfg!(loom) {
            let all = self.old.iter().chain(&self.young);
            all.for_each(|retired| watch::exclusive(retired.object().addr().get()));
        }
        self
    }

    /// Keeps the wait that is further on, so that merges cannot keep every wait from ending.
    fn merge(&mut self, mut other: Self) {
        if other.looks > self.looks {
            mem::swap(self, &mut other);
        }
        append(&mut self.young, other.old);
        append(&mut self.young, other.young);
    }
}

/// A backlog or nothing. It is only ever filled or emptied, so it has no ABA problem.
pub(super) struct Shelf(AtomicPtr<Backlog>);

impl Shelf {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.0.load(Relaxed).is_null()
    }

    fn take(&self) -> Backlog {
        // AcqRel: pairs with `put`. It writes even to an empty shelf, for the sake of `collect`.
        let backlog = self.0.swap(ptr::null_mut(), AcqRel);
        if backlog.is_null() {
            return Backlog::default();
        }
        // SAFETY: `put` unboxed it, and the swap made it ours.
        unsafe { Box::from_raw(backlog) }.in_hand()
    }

    fn put(&self, backlog: Backlog) {
        let backlog = Box::into_raw(Box::new(backlog.in_hand()));
        // AcqRel: pairs with `take`.
        while self.0.compare_exchange(ptr::null_mut(), backlog, AcqRel, Relaxed).is_err() {
            // SAFETY: the backlog is ours until the exchange succeeds.
            unsafe { (*backlog).merge(self.take()) };
        }
    }

    /// Takes everything, due or not.
    pub(super) fn take_all(&self) -> Vec<Retired> {
        let Backlog { mut old, young, .. } = self.take();
        append(&mut old, young);
        old
    }

    /// Adds retirements that are to wait for the guards of some later moment.
    pub(super) fn add(&self, young: Vec<Retired>) {
        if !young.is_empty() {
            self.put(Backlog { young, ..Backlog::default() });
        }
    }

    /// Adds retirements, and takes out all that are due after so many `looks` at the guards.
    pub(super) fn collect(&self, mut new: Vec<Retired>, looks: usize) -> Vec<Retired> {
        let mut due = Vec::new();
        loop {
            let mut backlog = self.take();
            append(&mut backlog.young, mem::take(&mut new));
            (0..looks).for_each(|_| backlog.advance(&mut due));
            if backlog.old.is_empty() {
                return due;
            }
            self.put(backlog);
            // The guard may have gone meanwhile, and its thread's `drain` have found the shelf
            // empty. If so, `put` has ordered us after that, and its work falls to us.
            if epoch::any_guard() {
                return due;
            }
        }
    }
}

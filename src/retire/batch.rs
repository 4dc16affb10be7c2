//! Batches of retirements on their way through the collector.
//!
//! A batch's deferred closure only moves it to the ready list. Writers and `drain` run that list,
//! so that a reader's `pin` never runs a destructor, and no panic reaches the collector.

use std::borrow::Borrow;
use std::ptr;

use super::epoch;
use super::ring::Retired;
use crate::local::unwind::Outcome;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicUsize, global};

struct Batch {
    retired: Vec<Retired>,
    next: *mut Batch,
}

global! {
    /// Batches that no guard protects. Only ever pushed to or emptied, so it has no ABA problem.
    static READY: AtomicPtr<Batch> = AtomicPtr::new(ptr::null_mut());
    /// Retirements in batches, and bags of ours in the collector's queue.
    static RETIRED: AtomicUsize = AtomicUsize::new(0);
    static WAITING: AtomicUsize = AtomicUsize::new(0);
}

/// Starts the wait for the guards of this moment.
pub(super) fn seal(retired: Vec<Retired>) {
    if retired.is_empty() {
        return;
    }
    RETIRED.fetch_add(retired.len(), Relaxed);
    WAITING.fetch_add(1, Relaxed);
    let batch = Box::into_raw(Box::new(Batch { retired, next: ptr::null_mut() }));
    let guard = epoch::pin();
    // SAFETY: the closure owns the batch, whose releases may run on any thread (see `retire`).
    unsafe { guard.defer_unchecked(move || make_ready(batch)) };
    // Only this thread could flush the closure later, and it may go idle (invariant 8).
    guard.flush();
}

unsafe fn make_ready(batch: *mut Batch) {
    let mut next = READY.load(Relaxed);
    loop {
        // SAFETY: the batch is the caller's until the exchange succeeds.
        unsafe { (*batch).next = next };
        // Release: pairs with `run_ready`, passing on the batch and the end of its readers.
        match READY.compare_exchange_weak(next, batch, Release, Relaxed) {
            Ok(_) => break,
            Err(now) => next = now,
        }
    }
    // Release: pairs with `waiting`, so that whoever sees the count fall finds the batch.
    WAITING.fetch_sub(1, Release);
}

/// A participant that goes leaves a bag in the collector's queue, which `drain` has to get past.
/// This has the bag counted as waiting. Models have too few threads to need it.
pub(super) fn count_last_bag<G: Borrow<epoch::Guard>>(guard: impl FnOnce() -> G) {
    if !cfg!(loom) {
        WAITING.fetch_add(1, Relaxed);
        // SAFETY: the closure captures nothing.
        unsafe { guard().borrow().defer_unchecked(|| _ = WAITING.fetch_sub(1, Relaxed)) };
    }
}

/// Runs the ready batches. Their destructors may re-enter: what this call took is its own.
pub(super) fn run_ready() -> Outcome {
    let mut outcome = Outcome::FINE;
    if READY.load(Relaxed).is_null() {
        return outcome;
    }
    // Acquire: pairs with `make_ready`.
    let mut next = READY.swap(ptr::null_mut(), Acquire);
    while !next.is_null() {
        // SAFETY: `seal` boxed the batch, and the swap made the list ours.
        let batch = unsafe { Box::from_raw(next) };
        next = batch.next;
        for retired in &batch.retired {
            // SAFETY: the guards are gone, which is when `retire` was promised this call.
            outcome = outcome.and(Outcome::of(|| unsafe { (retired.release)(retired.object) }));
        }
        RETIRED.fetch_sub(batch.retired.len(), Relaxed);
    }
    outcome
}

/// The bags that still wait for guards.
pub(super) fn waiting() -> usize {
    // Acquire: pairs with `make_ready`.
    WAITING.load(Acquire)
}

pub(super) fn retired() -> usize {
    RETIRED.load(Relaxed)
}

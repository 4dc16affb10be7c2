//! Batches of retirements on their way through the collector.
//!
//! A deferred closure only moves its batches to the ready lists, which are run elsewhere. So a
//! reader's `pin` never runs a destructor, and no panic reaches the collector.

use std::borrow::Borrow;
use std::ptr;

use super::epoch;
use super::ring::Retired;
use crate::local::unwind::Outcome;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicUsize, global};

/// The epoch must advance twice before a closure runs.
pub(super) const ADVANCES: usize = 2;

struct Batch {
    retired: Vec<Retired>,
    next: *mut Batch,
}

/// Batches that no guard protects. Only ever pushed to or emptied, so it has no ABA problem.
#[repr(align(128))]
pub(super) struct Ready(AtomicPtr<Batch>);

global! {
    static VALUES: Ready = Ready(AtomicPtr::new(ptr::null_mut()));
    static BLOCKS: Ready = Ready(AtomicPtr::new(ptr::null_mut()));
    /// Retirements in batches.
    static RETIRED: AtomicUsize = AtomicUsize::new(0);
    /// Bags of ours in the collector's queue.
    static WAITING: AtomicUsize = AtomicUsize::new(0);
}

/// The most bags that have waited since a drain last got to the end of the queue. Clearing them
/// leaves bags of the collector's own garbage, which nothing else counts. A hint, unknown to loom.
static BACKLOG: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);

/// The ready releases that may run destructors.
#[inline]
pub(super) fn values() -> &'static Ready {
    &VALUES
}

/// The ready releases that only free memory.
pub(super) fn blocks() -> &'static Ready {
    &BLOCKS
}

fn count_bag() {
    let waiting = WAITING.fetch_add(1, Relaxed) + 1;
    if !cfg!(loom) && waiting > BACKLOG.load(Relaxed) {
        BACKLOG.fetch_max(waiting, Relaxed);
    }
}

/// Starts the wait for the guards of this moment.
pub(super) fn seal(mut retired: Vec<Retired>) {
    if retired.is_empty() {
        return;
    }
    RETIRED.fetch_add(retired.len(), Relaxed);
    count_bag();
    let with_destructors = match retired.iter().filter(|retired| retired.runs_destructor()).count()
    {
        0 => Vec::new(),
        all if all == retired.len() => std::mem::take(&mut retired),
        _ => retired.extract_if(.., |retired| retired.runs_destructor()).collect(),
    };
    let batches = [with_destructors, retired].map(|retired: Vec<Retired>| {
        (!retired.is_empty()).then(|| Box::new(Batch { retired, next: ptr::null_mut() }))
    });
    let make_ready = move || {
        for (ready, batch) in [values(), blocks()].into_iter().zip(batches) {
            batch.into_iter().for_each(|batch| ready.push(batch));
        }
        // Release: pairs with `flush`, so that whoever sees the count fall finds the batches.
        WAITING.fetch_sub(1, Release);
    };
    let guard = epoch::pin();
    // SAFETY: the closure owns the batches, whose releases may run on any thread (see `retire`).
    unsafe { guard.defer_unchecked(make_ready) };
    // Only this thread could flush the closure later, and it may go idle (invariant 8).
    guard.flush();
}

/// A participant that goes leaves a bag in the collector's queue, which `drain` has to get past.
/// This has the bag counted. Models have too few threads to need it.
pub(super) fn count_last_bag<G: Borrow<epoch::Guard>>(guard: impl FnOnce() -> G) {
    if !cfg!(loom) {
        count_bag();
        // SAFETY: the closure captures nothing.
        unsafe { guard().borrow().defer_unchecked(|| _ = WAITING.fetch_sub(1, Relaxed)) };
    }
}

/// Flushes until nothing waits, or `most` times. In the first case, returns how many it took.
pub(super) fn flush(most: usize) -> Option<usize> {
    (0..=most).find(|&flushes| {
        // Acquire: pairs with the closure in `seal`.
        let done = WAITING.load(Acquire) == 0;
        if !done && flushes < most {
            epoch::pin().flush();
        }
        done
    })
}

/// Seals a batch, then flushes until nothing waits or it is clear that a guard is in the way.
pub(super) fn seal_and_flush_all(retired: Vec<Retired>) {
    let (backlog, marks_end) = (BACKLOG.load(Relaxed), !retired.is_empty());
    seal(retired);
    // A flush advances the epoch once, takes up to eight bags off the queue, and may add one.
    let most = ADVANCES
        + 1
        + if cfg!(loom) { 0 } else { 4 + BACKLOG.load(Relaxed).max(WAITING.load(Relaxed)) / 2 };
    if let Some(flushes) = flush(most).filter(|_| marks_end && !cfg!(loom)) {
        let _ = BACKLOG.compare_exchange(backlog, flushes, Relaxed, Relaxed);
    }
}

impl Ready {
    fn push(&self, batch: Box<Batch>) {
        let batch = Box::into_raw(batch);
        let mut next = self.0.load(Relaxed);
        loop {
            // SAFETY: the batch is ours until the exchange succeeds.
            unsafe { (*batch).next = next };
            // Release: pairs with `run`, passing on the batch and the end of its readers.
            match self.0.compare_exchange_weak(next, batch, Release, Relaxed) {
                Ok(_) => return,
                Err(now) => next = now,
            }
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.load(Relaxed).is_null()
    }

    /// Runs the releases. They may re-enter: what this call took is its own.
    pub(super) fn run(&self) -> Outcome {
        let mut outcome = Outcome::FINE;
        if self.is_empty() {
            return outcome;
        }
        // Acquire: pairs with `push`.
        let mut next = self.0.swap(ptr::null_mut(), Acquire);
        while !next.is_null() {
            // SAFETY: `push` unboxed the batch, and the swap made the list ours.
            let batch = unsafe { Box::from_raw(next) };
            next = batch.next;
            for retired in &batch.retired {
                // SAFETY: the guards are gone, which is when `retire` was promised this call.
                outcome = outcome.and(Outcome::of(|| unsafe { retired.run() }));
            }
            RETIRED.fetch_sub(batch.retired.len(), Relaxed);
        }
        outcome
    }
}

pub(super) fn retired() -> usize {
    RETIRED.load(Relaxed)
}

//! A thread's membership: its row number in the ledgers, and its exit.

use std::cell::Cell;

use super::entries;
use crate::sync::{
    AtomicUsize, Ordering, Record, Registry, Stage, global, on_thread_exit, per_thread,
};

const NO_ROW: usize = usize::MAX;

global! {
    /// Row numbers, which later threads reuse.
    static ROWS: Registry<usize> = Registry::new();
    static NEXT_ROW: AtomicUsize = AtomicUsize::new(0);
}

per_thread! {
    static ROW: Cell<usize> = Cell::new(NO_ROW);
    static CLAIM: Cell<Option<&'static Record<usize>>> = Cell::new(None);
}

/// A number that no other running thread has, or one too large to be a row.
#[inline]
pub(super) fn row() -> usize {
    ROW.with(Cell::get)
}

/// Gives this thread a row and a cache of entries, unless it is exiting or memory is short.
/// Everything works without them, on shared memory.
#[cold]
pub(super) fn register() {
    if row() != NO_ROW || !on_thread_exit(Stage::Fields, unregister) {
        return;
    }
    if let Some(claim) = ROWS.claim(|| NEXT_ROW.fetch_add(1, Ordering::Relaxed)) {
        CLAIM.with(|cell| cell.set(Some(claim)));
        ROW.with(|cell| cell.set(**claim));
        entries::open_cache();
    }
}

fn unregister() {
    entries::close_cache();
    ROW.with(|cell| cell.set(NO_ROW));
    if let Some(claim) = CLAIM.with(Cell::take) {
        claim.release();
    }
}

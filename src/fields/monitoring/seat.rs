//! A thread's seat: its row number in the ledgers, and its exit.

use std::cell::Cell;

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
    static AT_EXIT: Cell<fn()> = Cell::new(|| ());
}

/// A number that no other running thread has, or one too large to be a row.
#[inline]
pub(super) fn row() -> usize {
    ROW.with(Cell::get)
}

/// Gives this thread a row, unless it is exiting or memory is short. Returns whether it has one.
/// Everything works without, on shared memory.
#[cold]
pub(super) fn take() -> bool {
    if row() == NO_ROW && on_thread_exit(Stage::Fields, leave) {
        if let Some(claim) = ROWS.claim(|| NEXT_ROW.fetch_add(1, Ordering::Relaxed)) {
            CLAIM.with(|cell| cell.set(Some(claim)));
            ROW.with(|cell| cell.set(**claim));
        }
    }
    row() != NO_ROW
}

/// Has `hook`, in place of any earlier one, called at this thread's exit. Returns whether it will be.
pub(crate) fn at_exit(hook: fn()) -> bool {
    AT_EXIT.with(|cell| cell.set(hook));
    take()
}

fn leave() {
    AT_EXIT.with(Cell::get)();
    ROW.with(|cell| cell.set(NO_ROW));
    if let Some(claim) = CLAIM.with(Cell::take) {
        claim.release();
    }
}

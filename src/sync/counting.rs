//! The count of atomic writes, for `--cfg tallyrc_count_writes`.

use std::cell::Cell;

thread_local!(static WRITES: Cell<u64> = const { Cell::new(0) });

/// The atomic stores and read-modify-writes that tallyrc has made on this thread, less those
/// inside crossbeam-epoch.
pub fn shared_writes() -> u64 {
    WRITES.get()
}

pub(super) fn count() {
    WRITES.set(WRITES.get() + 1);
}

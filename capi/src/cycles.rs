//! The cycle collector.

use tallyrc::cycles;

use crate::error::{guard, shield};

/// Frees every cycle that was garbage when it was called, whichever thread made it.
///
/// It stops no other thread. It waits for the passes that they are running, but not for one that has
/// made no progress for a second and a half. In a finalizer that the collector runs, it does nothing.
#[unsafe(no_mangle)]
pub extern "C" fn tally_collect() {
    shield(cycles::collect);
}

/// Does a bounded part of what `tally_collect` does, and returns whether there may be more to do.
///
/// `budget` is in steps, each the visit of one object or field; freeing an object takes about twelve.
/// What is not finished goes on at the next call, on any thread. It never waits.
#[unsafe(no_mangle)]
pub extern "C" fn tally_collect_step(budget: usize) -> bool {
    guard(false, || Ok(cycles::collect_step(budget)))
}

/// Switches automatic collection on or off, for all threads. It starts on. While it is off, making an
/// object runs no finalizer.
#[unsafe(no_mangle)]
pub extern "C" fn tally_set_automatic_collection(on: bool) {
    cycles::set_automatic(on);
}

//! This thread's station, and its count of allocations.
//!
//! A destructor may move its fiber to another thread in the middle of a pass. So the functions that
//! a pass can reach stay out of line, where no address of a thread-local outlasts a switch.

use std::cell::Cell;

use super::station::{self, Place, Seat, Sitter};
use crate::cycles::object::words::Object;
use crate::sync::{Stage, on_thread_exit, per_thread, with_inlined};

/// A new suspect brings the next check as near as this many allocations do.
const SUSPECT_WEIGHT: isize = 4;

struct Local {
    station: Cell<Option<Place>>,
    /// The allocations until the next check, and what they would be had there been none since the last.
    left: Cell<isize>,
    span: Cell<isize>,
    /// The allocations up to the last check.
    earlier: Cell<usize>,
}

per_thread! {
    static LOCAL: Local =
        Local { station: Cell::new(None), left: Cell::new(0), span: Cell::new(0), earlier: Cell::new(0) };
}

/// Counts allocations. Returns whether a check is due.
#[inline(always)]
pub(super) fn count(allocations: isize) -> bool {
    with_inlined(&LOCAL, |local| {
        local.left.set(local.left.get().wrapping_sub(allocations));
        local.left.get() < 0
    })
}

/// Moves the allocations since the last check to the station's debt, and sets the next check.
#[inline(never)]
pub(super) fn check_after(allocations: isize) {
    with_inlined(&LOCAL, |local| {
        let since = local.span.replace(allocations).wrapping_sub(local.left.replace(allocations));
        local.earlier.set(local.earlier.get().wrapping_add(since as usize));
        if let Some(station) = local.station.get() {
            station.debt.set(station.debt.get().saturating_add(since));
        }
    });
}

/// A number that changes whenever this thread allocates a traced object.
#[inline(never)]
pub(super) fn allocations() -> usize {
    with_inlined(&LOCAL, |local| {
        let since = local.span.get().wrapping_sub(local.left.get());
        local.earlier.get().wrapping_add(since as usize)
    })
}

/// Puts an object, on which the caller has just set SUSPECT, where any thread can take it.
#[inline(never)]
pub(crate) fn report(suspect: Object) {
    // SAFETY: only a station's owner adds to it, and a claim follows the last owner's release.
    let add = |station: Place| unsafe { station.suspects.add(suspect) };
    with_inlined(&LOCAL, |local| {
        for counter in [&local.left, &local.span] {
            counter.set(counter.get().wrapping_sub(SUSPECT_WEIGHT));
        }
        match local.station.get() {
            Some(station) => add(station),
            None => with_station(|| add(own())),
        }
    });
}

/// Runs `work`, which must not unwind. An exiting thread has a station only meanwhile.
#[inline(never)]
pub(super) fn with_station<R>(work: impl FnOnce() -> R) -> R {
    let keeps = LOCAL.with(|local| local.station.get()).is_some() || {
        LOCAL.with(|local| local.station.set(Some(station::claim())));
        on_thread_exit(Stage::Cycles, leave)
    };
    let result = work();
    if !keeps {
        leave();
    }
    result
}

/// Offers the station to later threads, with its suspects and its debt.
#[inline(never)]
fn leave() {
    check_after(0);
    if let Some(station) = LOCAL.with(|local| local.station.take()) {
        station.release();
    }
}

/// This thread's station, inside [`with_station`].
#[inline(never)]
pub(super) fn own() -> Place {
    LOCAL.with(|local| {
        // A fiber may have come to a thread that has none.
        let station = local.station.get().unwrap_or_else(station::claim);
        local.station.set(Some(station));
        station
    })
}

/// The seat of this thread's station, inside [`with_station`] and outside a pass. If a guest has it or
/// waits for it, this thread moves to another station, and leaves the old one's work to others.
pub(super) fn own_seat() -> Seat {
    loop {
        if let Some(seat) = Seat::try_take(own(), Sitter::Owner, false) {
            return seat;
        }
        leave();
    }
}

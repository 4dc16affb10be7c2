//! Automatic collection: threads pay for the traced objects that they allocate.
//!
//! A pass begins once a thread has allocated more than its last pass spent on live objects, so that
//! rescanning a large heap takes a bounded share of the time. It runs a slice at each check.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::collect::{advance, unless_in_a_pass};
use super::station::{self, Place, Seat};
use super::thread;
use crate::cycles::object::lock::Counted;
use crate::cycles::object::shape::Shape;
use crate::cycles::object::state::Duty;
use crate::local::unwind::Outcome;
use crate::sync::{global, now};

/// A block of this size counts as one more allocation.
const BYTES_PER_ALLOCATION: usize = 256;
/// The allocations between checks. They double at each, and start over if the thread allocates slowly.
const SHORTEST_SPAN: isize = 4;
const LONGEST_SPAN: isize = 256;
/// The fewest allocations between passes.
const LEAST_DEBT: usize = 1024;
/// Those for each step that the last pass spent on a live object: more while they come to little memory.
const DEBT_PER_WASTED_STEP: usize = 2;
const SMALL_DEBT_PER_WASTED_STEP: usize = 16;
const SMALL_DEBT: usize = 4096;
/// What a value owns outside its block cannot be measured, but large values take long to build. So a
/// pass also begins after this long, and longer by a multiple of the time spent on live objects.
const OLDEST: Duration = Duration::from_millis(1);
const AGE_PER_WASTED_TIME: u32 = 8;
/// The steps at one check, unless the pass is falling behind. Most passes need no more.
const SLICE: usize = 1 << 16;
/// A destructor may want a cell that this thread has locked. So under a guard nothing runs, until the
/// debt is this many times what it should be.
const GUARDED_DEBT: usize = 16;

global! {
    /// A setting, which orders nothing.
    static AUTOMATIC: AtomicBool = AtomicBool::new(!cfg!(loom));
}

/// Switches automatic collection on or off, for all threads. It starts on.
///
/// While it is off, `Gc::new` runs no destructor, and cycles are freed only by
/// [`collect`](super::collect) and [`collect_step`](super::collect_step).
pub fn set_automatic(on: bool) {
    AUTOMATIC.store(on, Relaxed);
}

/// Comes before the allocation of a traced object. It may run destructors, but never unwinds.
#[inline(always)]
pub(crate) fn note_allocation(bytes: usize) {
    if thread::count(1 + (bytes / BYTES_PER_ALLOCATION) as isize) && !cfg!(loom) {
        check();
    }
}

#[cold]
#[inline(never)]
fn check() {
    let mut span = LONGEST_SPAN;
    let outcome = unless_in_a_pass(|outcome| {
        thread::check_after(span);
        let mut own = thread::own_seat();
        own.0.is_busy.set(1);
        own.span = (own.span * 2).clamp(SHORTEST_SPAN, LONGEST_SPAN);
        pay(&mut own, outcome);
        span = own.span;
    });
    thread::check_after(span);
    // The values are not the caller's, and neither are their panics.
    outcome.discard();
}

fn pay(own: &mut Seat, outcome: &mut Outcome) {
    let small = own.wasted.saturating_mul(SMALL_DEBT_PER_WASTED_STEP).clamp(LEAST_DEBT, SMALL_DEBT);
    let due = small.max(own.wasted.saturating_mul(DEBT_PER_WASTED_STEP));
    let overdue = own.0.debt.get() as usize / due;
    if !AUTOMATIC.load(Relaxed) {
        if overdue != 0 {
            free_dead_suspects(own);
        }
        return;
    }
    let is_due = overdue != 0 || own.pass.is_under_way();
    if !is_due && !is_old(own) {
        return;
    }
    let must_wait = Counted::any() && overdue < GUARDED_DEBT;
    if must_wait || !is_due {
        own.span = SHORTEST_SPAN;
    }
    // A station is idle if its owner has not allocated since the last look.
    let is_idle = |station: Place| {
        let is_idle = station.is_busy.get() == 0;
        station.is_busy.set(0);
        is_idle
    };
    let steps = SLICE.saturating_mul(overdue.max(1));
    if !must_wait && advance(own, steps, is_idle, outcome).is_some() {
        // The look at the other stations is work too.
        own.wasted = own.wasted.saturating_add(station::all().count());
    }
}

/// Whether there are suspects here, and the last pass was long ago.
fn is_old(own: &mut Seat) -> bool {
    let oldest = OLDEST + own.wasted_time * AGE_PER_WASTED_TIME;
    own.0.suspects.len() != 0
        && now().is_some_and(|now| now.duration_since(*own.ended.get_or_insert(now)) > oldest)
}

/// With no passes, the blocks of suspects that have died since would stay for ever.
fn free_dead_suspects(own: &mut Seat) {
    let mut suspects = Vec::new();
    own.hand_over(&mut suspects);
    suspects.retain(|&suspect| {
        let duty = suspect.word().dismiss();
        if duty == Some(Duty::Free) {
            // SAFETY: that is the duty.
            unsafe { Shape::free(suspect) };
        }
        duty.is_none()
    });
    (own.wasted, own.contested) = (suspects.len(), suspects);
    own.0.debt.set(0);
}

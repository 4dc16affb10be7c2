//! Passes on request, and the taking of other stations' work.

use std::ptr;

use super::station::{self, Place, Seat, Sitter};
use super::{thread, turn};
use crate::cycles::pass::Summary;
use crate::local::unwind::Outcome;
use crate::sync::keeping_errno;

/// The rounds that `collect` allows for destructors that make new cycles, and for aborted votes.
const SPARE_ROUNDS: usize = 8;
/// The steps after which `collect` shows that it is making progress.
const STEPS_AT_ONCE: usize = 1 << 12;

/// Frees every cycle that was garbage when it was called, whichever thread made it.
///
/// It stops no other thread. It waits for the passes that they are running, since those may hold such
/// cycles, but not for one that has made no progress for a second and a half. In a destructor or
/// finalizer that the collector runs, it does nothing.
///
/// # Panics
/// If a destructor panics, the rest is still collected, and then the first panic goes on.
///
/// ```
/// use tallyrc::cycles::{Gc, GcSlot, Trace, collect};
///
/// #[derive(Trace)]
/// struct Node(GcSlot<Node>);
///
/// let node = Gc::new(Node(GcSlot::empty()));
/// node.0.store(node.clone());
/// let weak = Gc::downgrade(&node);
/// drop(node);
/// collect();
/// assert!(weak.upgrade().is_none());
/// ```
pub fn collect() {
    unless_in_a_pass(|outcome| {
        let mut own = wait_for_turn(outcome);
        let home = own.0;
        finish(&mut own, home, outcome);
        for station in station::all().filter(|&station| !ptr::eq(station, home)) {
            // Waiting is progress only with the turn, or two callers could wait for each other for ever.
            let meanwhile = || _ = turn::is_with(&own).then(|| home.progress.add(1));
            if let Some(mut other) = turn::wait_for(station, meanwhile) {
                finish(&mut other, home, outcome);
                other.hand_over(&mut own.contested);
            }
        }
        // What a destructor lets go of, and what was kept for a finalizer, takes another round.
        let mut spare = SPARE_ROUNDS;
        while spare > 0 {
            let allocations = thread::allocations();
            own.begin(true);
            let summary = finish(&mut own, home, outcome);
            let has_gained = summary.destroyed + summary.spared != 0;
            if !has_gained && !summary.aborted {
                break;
            }
            spare -= usize::from(!has_gained || thread::allocations() != allocations);
        }
    })
    .resume();
}

/// Does a bounded part of what [`collect`] does, and returns whether there may be more to do.
///
/// The `budget` is in steps, each the visit of one object or edge; freeing an object takes about
/// twelve. An object's scan or destructor is never cut short. A pass that is not finished goes on at
/// the next call, on any thread, so a cycle of any size is freed in the end. It never waits: what
/// another thread is working on is left to that thread.
///
/// # Panics
/// As [`collect`].
///
/// ```
/// use tallyrc::cycles::{collect_step, set_automatic};
///
/// set_automatic(false);
/// // Between frames. Other threads may keep making more to do, so give it a limit.
/// for _ in 0..8 {
///     if !collect_step(10_000) {
///         break;
///     }
/// }
/// ```
pub fn collect_step(budget: usize) -> bool {
    let mut has_more = false;
    unless_in_a_pass(|outcome| {
        let mut own = thread::own_seat();
        let is_new = !own.pass.is_under_way();
        let summary = advance(&mut own, budget.max(1), |_| true, outcome);
        // Suspects that came during an older pass may be all that is left of some cycle.
        drop(own);
        has_more = summary.is_none_or(|it| it.destroyed + it.spared != 0)
            || (!is_new && station::all().any(|it| it.has_work() && it.is_free()));
    })
    .resume();
    has_more
}

/// Runs `work`, which must not unwind, unless the caller is code that a pass of this thread has called.
pub(super) fn unless_in_a_pass(work: impl FnOnce(&mut Outcome)) -> Outcome {
    let mut outcome = Outcome::FINE;
    keeping_errno(|| {
        thread::with_station(|| {
            if !thread::own().is_owner_seated() {
                work(&mut outcome);
            }
        });
    });
    outcome
}

fn run(seat: &mut Seat, steps: usize, outcome: &mut Outcome) -> Option<Summary> {
    let (summary, later) = seat.run(steps);
    outcome.add(later);
    summary
}

/// Runs a station's pass, if it has one, to its end.
fn finish(seat: &mut Seat, home: Place, outcome: &mut Outcome) -> Summary {
    while seat.pass.is_under_way() {
        if let Some(summary) = run(seat, STEPS_AT_ONCE, outcome) {
            return summary;
        }
        home.progress.add(1);
    }
    Summary::default()
}

/// This thread's seat, with the turn. It has no seat while it waits, as the holder may want that.
fn wait_for_turn(outcome: &mut Outcome) -> Seat {
    loop {
        let holder = turn::holder();
        let other = holder.filter(|&holder| !ptr::eq(holder, thread::own()));
        let mut other_seat = other.and_then(|other| turn::wait_for(other, || ()));
        let own = thread::own_seat();
        // If the turn has moved on, so may its taker have, past this station and the suspects to come.
        if turn::holder().map(ptr::from_ref) != holder.map(ptr::from_ref) {
            continue;
        }
        if let Some(seat) = &mut other_seat {
            finish(seat, own.0, outcome);
        }
        // If the holder was this thread's station, a guest may have just made this thread leave it.
        let may_take = other.is_some() || holder.is_none();
        if turn::is_with(&own) || (may_take && turn::take(&own, holder)) {
            return own;
        }
    }
}

/// Takes about `steps` steps: in this station's pass, in a paused one of a station that is `wanted`,
/// or in a new one that also has those stations' suspects. Returns the summary if its own pass ends.
pub(super) fn advance(
    own: &mut Seat,
    steps: usize,
    wanted: impl Fn(Place) -> bool,
    outcome: &mut Outcome,
) -> Option<Summary> {
    if !own.pass.is_under_way() {
        if let Some(mut paused) = roam(own, wanted) {
            run(&mut paused, steps, outcome);
            return None;
        }
        own.0.debt.set(0);
        own.begin(turn::is_with(own));
    }
    run(own, steps, outcome)
}

/// Takes the turn if it is needed and free, and then the suspects of the stations that are `wanted`.
/// It stops at the first of them that has a paused pass, and returns its seat.
fn roam(own: &mut Seat, wanted: impl Fn(Place) -> bool) -> Option<Seat> {
    let home = own.0;
    let is_other = |&station: &Place| !ptr::eq(station, home) && station.has_work();
    let others: Vec<_> = station::all().filter(is_other).filter(|&it| wanted(it)).collect();
    if others.is_empty() && own.contested.is_empty() {
        return None;
    }
    if !turn::is_with(own) {
        let holder = turn::holder();
        let seat = holder.and_then(|holder| Seat::try_take(holder, Sitter::Guest, false));
        match seat {
            Some(seat) if seat.pass.is_under_way() => {
                return others.iter().any(|&other| ptr::eq(other, seat.0)).then_some(seat);
            }
            None if holder.is_some_and(|holder| !own.watch.is_stalled(holder)) => return None,
            _ => turn::take(own, holder).then_some(())?,
        }
    }
    for mut other in others.into_iter().filter_map(|it| Seat::try_take(it, Sitter::Guest, false)) {
        if other.pass.is_under_way() {
            return Some(other);
        }
        other.hand_over(&mut own.contested);
    }
    None
}

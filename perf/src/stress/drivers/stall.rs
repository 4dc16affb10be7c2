//! A reader that sleeps while it holds a guard, on an oversubscribed machine.

use std::time::{Duration, Instant};

use fastrand::Rng;
use tallyrc::{Ref, Slot, pin, stats};

use super::crew::{Crew, wait_until};
use crate::stress::job::Job;
use crate::stress::ledger::{Witness, assert_dies};
use crate::stress::report::Finding;

/// Memory grows for as long as a stall lasts.
const LONGEST: Duration = Duration::from_secs(1);
/// Threads that are merely preempted hold releases back too, so a stall must last for many of the
/// scheduler's rounds to stand out.
const FEWEST_ROUNDS: usize = 16;

pub fn run(job: &Job) -> Result<Finding, String> {
    Crew::run(job, |_| (), |crew| Ok(stall(job, crew)))
}

fn stall(job: &Job, crew: &Crew) -> Finding {
    let rng = &mut Rng::with_seed(job.seed);
    let slot = Slot::new(Ref::new(Witness::new(rng)));
    let guard = pin();
    let peeked = slot.peek(&guard).expect("it was just filled");
    let (name, weak) = (peeked.check(), slot.load().as_ref().map(Ref::downgrade));
    let unpeeked = Ref::new(Witness::new(rng));
    let unpeeked_name = unpeeked.check();
    slot.store(unpeeked);

    // The workloads' own checks, that unpeeked values die at once, go on all the while.
    let start = Instant::now();
    let is_stalling =
        |&round: &usize| round < FEWEST_ROUNDS || start.elapsed() < job.length.min(LONGEST);
    let progressed = (0..).take_while(is_stalling).all(|_| crew.await_batches(None, job.patience));
    assert!(progressed, "a thread made no progress while a reader stalled");
    assert_dies(unpeeked_name, || slot.store(None));
    assert_eq!(peeked.check(), name, "a peeked value changed under its guard");
    let peak = stats();
    drop(guard);

    // Nobody calls `drain`: the writers alone must work the backlog off.
    let recovered = || {
        weak.as_ref().is_some_and(|weak| weak.strong_count() == 0)
            && stats().pending_retirements < peak.pending_retirements / 2
    };
    // This thread's own retirement may still be in its batch, which goes out as it writes more.
    let write = |rng: &mut Rng| {
        slot.store(Ref::new(Witness::new(rng)));
        slot.peek(&pin()).map(|value| value.check())
    };
    let is_over = wait_until(job.patience, || write(rng).is_some() && recovered());
    assert!(is_over, "memory did not recover after a stall: {peak:?} became {:?}", stats());
    Finding::Stall {
        backlog: peak.pending_retirements,
        peak_slab_bytes: peak.slab_bytes,
        final_slab_bytes: 0,
    }
}

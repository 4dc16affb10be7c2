//! Retirement: releases that wait until the readers of this moment have unpinned.
//!
//! A thread gathers them in a ring, which it seals into a batch by count, by bytes or by age.

mod batch;
pub(crate) mod epoch;
mod ring;
#[cfg(all(loom, not(crossbeam_loom)))]
mod stand_in;

use std::cell::Cell;
use std::time::{Duration, Instant};

pub(crate) use ring::Retired;
use ring::Ring;

use crate::local::unwind::Outcome;
use crate::sync::{Record, Registry, Stage, global, on_thread_exit, per_thread, with_inlined};

/// A ring is sealed once its blocks add up to this.
const MOST_BYTES: usize = 256 << 10;
/// What a value owns outside its block cannot be measured, but large values take long to build.
/// So a ring that holds values is also sealed once it is this old.
const OLDEST: Duration = Duration::from_micros(100);

struct Writer {
    ring: Cell<Option<&'static Record<Ring>>>,
    /// Since the last seal.
    bytes: Cell<usize>,
    values: Cell<usize>,
    sealed_at: Cell<Option<Instant>>,
    /// All that this thread has ever retired.
    total: Cell<usize>,
    /// How many calls of `run_in_passing` are on the stack.
    collecting: Cell<usize>,
}

global! {
    static RINGS: Registry<Ring> = Registry::new();
}

per_thread! {
    static WRITER: Writer = Writer {
        ring: Cell::new(None),
        bytes: Cell::new(0),
        values: Cell::new(0),
        sealed_at: Cell::new(None),
        total: Cell::new(0),
        collecting: Cell::new(0),
    };
}

/// Has a release run once the guards of this moment are gone. This call never unwinds and runs no
/// destructor, so that dropping a handle destroys nothing but what that handle owned.
///
/// # Safety
/// The release is sound on any thread at any such time.
#[inline(always)]
pub(crate) unsafe fn retire(retired: Retired, bytes: usize) {
    with_inlined(&WRITER, |writer| {
        writer.total.set(writer.total.get().wrapping_add(1));
        let Some(ring) = writer.ring.get() else {
            return retire_first(retired);
        };
        // SAFETY: this thread owns the ring, and `seal_own` takes from it when it is full.
        let len = unsafe { ring.push(retired) };
        writer.bytes.set(writer.bytes.get().saturating_add(bytes));
        if len == ring::CAPACITY {
            seal_own(ring, false);
        } else if writer.bytes.get() >= MOST_BYTES
            || (retired.runs_destructor() && writer.is_slow())
        {
            seal_own(ring, true);
        }
    });
}

impl Writer {
    /// Reads the clock at the first, second, fourth and so on of a ring's values.
    #[inline]
    fn is_slow(&self) -> bool {
        self.values.set(self.values.get() + 1);
        !cfg!(loom)
            && self.values.get().is_power_of_two()
            && self.sealed_at.get().is_none_or(|then| then.elapsed() > OLDEST)
    }
}

/// A thread's first retirement goes out alone and collects, so that short-lived threads do their
/// share. So does each one of a thread that cannot have a ring.
#[cold]
#[inline(never)]
fn retire_first(retired: Retired) {
    if on_thread_exit(Stage::Retire, thread_exits)
        && let Some(ring) = RINGS.claim(Ring::new)
    {
        WRITER.with(|writer| writer.ring.set(Some(ring)));
        if cfg!(loom) {
            // Models are too short to get to a second retirement, and it is the ring that they check.
            // SAFETY: the ring is ours and empty.
            unsafe { ring.push(retired) };
            return;
        }
    }
    batch::seal(vec![retired]);
    collect(true);
}

#[inline(never)]
fn seal_own(ring: &Ring, hurry: bool) {
    batch::seal(ring.take());
    collect(hurry);
}

/// Frees the blocks that are due; with `hurry`, after trying to make the last batch due as well.
fn collect(hurry: bool) {
    if hurry {
        batch::flush(batch::ADVANCES);
    }
    WRITER.with(|writer| {
        writer.bytes.set(0);
        writer.values.set(0);
        writer.sealed_at.set((!cfg!(loom)).then(Instant::now));
    });
    run_in_passing(batch::blocks());
}

/// Runs the destructors that are due. Every write to a slot ends with this. It never unwinds.
#[inline]
pub(crate) fn release_due_values() {
    if !batch::values().is_empty() {
        run_in_passing(batch::values());
    }
}

#[inline(never)]
fn run_in_passing(ready: &batch::Ready) {
    let depth = WRITER.with(|writer| writer.collecting.replace(writer.collecting.get() + 1));
    // Releases can retire, and so come back here. A backlog must not turn that into deep recursion.
    if depth < 3 {
        // These are mostly other calls' values, and often other threads': their panics are not ours.
        ready.run().discard();
    }
    WRITER.with(|writer| writer.collecting.set(depth));
}

/// Hands this thread's retirements on. It runs none, as the thread's other locals are gone.
fn thread_exits() {
    if let Some(ring) = WRITER.with(|writer| writer.ring.take()) {
        batch::seal(ring.take());
        ring.release();
    }
    epoch::unregister();
}

/// Runs every retired release that no guard still protects, whichever thread retired it.
///
/// It never waits. A guard that is alive during the call, on any thread, may hold releases back,
/// and a release that another thread is already running may finish after this call returns.
/// Lock-free, apart from the destructors and the global allocator.
///
/// # Panics
/// If a destructor panics, the other releases still run, and then the first panic goes on.
///
/// ```
/// use tallyrc::{Ref, Slot, drain, pin};
///
/// let value = Ref::new(1);
/// let slot = Slot::new(value.clone());
/// let guard = pin();
/// let peeked = slot.peek(&guard).unwrap();
/// slot.store(None);
/// assert_eq!((*peeked, Ref::strong_count(&value)), (1, 2));
/// drop(guard);
/// drain();
/// assert_eq!(Ref::strong_count(&value), 1);
/// ```
pub fn drain() {
    let mut outcome = Outcome::FINE;
    loop {
        let before = WRITER.with(|writer| writer.total.get());
        batch::seal_and_flush_all(RINGS.iter().flat_map(|ring| ring.take()).collect());
        outcome = outcome.and(batch::values().run()).and(batch::blocks().run());
        // Those releases may have retired more.
        if WRITER.with(|writer| writer.total.get()) == before {
            return outcome.resume();
        }
    }
}

/// Releases retired and not yet run.
pub(crate) fn pending() -> usize {
    batch::retired() + RINGS.iter().map(|ring| ring.len()).sum::<usize>()
}

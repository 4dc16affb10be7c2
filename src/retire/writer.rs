//! Each thread's retirements, from the write that makes one to its release.
//!
//! A thread gathers them in a ring, which it empties by count, by bytes or by age. What guards still
//! hold back then goes on a shelf. Values go on the thread's own, since their destructors must not
//! run on a bystander. Blocks go on a common one, since anyone may free them.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::ring::{self, Retired, Ring};
use super::shelf::{Shelf, append};
use super::{copies, epoch, hazard};
use crate::local::unwind::Outcome;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicUsize, Record, Registry, Stage};
use crate::sync::{extract, global, keeping_errno, now, on_thread_exit, per_thread, with_inlined};

/// A ring is emptied once its blocks add up to this.
const MOST_BYTES: usize = 256 << 10;
/// What a value owns outside its block cannot be measured, but large values take long to build.
/// So a write also empties a ring that is this old. With no clock, every ring is.
const OLDEST: Duration = Duration::from_micros(100);
/// The clock costs as much as a write. So it is read at the first write after a ring is emptied,
/// and then after eight that retire a value, or 128 that do not.
const PATIENCE: usize = 128;
const VALUE_WEIGHT: usize = 15;
/// The looks in which a guard that its thread renews all the time is seen to pass.
const LOOKS: usize = 3;

/// One thread's retirements.
struct Writer {
    ring: Ring,
    values: Shelf,
}

/// Every write reads the first two.
#[repr(C, align(128))]
struct Common {
    blocks: Shelf,
    /// Some thread has exited with retirements left.
    abandoned: AtomicBool,
}

/// What a thread has done since it last emptied its ring.
struct Local {
    writer: Cell<Option<&'static Record<Writer>>>,
    bytes: Cell<usize>,
    has_values: Cell<bool>,
    /// Writes at which something was waiting.
    writes: Cell<usize>,
    /// Run down by writes, and faster by values. The clock is read when it runs out.
    patience: Cell<usize>,
    emptied_at: Cell<Option<Instant>>,
    /// All that this thread has ever retired.
    total: Cell<usize>,
}

global! {
    static WRITERS: Registry<Writer> = Registry::new();
    static COMMON: Common = Common { blocks: Shelf::new(), abandoned: AtomicBool::new(false) };
    /// Retirements that have left their rings and not yet run.
    static UNDER_WAY: AtomicUsize = AtomicUsize::new(0);
}

per_thread! {
    static LOCAL: Local = Local {
        writer: Cell::new(None),
        bytes: Cell::new(0),
        has_values: Cell::new(false),
        writes: Cell::new(0),
        patience: Cell::new(0),
        emptied_at: Cell::new(None),
        total: Cell::new(0),
    };
}

/// Has a release run once the readers of this moment are done. This call never unwinds and runs no
/// destructor, so that dropping a handle destroys nothing but what that handle owned.
///
/// # Safety
/// The release is sound on any thread at any such time.
#[inline(always)]
pub(crate) unsafe fn retire(retired: Retired, bytes: usize) {
    with_inlined(&LOCAL, |local| {
        local.total.set(local.total.get().wrapping_add(1));
        match local.writer.get() {
            Some(writer) => local.push(writer, retired, bytes),
            None => retire_first(retired, bytes),
        }
    });
}

#[cold]
#[inline(never)]
fn retire_first(retired: Retired, bytes: usize) {
    with_writer(|local, writer| local.push(writer, retired, bytes));
}

/// Runs `work`, which must not unwind, with this thread's record. An exiting thread borrows one.
fn with_writer(work: impl FnOnce(&Local, &Writer)) {
    with_inlined(&LOCAL, |local| {
        if let Some(writer) = local.writer.get() {
            return work(local, writer);
        }
        #[cfg(loom)]
        crate::sync::model::end_with(crate::sync::model::Ending::Drain, drain);
        let writer = keeping_errno(|| {
            copies::announce(&THIS_COPY);
            WRITERS.claim_or_abort(|| Writer { ring: Ring::new(), values: Shelf::new() })
        });
        // What the last owner left is now ours, and nothing is known about it.
        if writer.ring.len() != 0 {
            local.bytes.set(MOST_BYTES);
            local.has_values.set(true);
        }
        let thread_exits = || LOCAL.with(|local| local.writer.take()).into_iter().for_each(abandon);
        let keeps = on_thread_exit(Stage::Retire, thread_exits);
        local.writer.set(keeps.then_some(writer));
        work(local, writer);
        if !keeps {
            abandon(writer);
        }
    });
}

/// Leaves a record with its retirements in place, so that a `drain` meanwhile misses none. This
/// runs none, as the thread's other locals are gone.
fn abandon(writer: &Record<Writer>) {
    let has_any = writer.ring.len() != 0 || !writer.values.is_empty();
    writer.release();
    if has_any {
        announce_abandoned();
    }
}

fn announce_abandoned() {
    // Release: pairs with `adopt`, so that it finds the record released.
    COMMON.abandoned.swap(true, Release);
}

/// Takes over what exited threads have left.
fn adopt() -> (Vec<Retired>, Vec<Retired>) {
    let (mut values, mut blocks) = (Vec::new(), Vec::new());
    // Acquire: pairs with `announce_abandoned`.
    if COMMON.abandoned.load(Relaxed) && COMMON.abandoned.swap(false, Acquire) {
        for writer in WRITERS.iter().filter(|writer| writer.try_claim()) {
            let (more_values, more_blocks) = writer.empty_ring();
            append(&mut values, writer.values.take_all());
            append(&mut values, more_values);
            append(&mut blocks, more_blocks);
            writer.release();
        }
    }
    (values, blocks)
}

impl Writer {
    /// The values and the blocks.
    fn empty_ring(&self) -> (Vec<Retired>, Vec<Retired>) {
        let mut all = self.ring.take();
        if !all.is_empty() {
            UNDER_WAY.fetch_add(all.len(), Relaxed);
        }
        match all.iter().filter(|retired| retired.is_value()).count() {
            0 => (Vec::new(), all),
            values if values == all.len() => (all, Vec::new()),
            _ => (extract(&mut all, Retired::is_value), all),
        }
    }
}

impl Local {
    /// `writer` is this thread's.
    #[inline(always)]
    fn push(&self, writer: &Writer, retired: Retired, bytes: usize) {
        // SAFETY: this thread owns the ring, and empties it when it is full.
        let len = unsafe { writer.ring.push(retired) };
        self.bytes.set(self.bytes.get().saturating_add(bytes));
        if retired.is_value() {
            self.has_values.set(true);
            self.patience.set(self.patience.get().saturating_sub(VALUE_WEIGHT));
        }
        if len == ring::CAPACITY || self.bytes.get() >= MOST_BYTES {
            self.overflow(writer);
        }
    }

    /// The values are left for the end of a write.
    #[inline(never)]
    fn overflow(&self, writer: &Writer) {
        let blocks = keeping_errno(|| {
            let (values, blocks) = self.empty_ring(writer);
            writer.values.add(values);
            blocks
        });
        free_due(blocks, 1);
    }

    fn empty_ring(&self, writer: &Writer) -> (Vec<Retired>, Vec<Retired>) {
        self.bytes.set(0);
        self.has_values.set(false);
        self.writes.set(0);
        self.patience.set(0);
        self.emptied_at.set(now());
        writer.empty_ring()
    }

    /// Counts a write, and tells whether the ring has been found old.
    fn is_slow(&self) -> bool {
        self.patience.set(self.patience.get().saturating_sub(1));
        self.patience.get() == 0 && !cfg!(loom) && {
            self.patience.set(PATIENCE);
            self.emptied_at.get().is_none_or(|then| then.elapsed() > OLDEST)
        }
    }
}

/// Releases what this thread retired earlier and is now due. Every write to a slot ends with this.
/// It never unwinds.
#[inline]
pub(crate) fn after_write() {
    let has_values = with_inlined(&LOCAL, |local| {
        local.has_values.get() || local.writer.get().is_some_and(|own| !own.values.is_empty())
    });
    if has_values || !COMMON.blocks.is_empty() || COMMON.abandoned.load(Relaxed) {
        release_some();
    }
}

#[inline(never)]
fn release_some() {
    #[inline(never)]
    fn release(empties: bool) {
        with_writer(|local, writer| release_due(local, writer, empties));
    }
    with_inlined(&LOCAL, |local| {
        local.writes.set(local.writes.get().wrapping_add(1));
        let empties = COMMON.abandoned.load(Relaxed) || !epoch::any_guard() || local.is_slow();
        // Otherwise a guard is in the way of a fast writer, which looks only while its wait is new.
        if empties || local.writes.get() <= LOOKS {
            release(empties);
        }
    });
}

fn release_due(local: &Local, writer: &Writer, empties: bool) {
    let (values, blocks) = keeping_errno(|| {
        let (mut values, mut blocks) = adopt();
        if empties {
            let own = local.empty_ring(writer);
            append(&mut values, own.0);
            append(&mut blocks, own.1);
        }
        let has_values = !(values.is_empty() && writer.values.is_empty());
        (if has_values { writer.values.collect(values, 1) } else { values }, blocks)
    });
    if !(blocks.is_empty() && COMMON.blocks.is_empty()) {
        free_due(blocks, 1);
    }
    // These are earlier calls' values, and perhaps an exited thread's: their panics are not ours.
    run(values).discard();
}

/// Adds blocks to the common shelf, and frees those that no guard or load still needs.
fn free_due(new: Vec<Retired>, looks: usize) {
    let due = keeping_errno(|| {
        let mut due = COMMON.blocks.collect(new, looks);
        if !due.is_empty() {
            let named: Vec<_> = hazard::all().collect();
            if !named.is_empty() {
                COMMON.blocks.add(extract(&mut due, |it| named.contains(&it.object())));
            }
        }
        due
    });
    // SAFETY: the readers are done, which is when `retire` was promised this call. Freeing a block
    // does not unwind.
    due.iter().for_each(|block| unsafe { block.run(false) });
    finished(due);
}

/// Gives up counts that no guard still needs. They may re-enter this module.
fn run(due: Vec<Retired>) -> Outcome {
    let mut outcome = Outcome::FINE;
    if !due.is_empty() {
        let named: Vec<_> = keeping_errno(|| hazard::all().collect());
        for value in &due {
            // SAFETY: the guards are gone, which is when `retire` was promised this call.
            let release = || unsafe { value.run(named.contains(&value.object())) };
            outcome = outcome.and(Outcome::of(release));
        }
        finished(due);
    }
    outcome
}

fn finished(due: Vec<Retired>) {
    if !due.is_empty() {
        UNDER_WAY.fetch_sub(due.len(), Relaxed);
        keeping_errno(|| drop(due));
    }
}

/// Runs every retired release that no guard still protects, whichever thread retired it.
///
/// It never waits. A guard that is alive during the call, on any thread, may hold releases back, and
/// a load that is under way may hold back the one block that it has found. A release that another
/// thread has in hand may finish after this call returns. Lock-free, apart from the destructors and
/// the global allocator.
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
    copies::others(&THIS_COPY).for_each(|copy| (copy.drain)());
    drain_own().resume();
}

fn drain_own() -> Outcome {
    let mut outcome = Outcome::FINE;
    loop {
        let before = LOCAL.with(|local| local.total.get());
        let (mut values, mut blocks) = (Vec::new(), Vec::new());
        keeping_errno(|| {
            for writer in WRITERS.iter() {
                let (more_values, more_blocks) = writer.empty_ring();
                append(&mut values, writer.values.collect(more_values, LOOKS));
                append(&mut blocks, more_blocks);
                // Its thread may have exited while we had its values, and seen none.
                if !writer.values.is_empty() {
                    announce_abandoned();
                }
            }
        });
        free_due(blocks, LOOKS);
        outcome = outcome.and(run(values));
        // Those releases may have retired more.
        if LOCAL.with(|local| local.total.get()) == before {
            return outcome;
        }
    }
}

/// Releases retired and not yet run.
pub(crate) fn pending() -> usize {
    pending_own() + copies::others(&THIS_COPY).map(|copy| (copy.pending)()).sum::<usize>()
}

extern "C" fn pending_own() -> usize {
    UNDER_WAY.load(Relaxed) + WRITERS.iter().map(|writer| writer.ring.len()).sum::<usize>()
}

/// A panic cannot cross from one copy of the standard library to another.
extern "C" fn drain_for_another_copy() {
    drain_own().discard();
}

static THIS_COPY: copies::Copy =
    copies::Copy { drain: drain_for_another_copy, pending: pending_own };

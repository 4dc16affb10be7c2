//! Parked counts: decrements of hot objects, put off until the outermost activation ends.
//!
//! A parked count is a real strong count that this table owns (invariant 5). An entry with no
//! counts only remembers an address, which may by now be another object's.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::unwind::Outcome;
use crate::header::Header;
use crate::sync::{Stage, on_thread_exit, per_thread, with_inlined};

const ENTRIES: usize = if cfg!(loom) { 2 } else { 64 };
/// How many entries an object may go in. The fast paths look only at the first.
const WAYS: usize = if cfg!(loom) { 1 } else { 4 };

/// Gives up that many strong counts. With none, it destroys an object whose last ones have gone.
pub(crate) type Release = unsafe fn(NonNull<Header>, usize);

struct Entry {
    header: Cell<*mut Header>,
    counts: Cell<usize>,
    release: Cell<Option<Release>>,
    /// The address that an activation last loaded from a slot and that maps here.
    last_loaded: Cell<usize>,
}

struct Table {
    /// Activations open on this thread.
    depth: Cell<usize>,
    /// A bit for each entry that has an address.
    used: Cell<u64>,
    /// A bit for each entry whose object has lost its last count and is yet to be destroyed.
    dead: Cell<u64>,
    entries: [Entry; ENTRIES],
}

per_thread! {
    static TABLE: Table = Table {
        depth: Cell::new(0),
        used: Cell::new(0),
        dead: Cell::new(0),
        entries: [const {
            Entry {
                header: Cell::new(ptr::null_mut()),
                counts: Cell::new(0),
                release: Cell::new(None),
                last_loaded: Cell::new(0),
            }
        }; ENTRIES],
    };
}

#[inline(always)]
fn with_table<R>(f: impl FnOnce(&Table) -> R) -> R {
    with_inlined(&TABLE, f)
}

/// Counts taken out of the table.
struct Withdrawn(NonNull<Header>, usize, Release);

impl Withdrawn {
    /// May run destructors, and so re-enter this module: the table is consistent by now.
    fn release(self) {
        // SAFETY: the table owned these counts, and `park` was promised this call.
        unsafe { (self.2)(self.0, self.1) };
    }
}

impl Entry {
    #[inline(always)]
    fn is_for(&self, header: NonNull<Header>) -> bool {
        self.header.get() == header.as_ptr()
    }

    #[inline(always)]
    fn take_one(&self) -> bool {
        let Some(left) = self.counts.get().checked_sub(1) else {
            return false;
        };
        self.counts.set(left);
        true
    }

    /// Rewrites `release`, since the address may have changed hands while it had no counts.
    #[inline(always)]
    fn add_one(&self, release: Release) {
        self.release.set(Some(release));
        self.counts.set(self.counts.get() + 1);
    }
}

#[inline(always)]
fn home(header: NonNull<Header>) -> usize {
    Header::hash(header, ENTRIES)
}

fn ways(header: NonNull<Header>) -> impl Iterator<Item = usize> {
    (0..WAYS).map(move |way| home(header) ^ way)
}

impl Table {
    #[inline]
    fn position(&self, header: NonNull<Header>) -> Option<usize> {
        if self.used.get() == 0 {
            return None;
        }
        ways(header).find(|&index| self.entries[index].is_for(header))
    }

    #[inline]
    fn find(&self, header: NonNull<Header>) -> Option<&Entry> {
        self.position(header).map(|index| &self.entries[index])
    }

    fn is_dead(&self, index: usize) -> bool {
        self.dead.get() >> index & 1 != 0
    }

    fn withdraw(&self, index: usize) -> Option<Withdrawn> {
        let entry = &self.entries[index];
        let counts = Some(entry.counts.take()).filter(|&it| it != 0 || self.is_dead(index))?;
        self.dead.set(self.dead.get() & !(1 << index));
        Some(Withdrawn(NonNull::new(entry.header.get())?, counts, entry.release.get()?))
    }
}

#[inline(always)]
pub(crate) fn enter() {
    with_table(|table| table.depth.set(table.depth.get() + 1));
}

/// Ends an activation. Returns true if it was the outermost and the caller must [`settle_all`].
#[inline(always)]
#[must_use]
pub(crate) fn leave() -> bool {
    with_table(|table| {
        // Saturating, as a C fiber can leave on another thread than it entered on.
        table.depth.set(table.depth.get().saturating_sub(1));
        table.used.get() != 0 && table.depth.get() == 0
    })
}

#[inline(always)]
pub(crate) fn in_activation() -> bool {
    with_table(|table| table.depth.get() != 0)
}

/// Takes a parked count from the first entry that the object may be in. The header is not read.
#[inline(always)]
pub(crate) fn take_quickly(header: NonNull<Header>) -> bool {
    with_table(|table| {
        let entry = &table.entries[home(header)];
        entry.is_for(header) && entry.take_one()
    })
}

/// Takes a parked count, if there is one. The header is not read.
#[inline]
pub(crate) fn take(header: NonNull<Header>) -> bool {
    with_table(|table| table.find(header).is_some_and(Entry::take_one))
}

/// Takes all the parked counts of an object.
pub(crate) fn take_all(header: NonNull<Header>) -> usize {
    with_table(|table| table.find(header).map_or(0, |entry| entry.counts.take()))
}

/// How many counts of an object are parked.
pub(crate) fn counts(header: NonNull<Header>) -> usize {
    with_table(|table| table.find(header).map_or(0, |entry| entry.counts.get()))
}

/// Has an object destroyed when its parked counts would have been given up.
///
/// # Safety
/// The caller has just given up all of those counts, and they were the object's last.
pub(crate) unsafe fn note_dead(header: NonNull<Header>) {
    with_table(|table| {
        if let Some(index) = table.position(header) {
            table.entries[index].counts.set(0);
            table.dead.set(table.dead.get() | 1 << index);
        }
    });
}

/// [`park`], if the object has the first entry that it may be in.
///
/// # Safety
/// As for `park`.
#[inline(always)]
pub(crate) unsafe fn park_quickly(
    header: NonNull<Header>,
    strong: usize,
    release: Release,
) -> bool {
    with_table(|table| {
        let entry = &table.entries[home(header)];
        let parks = entry.is_for(header) && strong > entry.counts.get() + 1;
        if parks {
            entry.add_one(release);
        }
        parks
    })
}

/// Takes over one of the `strong` counts of a hot object. Declines outside activations, and if this
/// thread has all the counts, so that a hot object used by one thread dies promptly (invariant 5).
///
/// # Safety
/// The caller owns the count, and `release` may give it up at any later time on this thread.
#[inline]
pub(crate) unsafe fn park(header: NonNull<Header>, strong: usize, release: Release) -> bool {
    in_activation() && with_table(|table| park_in(table, header, strong, release))
}

fn park_in(table: &Table, header: NonNull<Header>, strong: usize, release: Release) -> bool {
    let found = table.find(header);
    if strong <= found.map_or(0, |entry| entry.counts.get()) + 1 {
        return false;
    }
    if let Some(entry) = found {
        entry.add_one(release);
        return true;
    }
    // The hook is for activations that never end: a leaked guard, or `pthread_exit` inside one.
    if table.used.get() == 0 && !on_thread_exit(Stage::Parked, || settle_all().discard()) {
        return false;
    }
    let cost = |&index: &usize| {
        (table.is_dead(index), table.entries[index].counts.get(), table.used.get() >> index & 1)
    };
    let index = ways(header).min_by_key(cost).unwrap_or_default();
    let evicted = table.withdraw(index);
    table.entries[index].header.set(header.as_ptr());
    table.entries[index].add_one(release);
    table.used.set(table.used.get() | 1 << index);
    if let Some(evicted) = evicted {
        // Another object's panic is not ours. Other crates' unsafe code, such as arc-swap's, counts
        // on a drop that is not the last never unwinding.
        Outcome::of(|| evicted.release()).discard();
    }
    true
}

/// Notes a counted slot load. Returns whether an activation has lately loaded the same address,
/// which may have been another object's.
#[inline]
pub(crate) fn loaded_again(header: NonNull<Header>) -> bool {
    let address = header.addr().get();
    with_table(|table| table.entries[home(header)].last_loaded.replace(address) == address)
}

/// Gives up this thread's parked counts of one object.
pub(crate) fn settle_one(header: NonNull<Header>) {
    if let Some(counts) = with_table(|table| table.withdraw(table.position(header)?)) {
        counts.release();
    }
}

/// Empties the table, including what destructors park meanwhile.
#[inline(never)]
pub(crate) fn settle_all() -> Outcome {
    with_table(|table| {
        // A destructor's own activation is then not the outermost. Otherwise its end would settle
        // the rest, and their panics would cut that destructor short.
        enter();
        let mut outcome = Outcome::FINE;
        while let used @ 1.. = table.used.get() {
            table.used.set(used & (used - 1));
            let index = used.trailing_zeros() as usize;
            let counts = table.withdraw(index);
            table.entries[index].header.set(ptr::null_mut());
            if let Some(counts) = counts {
                outcome = outcome.and(Outcome::of(|| counts.release()));
            }
        }
        let _nothing_left = leave();
        outcome
    })
}

//! Guards, on crossbeam-epoch.
//!
//! Each thread pins in a collector of its own, so a pin reads nothing that another reader writes.
//! It also shows that it has a guard, so that writers need not visit the collectors of idle threads.
//! To wait for a guard, a writer visits its collector and defers a closure there (invariant 8).

use std::cell::Cell;
use std::ptr::{self, NonNull};

#[cfg(any(not(loom), crossbeam_loom))]
use crossbeam_epoch as engine;

#[cfg(all(loom, not(crossbeam_loom)))]
use super::stand_in as engine;
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicBool, AtomicU64, AtomicUsize, Record, Registry, Stage};
use crate::sync::{fence, keeping_errno, on_thread_exit, per_thread, process_wide, watch};

/// What all can see of one thread's guards.
#[repr(C)]
struct Pinner {
    /// Written only by the thread that has the guards.
    guards: AtomicUsize,
    /// The newest ticket whose closure has run.
    passed: AtomicU64,
    /// Only the copy of this crate that made the collector knows its layout and its allocator.
    visit: &'static Visit,
    /// The thread's own participant, which is one pointer.
    own: engine::LocalHandle,
    collector: NonNull<Collector>,
}

type Visit = unsafe extern "C" fn(&'static Pinner, Ticket) -> Ticket;
/// Numbers the closures deferred in one collector, from 1.
type Ticket = u64;
const NO_TICKET: Ticket = 0;

const _: () = assert!(size_of::<engine::LocalHandle>() == size_of::<usize>());

/// The way into one thread's collector for the others.
struct Collector {
    /// Gives one visitor at a time the two fields below. The others go away and do not wait.
    visited: AtomicBool,
    visitor: engine::LocalHandle,
    last_ticket: Cell<Ticket>,
}

// SAFETY: a participant is tied to no thread, but needs one at a time. `own` is used by the thread
// that has claimed the record or, after that, by the one whose guards keep others from claiming it.
// `visited` does the same for the rest.
unsafe impl Sync for Pinner {}

static VISIT: Visit = visit;

process_wide! {
    static PINNERS: Registry<Pinner> = Registry::new(), Part::Pinners;
}

per_thread! {
    static OWN: Cell<Option<&'static Record<Pinner>>> = Cell::new(None);
    /// The thread whose guard [`any_guard`] found last.
    static LAST_FOUND: Cell<Option<&'static Record<Pinner>>> = Cell::new(None);
}

/// While it lives, no [`Wait`] that begins is over.
pub(crate) struct Guard {
    pinned: engine::Guard,
    /// Dropped second, since it may let another thread have the participant.
    _shown: Shown,
}

struct Shown(&'static AtomicUsize);

impl Drop for Shown {
    #[inline(always)]
    fn drop(&mut self) {
        // A failed model unwinds through guards, and loom's atomics may no longer work by then.
        if !(cfg!(loom) && std::thread::panicking()) {
            // Release: pairs with `has_guards`, so that uses under the guard precede any release.
            self.0.store(self.0.load(Relaxed) - 1, Release);
        }
    }
}

impl Guard {
    #[inline]
    pub(crate) fn repin(&mut self) {
        self.pinned.repin();
    }
}

impl Pinner {
    fn new() -> Self {
        let collector = engine::Collector::new();
        let own = collector.register();
        let collector = Box::leak(Box::new(Collector {
            visited: AtomicBool::new(false),
            visitor: collector.register(),
            last_ticket: Cell::new(NO_TICKET),
        }));
        let (guards, passed) = (AtomicUsize::new(0), AtomicU64::new(NO_TICKET));
        Self { guards, passed, visit: &VISIT, own, collector: collector.into() }
    }

    /// # Safety
    /// This thread has claimed the record, which this copy made.
    #[inline(always)]
    unsafe fn pin(&'static self) -> Guard {
        // The outermost pin has a full fence before it returns, which pairs with that in `pinned`:
        // either the writer sees this store, or reads under the guard see what it has replaced.
        self.guards.store(self.guards.load(Relaxed) + 1, Relaxed);
        let _shown = Shown(&self.guards);
        Guard { pinned: self.own.pin(), _shown }
    }

    fn has_guards(&self) -> bool {
        // Acquire: pairs with `Shown::drop`.
        self.guards.load(Acquire) != 0
    }
}

#[cfg(loom)]
impl Drop for Pinner {
    fn drop(&mut self) {
        // SAFETY: it came from a box, and the execution is over.
        drop(unsafe { Box::from_raw(self.collector.as_ptr()) });
    }
}

/// Pins this thread. It runs no user code: our deferred closures only store a number.
#[inline]
pub(crate) fn pin() -> Guard {
    match OWN.with(Cell::get) {
        // SAFETY: `claim_and_pin` claimed it for this thread.
        Some(record) => unsafe { record.pin() },
        None => claim_and_pin(),
    }
}

/// An exiting thread gets a record for just this guard.
#[cold]
#[inline(never)]
fn claim_and_pin() -> Guard {
    // Guards can outlive their thread's claim. The record is then theirs until they go.
    let try_claim = |record: &&Record<Pinner>| {
        let claimed = ptr::eq(record.visit, &VISIT) && record.try_claim();
        let in_use = claimed && record.has_guards();
        in_use.then(|| record.release());
        claimed && !in_use
    };
    let record = (PINNERS.iter().find(try_claim))
        .unwrap_or_else(|| keeping_errno(|| PINNERS.push_or_abort(Pinner::new())));
    // SAFETY: it is ours, and has just been found to be this copy's.
    let guard = unsafe { record.pin() };
    let thread_exits = || OWN.with(Cell::take).into_iter().for_each(Record::release);
    if on_thread_exit(Stage::Epoch, thread_exits) {
        OWN.with(|own| own.set(Some(record)));
    } else {
        record.release();
    }
    guard
}

/// Moves a collector's epoch on if its guards allow. Without a `ticket`, it first defers a closure
/// behind those guards, unless another visitor is in the way. Returns the ticket.
///
/// # Safety
/// This copy made the pinner.
unsafe extern "C" fn visit(pinner: &'static Pinner, mut ticket: Ticket) -> Ticket {
    // SAFETY: the caller's promise; the collector is never freed.
    let collector = unsafe { pinner.collector.as_ref() };
    // Acquire: pairs with the store below.
    if collector.visited.compare_exchange(false, true, Acquire, Relaxed).is_err() {
        return ticket;
    }
    watch::exclusive(pinner.collector.addr().get());
    // A thread that visits itself nests a pin, which costs less, and flushes its own garbage too.
    let is_own = OWN.with(Cell::get).is_some_and(|own| ptr::eq(&**own, pinner));
    let guard = if is_own { &pinner.own } else { &collector.visitor }.pin();
    if ticket == NO_TICKET {
        ticket = collector.last_ticket.get() + 1;
        collector.last_ticket.set(ticket);
        // Release: pairs with `Wait::is_over`, passing on the end of the guards. Those that an
        // earlier ticket waits for have ended too.
        let pass = move || pinner.passed.fetch_max(ticket, Release);
        // SAFETY: the closure only uses an atomic that is never freed.
        unsafe { guard.defer_unchecked(pass) };
    }
    guard.flush();
    drop(guard);
    watch::exclusive(pinner.collector.addr().get());
    // Release: pairs with the exchange above.
    collector.visited.store(false, Release);
    ticket
}

/// The threads whose guards may have seen something that has already left its slot.
fn pinned() -> impl Iterator<Item = &'static Record<Pinner>> {
    // SeqCst: pairs with the fence in `Pinner::pin`.
    fence(SeqCst);
    PINNERS.iter().filter(|pinner| pinner.has_guards())
}

/// Whether any guard may have seen something that has already left its slot. It takes time in
/// proportion to the threads, unless this one has a guard or the last one found still does.
#[inline]
pub(crate) fn any_guard() -> bool {
    #[inline(never)]
    fn search() -> bool {
        let found = pinned().next();
        LAST_FOUND.with(|last| last.set(found));
        found.is_some()
    }
    let has_guards = |pinner: &Record<Pinner>| pinner.guards.load(Relaxed) != 0;
    OWN.with(Cell::get).is_some_and(has_guards)
        || LAST_FOUND.with(Cell::get).is_some_and(has_guards)
        || search()
}

/// A wait for the guards of one moment.
#[derive(Default)]
pub(super) struct Wait(Vec<(&'static Pinner, Ticket)>);

impl Wait {
    pub(super) fn begin() -> Self {
        Self(pinned().map(|record| (&**record, NO_TICKET)).collect())
    }

    /// Whether those guards are gone. A thread that always has one takes two or three calls to pass.
    pub(super) fn is_over(&mut self) -> bool {
        self.0.retain_mut(|(pinner, ticket)| {
            pinner.has_guards() && {
                // SAFETY: it is the function of the copy that made the pinner.
                *ticket = unsafe { (pinner.visit)(pinner, *ticket) };
                // Acquire: pairs with the closure in `visit`.
                *ticket == NO_TICKET || pinner.passed.load(Acquire) < *ticket
            }
        });
        self.0.is_empty()
    }
}

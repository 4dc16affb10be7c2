//! Hazards: the object, if any, on which each thread's counted load is about to add a count.
//!
//! A load writes only its own word and reads nobody else's, so it costs the same among any number
//! of threads. Whoever frees or claims an exposed block reads them all (invariant 7).

use std::cell::Cell;
use std::ptr::{self, NonNull};

use crate::sync::Ordering::{Release, SeqCst};
use crate::sync::{AtomicPtr, Record, Registry, Stage};
use crate::sync::{keeping_errno, on_thread_exit, per_thread, process_wide};

/// One thread's word.
#[repr(transparent)]
pub(crate) struct Hazard(AtomicPtr<u8>);

process_wide! {
    static HAZARDS: Registry<Hazard> = Registry::new(), Part::Readers;
}

per_thread! {
    static OWN: Cell<Option<&'static Record<Hazard>>> = Cell::new(None);
}

impl Hazard {
    /// Names an object. If the caller then finds it in a slot, its block stays until `clear`.
    #[inline(always)]
    pub(crate) fn name(&self, object: NonNull<u8>) {
        // SeqCst: pairs with `all`. Either that sees this, or the caller sees that the object has
        // left. Its Release ends the use of the object named before.
        self.0.store(object.as_ptr(), SeqCst);
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        // Release: pairs with `all`, so that the load's use of the header precedes a free or a claim.
        self.0.store(ptr::null_mut(), Release);
    }
}

/// This thread's hazard, if it has one yet.
#[inline(always)]
pub(crate) fn own() -> Option<&'static Hazard> {
    OWN.with(Cell::get).map(|record| &**record)
}

/// Runs `load`, which must not unwind, with this thread's hazard, and then clears it.
#[inline]
pub(crate) fn with<R>(load: impl FnOnce(&Hazard) -> R) -> R {
    let record = OWN.with(Cell::get).unwrap_or_else(claim);
    let result = load(record);
    record.clear();
    if OWN.with(Cell::get).is_none() {
        record.release();
    }
    result
}

/// An exiting thread gets a record for just one load.
#[cold]
#[inline(never)]
fn claim() -> &'static Record<Hazard> {
    let record =
        keeping_errno(|| HAZARDS.claim_or_abort(|| Hazard(AtomicPtr::new(ptr::null_mut()))));
    let thread_exits = || OWN.with(Cell::take).into_iter().for_each(Record::release);
    if on_thread_exit(Stage::Hazard, thread_exits) {
        OWN.with(|own| own.set(Some(record)));
    }
    record
}

/// The objects that loads have named. Of those that have left every slot, no others can be reached.
pub(super) fn all() -> impl Iterator<Item = NonNull<u8>> {
    // SeqCst: pairs with `name` and `clear`.
    HAZARDS.iter().filter_map(|hazard| NonNull::new(hazard.0.load(SeqCst)))
}

/// Whether some load has named an object.
pub(crate) fn names(object: NonNull<u8>) -> bool {
    all().any(|named| named == object)
}

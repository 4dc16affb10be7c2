//! Counting on traced objects: the three events that a pass must see (C3), and the duties that follow.
//!
//! Unless it says otherwise, each function requires that the caller holds a strong count on `object`,
//! which is traced and managed by `M`.

use std::ops::ControlFlow;
use std::ptr::NonNull;

use super::driver::report;
use super::object::shape::Shape;
use super::object::state::{Duty, Snapshot};
use super::object::trace::Tracer;
use super::object::words::Object;
use crate::count::{self, Manage};
use crate::local::destroy;
use crate::local::unwind::Outcome;
use crate::slot::word::Word;

/// The shape of the objects that `M` manages. Its `destroy` runs the finalizer first if that is due.
pub(crate) const fn shape<M: Manage>(
    trace: unsafe fn(NonNull<u8>, &mut Tracer<'_>) -> ControlFlow<()>,
    finalize: unsafe fn(NonNull<u8>),
) -> Shape {
    let (decrement, die, destroy, free) = (release::<M>, die::<M>, M::destroy, free::<M>);
    Shape { trace, finalize, decrement, die, destroy, free }
}

/// Gives up the caller's count.
#[inline]
pub(crate) unsafe fn release<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { decrement::<M>(object, Object::at(object).word().peek(), false) };
}

/// Gives up the caller's count, which `exposes` the object if it came out of a slot.
#[inline(always)]
pub(crate) unsafe fn decrement<M: Manage>(object: NonNull<u8>, seen: Snapshot, exposes: bool) {
    // SAFETY: the caller's count keeps the block until it goes, and then the duty does.
    unsafe {
        let duty = Object::at(object).word().decrement(seen, exposes);
        if duty != Duty::None {
            perform::<M>(object, duty);
        }
    }
}

/// Gives up the caller's weak count, which is all that it needs to have.
#[inline]
pub(crate) unsafe fn decrement_weak<M: Manage>(object: NonNull<u8>) {
    // SAFETY: as in `decrement`.
    unsafe { perform::<M>(object, Object::at(object).word().decrement_weak()) };
}

#[inline(never)]
unsafe fn perform<M: Manage>(object: NonNull<u8>, duty: Duty) {
    // SAFETY: the duty is the caller's. SUSPECT keeps the block of an object that is reported.
    unsafe {
        match duty {
            Duty::None => (),
            Duty::Report => report(Object::at(object)),
            Duty::Destroy => die::<M>(object),
            Duty::Free => free::<M>(object),
        }
    }
}

unsafe fn die<M: Manage>(object: NonNull<u8>) {
    unsafe fn finish<M: Manage>(object: NonNull<u8>) -> Outcome {
        // SAFETY: the value is the caller's and dies once; it is buried even if that panics.
        unsafe {
            let outcome = Outcome::of(|| M::destroy(object));
            if Object::at(object).word().bury() == Duty::Free {
                free::<M>(object);
            }
            outcome
        }
    }
    // SAFETY: traced values are `'static`, so they may wait (invariant 6).
    unsafe { destroy::run(object, finish::<M>, true) };
}

unsafe fn free<M: Manage>(object: NonNull<u8>) {
    // SAFETY: nothing keeps the block, which is the caller's.
    unsafe { count::free_block::<M>(object, Object::at(object).word().peek().into()) };
}

/// What came of an attempt to gain a count from none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Gain {
    Won,
    /// The caller has no count.
    Refused,
    /// The caller has a count on an object that is garbage, and must give it up again.
    Void,
}

/// The third event (C6), for an upgrade. The caller need only keep the block allocated.
pub(crate) fn try_upgrade(object: Object) -> Gain {
    let Some(before) = object.word().try_increment(true) else { return Gain::Refused };
    if !before.is_condemned() {
        return Gain::Won;
    }
    // Our count keeps the object from being condemned again, so any vote that we see is this one.
    let has_objected = object.link().ballot().is_some_and(|ballot| ballot.object());
    let now = object.word().peek();
    if now.is_severed() || (now.is_condemned() && !has_objected) { Gain::Void } else { Gain::Won }
}

/// Gains a strong count unless the object is dead or garbage. The caller need only hold a weak count.
pub(crate) unsafe fn upgrade<M: Manage>(object: NonNull<u8>) -> bool {
    // SAFETY: the weak count keeps the block, and a void count is ours to give up.
    unsafe {
        let gain = try_upgrade(Object::at(object));
        if gain == Gain::Void {
            give_back::<M>(object);
        }
        gain == Gain::Won
    }
}

/// The third event (C6), for a load that has found the object in a strong slot, and has a hazard on it.
///
/// If the object may be garbage, the load looks at the slot again. If it is still there, then the
/// count is as good as a clone's, since the caller has the slot. If not, the load starts over.
#[inline]
pub(crate) fn try_load(object: Object, slot: &Word) -> Gain {
    match object.word().try_increment(false) {
        None => Gain::Refused,
        Some(before) if !(before.is_condemned() || before.is_severed()) => Gain::Won,
        Some(_) if slot.read().still(object.address()).is_some() => Gain::Won,
        Some(_) => Gain::Void,
    }
}

/// Gives up a [void](Gain::Void) count. A value that dies of it is not the caller's, nor is its panic.
#[cold]
pub(crate) unsafe fn give_back<M: Manage>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    Outcome::of(|| unsafe { release::<M>(object) }).discard();
}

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
use crate::count::{self, Manage, Tracing};
use crate::header::Mark;
use crate::local::destroy;
use crate::local::unwind::Outcome;
use crate::slot::word::{Gain, Word};

/// A kind of traced object.
pub(crate) trait Traced: Manage {
    /// Runs the finalizer of an object that has one. The caller has a strong count.
    unsafe fn finalize(object: NonNull<u8>);
}

/// The shape of those objects of a kind that `trace` is for.
pub(crate) const fn shape<M: Traced>(
    trace: unsafe fn(NonNull<u8>, &mut Tracer<'_>) -> ControlFlow<()>,
) -> Shape {
    let (decrement, die, destroy, free) = (release::<M>, die::<M>, M::destroy, free::<M>);
    Shape { trace, finalize: M::finalize, decrement, die, destroy, free }
}

/// The hooks by which the common code for counts and slots hands a kind's traced objects over.
pub(crate) const fn tracing<M: Traced>() -> Tracing {
    // SAFETY: the callers of these hooks hold a strong count on a traced object.
    unsafe {
        Tracing {
            decrement: |object, mark| {
                decrement::<M>(object, Object::at(object).word().peek(), mark == Mark::Exposed);
            },
            left_slot: |object| Object::at(object).word().left_slot(),
        }
    }
}

/// Gives up the caller's count.
#[inline]
pub(crate) unsafe fn release<M: Traced>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { decrement::<M>(object, Object::at(object).word().peek(), false) };
}

/// Gives up the caller's count, which `exposes` the object if it came out of a slot.
#[inline(always)]
pub(crate) unsafe fn decrement<M: Traced>(object: NonNull<u8>, seen: Snapshot, exposes: bool) {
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
pub(crate) unsafe fn decrement_weak<M: Traced>(object: NonNull<u8>) {
    // SAFETY: as in `decrement`.
    unsafe { perform::<M>(object, Object::at(object).word().decrement_weak()) };
}

#[inline(never)]
unsafe fn perform<M: Traced>(object: NonNull<u8>, duty: Duty) {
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

unsafe fn die<M: Traced>(object: NonNull<u8>) {
    unsafe fn finish<M: Traced>(object: NonNull<u8>) -> Outcome {
        // SAFETY: the value is the caller's and dies once; it is buried even if that panics.
        unsafe {
            let outcome = Outcome::of(|| M::destroy(object));
            if Object::at(object).word().bury() == Duty::Free {
                free::<M>(object);
            }
            outcome
        }
    }
    /// The object dies again when the last count from its finalizer goes.
    #[cold]
    unsafe fn finalize<M: Traced>(object: NonNull<u8>) -> Outcome {
        // SAFETY: the count from `revive` is ours, and goes even if the finalizer panics.
        unsafe {
            Object::at(object).word().revive();
            Outcome::of(|| M::finalize(object)).and(Outcome::of(|| release::<M>(object)))
        }
    }
    // SAFETY: the object is the caller's. Traced values are `'static`, so they may wait (invariant 6).
    unsafe {
        let is_due = Object::at(object).word().peek().awaits_finalizer();
        destroy::run(object, if is_due { finalize::<M> } else { finish::<M> }, true);
    }
}

unsafe fn free<M: Traced>(object: NonNull<u8>) {
    // SAFETY: nothing keeps the block, which is the caller's.
    unsafe { count::free_block::<M>(object, Object::at(object).word().peek().into()) };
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
pub(crate) unsafe fn upgrade<M: Traced>(object: NonNull<u8>) -> bool {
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
pub(crate) unsafe fn give_back<M: Traced>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    Outcome::of(|| unsafe { release::<M>(object) }).discard();
}

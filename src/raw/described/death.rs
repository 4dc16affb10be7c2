//! The kind of described objects, and the steps of their end: [`finalize`], [`release_fields`] and
//! [`block::free`].

use std::ptr::NonNull;

use super::block::{self, out_of_line};
use super::descriptor::{Descriptor, PREFIX, Sort};
use super::walk::{Field, Walk};
use crate::bins;
use crate::count::{self, Manage};
use crate::header::{State, Verdict};
use crate::local::unwind::Outcome;
use crate::raw::{self, Header, Kind};

/// The [`Kind`] of the objects that [`Descriptor::instantiate`] makes.
///
/// Read a field through [`RawSlot`](raw::RawSlot) or [`RawWeakSlot`](raw::RawWeakSlot). Write it with
/// the functions here, which keep the rule that a field pointing at its own holder is not counted.
/// All are lock-free.
///
/// ```
/// use tallyrc::raw::{self, Described, Descriptor, RawSlot};
///
/// let ring = Box::leak(Box::new(Descriptor::builder(8, 8).strong([0]).build()?));
/// let object = ring.instantiate()?;
/// // SAFETY: offset 0 is a strong field of a live object, whose count is given up once.
/// unsafe {
///     let next = RawSlot::<Described>::from_ptr(object.cast());
///     Described::write_field(object, next, Some(object));
///     assert_eq!(raw::strong_count::<Described>(object), 1);
///     raw::decrement::<Described>(object);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub enum Described {}

impl Described {
    /// The type of `object`.
    ///
    /// # Safety
    ///
    /// `object` must be a described object, and its block must not be freed yet.
    #[inline]
    pub unsafe fn descriptor(object: NonNull<u8>) -> &'static Descriptor {
        // SAFETY: the caller's promise.
        unsafe { block::descriptor(object) }
    }

    /// The number of elements in `object`, which is 0 unless it is an array. Wait-free.
    ///
    /// # Safety
    ///
    /// As for [`descriptor`](Self::descriptor).
    #[inline]
    pub unsafe fn length(object: NonNull<u8>) -> usize {
        // SAFETY: the caller's promise.
        unsafe { block::length(object) }
    }

    /// As [`raw::decrement`], and faster for an object with no children or finalizer.
    ///
    /// # Safety
    ///
    /// `object` must be a described object, and the caller must own a count on it.
    #[inline]
    pub unsafe fn release(object: NonNull<u8>) {
        // SAFETY: the caller's promise. Nobody else can reach a sole object (invariant 1), and both
        // that path and `Plain` differ from the general one only in skipping an empty `destroy`.
        unsafe {
            let descriptor = Self::descriptor(object);
            let is_sole = count::header::<Plain>(object).load().is_sole(State::NEW);
            // No array has a small layout.
            let freed = is_sole
                && !cfg!(feature = "leak-report")
                && (descriptor.is_plain || is_leaf(Walk::fixed_part(object, descriptor)))
                && (descriptor.small_layout())
                    .is_some_and(|layout| bins::try_deallocate(object.sub(PREFIX), layout));
            if !freed {
                out_of_line(move || match Self::descriptor(object).is_plain {
                    true => count::decrement::<Plain>(object),
                    false => raw::decrement::<Self>(object),
                });
            }
        }
    }
}

/// Whether there is no finalizer to run, and nothing to release in these fields.
///
/// # Safety
///
/// The caller's count must be the only way to the object.
#[inline(always)]
unsafe fn is_leaf(walk: Walk) -> bool {
    // SAFETY: no other thread can write the fields.
    let is_null = |field: Field| unsafe { field.read() }.is_none();
    walk.descriptor.parts.finalizer.is_none()
        && walk.fields(Sort::Strong).all(is_null)
        && walk.fields(Sort::Weak).all(is_null)
}

/// Runs the type's finalizer, if it has one and it has not run. Returns whether the fields are the
/// caller's to release. If not, a count has escaped, and the last such count comes here again.
///
/// # Safety
///
/// The caller must have given up the object's last count.
#[inline(always)]
unsafe fn finalize(whole: Walk) -> (bool, Outcome) {
    let object = whole.holder;
    let Some(finalizer) = &whole.descriptor.parts.finalizer else {
        return (true, Outcome::FINE);
    };
    // SAFETY: the block stays until the caller's destruction ends.
    let header = unsafe { count::header::<Plain>(object) };
    let seen = header.load();
    // A traced object has been through `__finalize_traced`.
    if seen.is_destroyed() || seen.is_traced() {
        return (true, Outcome::FINE);
    }
    // SAFETY: no other thread can reach the fields of a dead object.
    let clear_if_uncounted = |field: Field| unsafe {
        if field.read() == Some(object) {
            field.write(None);
        }
    };
    whole.fields(Sort::Strong).for_each(clear_if_uncounted);
    whole.fields(Sort::Weak).for_each(clear_if_uncounted);
    header.begin_finalizing(seen);
    let outcome = Outcome::of(|| finalizer(object));
    (header.end_finalizing() != Verdict::Shared, outcome)
}

/// Under loom a field must have been made as a slot, and holds no address itself.
#[inline(always)]
unsafe fn read(field: Field) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise, that nobody else writes the field.
    unsafe {
        match cfg!(loom) {
            true => raw::RawSlot::<Described>::from_ptr(field.cast()).address(),
            false => field.read(),
        }
    }
}

/// Gives up the counts in these fields: the strong ones, and then the weak. All of them go even if
/// some child panics. The fields are left as they are. `outcome` is that of the steps before.
///
/// # Safety
///
/// Nobody else may use the fields, now or later.
#[inline(always)]
pub(super) unsafe fn release_fields(walk: Walk, mut outcome: Outcome) -> Outcome {
    // SAFETY: the caller's promise.
    let child = |field: Field| unsafe { read(field) }.filter(|&child| child != walk.holder);
    for field in walk.fields(Sort::Strong) {
        if let Some(child) = child(field) {
            // SAFETY: the field owned this count.
            outcome = outcome.and(Outcome::of(|| unsafe { Described::release(child) }));
        }
    }
    for field in walk.fields(Sort::Weak) {
        if let Some(child) = child(field) {
            // SAFETY: the field owned this weak count.
            unsafe { raw::decrement_weak::<Described>(child) };
        }
    }
    outcome
}

/// # Safety
///
/// The caller must have given up the object's last count.
#[inline(always)]
unsafe fn take_apart(whole: Walk) {
    // SAFETY: the caller's promise.
    unsafe {
        let (is_last, outcome) = finalize(whole);
        if is_last { release_fields(whole, outcome) } else { outcome }.resume();
    }
}

// SAFETY: `initialise` puts a header just before each payload, and the block is freed with the
// layout that it was allocated with. A finalizer's counts follow the header's protocol for them, under
// which `destroy` runs again for the last of those that escape, and `deallocate` still runs once.
unsafe impl Kind for Described {
    const HEADER_OFFSET: isize = -(size_of::<Header>() as isize);

    #[inline]
    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: the runtime calls this on a dead object of this kind.
        unsafe {
            match block::descriptor(object) {
                descriptor if descriptor.is_array() => {
                    out_of_line(move || take_apart(Walk::whole(object)));
                }
                descriptor if descriptor.is_plain => (),
                descriptor => take_apart(Walk::fixed_part(object, descriptor)),
            }
        }
    }

    #[inline(always)]
    unsafe fn deallocate(object: NonNull<u8>) {
        // SAFETY: the runtime calls this once, when nothing refers to the block any more.
        unsafe { block::free(object) };
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the runtime calls this only while the block is allocated.
        unsafe { block::layout(object) }.size()
    }

    unsafe fn __finalize_traced(object: NonNull<u8>) {
        // SAFETY: the caller has a count.
        if let Some(finalizer) = &unsafe { block::descriptor(object) }.parts.finalizer {
            finalizer(object);
        }
    }
}

/// Manages the described objects that have nothing to finalize or release.
pub(super) enum Plain {}

// SAFETY: as for `Described`, whose `deallocate` and `size` do not unwind.
unsafe impl Manage for Plain {
    const HEADER_OFFSET: isize = <Described as Kind>::HEADER_OFFSET;
    const HAS_DESTRUCTOR: bool = false;

    unsafe fn destroy(_: NonNull<u8>) {}

    #[inline(always)]
    unsafe fn try_free(object: NonNull<u8>) -> bool {
        // SAFETY: the caller owns the block, which has this layout.
        unsafe {
            let start = object.sub(block::descriptor(object).payload_offset);
            !cfg!(feature = "leak-report") && bins::try_deallocate(start, block::layout(object))
        }
    }

    #[inline(always)]
    unsafe fn free(object: NonNull<u8>, _: State) {
        // SAFETY: this is the runtime's one call.
        unsafe { Described::deallocate(object) };
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the block is allocated.
        unsafe { Described::size(object) }
    }
}

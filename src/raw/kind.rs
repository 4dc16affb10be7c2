//! Counting on objects with a layout of their own.

use std::marker::PhantomData;
use std::ptr::NonNull;

use crate::count::{self, Manage};
#[cfg(feature = "cycles")]
use crate::cycles::counting;
use crate::header::State;
use crate::local::unwind::Outcome;

/// A family of objects that embed a [`Header`](super::Header). See the [module](super) for an example.
///
/// # Safety
/// - Objects are aligned to eight bytes and have a header at `HEADER_OFFSET`, in the same allocation.
/// - `destroy` and `deallocate` may be called late, and on any thread that the object has reached;
///   if it has been in a slot, on any thread at all. So an object borrows nothing.
/// - The header stays valid, and in its place, until `deallocate`. Weak counts and readers of slots
///   use it meanwhile, so never take a `&mut` that covers it once the object has been shared.
/// - `destroy` leaves the header alone and takes no new strong count on its own object.
pub unsafe trait Kind {
    /// From the object's address to its header: `offset_of!` if the header is a field, -8 if it
    /// comes just before.
    const HEADER_OFFSET: isize;

    /// Called once, after the last strong count has gone: releases what the object owns. If it
    /// panics, the block is still freed and the panic goes on from the decrement.
    ///
    /// # Safety
    /// Only the runtime calls it.
    unsafe fn destroy(object: NonNull<u8>);

    /// Called once, after `destroy`, when no weak count or reader is left: frees the block. A panic
    /// in it goes no further.
    ///
    /// # Safety
    /// Only the runtime calls it.
    unsafe fn deallocate(object: NonNull<u8>);

    /// The bytes in the block, which bound the memory that waits for readers. It may be called
    /// after `destroy`, on any thread that may call `deallocate`. A panic in it goes no further.
    ///
    /// # Safety
    /// Only the runtime calls it.
    unsafe fn size(object: NonNull<u8>) -> usize;

    /// Runs the finalizer of a traced object, which only [`Described`](super::Described) has.
    #[doc(hidden)]
    unsafe fn __finalize_traced(_: NonNull<u8>) {}
}

/// Returns `$then` from the function if the object of kind `K` is traced, with `$traced` bound to it.
/// The caller keeps the block.
macro_rules! if_traced {
    ($object:expr, $kind:ty, |$traced:pat_param| $then:expr) => {
        #[cfg(feature = "cycles")]
        if $crate::count::header::<$crate::raw::kind::Managed<$kind>>($object).peek().is_traced() {
            $crate::sync::cold_path();
            let $traced = $crate::cycles::object::words::Object::at($object);
            return $then;
        }
    };
}
pub(super) use if_traced;

pub(crate) struct Managed<K>(PhantomData<K>);

// SAFETY: `Kind` makes the same promises, apart from not unwinding, which is seen to here.
unsafe impl<K: Kind> Manage for Managed<K> {
    const HEADER_OFFSET: isize = K::HEADER_OFFSET;
    const HAS_DESTRUCTOR: bool = true;
    #[cfg(feature = "cycles")]
    const TRACING: Option<count::Tracing> = Some(counting::tracing::<Self>());

    #[inline(always)]
    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: this is the runtime's one call.
        unsafe { K::destroy(object) };
    }

    #[inline(always)]
    unsafe fn free(object: NonNull<u8>, _: State) {
        // SAFETY: this is the runtime's one call.
        Outcome::of(|| unsafe { K::deallocate(object) }).discard();
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        let mut size = 0;
        // SAFETY: the block is allocated.
        Outcome::of(|| size = unsafe { K::size(object) }).discard();
        size
    }
}

#[cfg(feature = "cycles")]
impl<K: Kind> counting::Traced for Managed<K> {
    unsafe fn finalize(object: NonNull<u8>) {
        // SAFETY: the caller's promise.
        unsafe { K::__finalize_traced(object) };
    }
}

/// Increment: adds a strong count. Lock-free.
///
/// # Safety
/// `object` is of kind `K`, and a strong count on it exists throughout the call.
#[inline]
pub unsafe fn increment<K: Kind>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { count::increment::<Managed<K>>(object) };
}

/// Decrement: gives up a strong count, and destroys the object if it was the last. Lock-free.
///
/// # Safety
/// `object` is of kind `K`, and the caller owns the count.
#[inline]
pub unsafe fn decrement<K: Kind>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { count::decrement::<Managed<K>>(object) };
}

/// Adds a strong count unless the last one has gone. Returns whether it did. Lock-free.
///
/// # Safety
/// `object` is of kind `K`, and a strong or weak count on it exists throughout the call. An uncounted
/// pointer is not enough, since the last decrement of an object with no weak count is not atomic:
/// a table that finds objects by address should hold weak counts.
#[inline]
#[must_use]
pub unsafe fn try_increment<K: Kind>(object: NonNull<u8>) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        if count::upgrade::<Managed<K>>(object) {
            return true;
        }
        if_traced!(object, K, |_| counting::upgrade::<Managed<K>>(object));
        false
    }
}

/// Adds a weak count, which keeps the block but not the object. Lock-free.
///
/// # Safety
/// `object` is of kind `K`, and a strong or weak count on it exists throughout the call.
#[inline]
pub unsafe fn increment_weak<K: Kind>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe {
        if_traced!(object, K, |traced| _ = traced.word().try_increment_weak());
        count::header::<Managed<K>>(object).increment_weak();
    }
}

/// Gives up a weak count. Lock-free.
///
/// # Safety
/// `object` is of kind `K`, and the caller owns the count.
#[inline]
pub unsafe fn decrement_weak<K: Kind>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe {
        if_traced!(object, K, |_| counting::decrement_weak::<Managed<K>>(object));
        count::decrement_weak::<Managed<K>>(object);
    }
}

/// As [`Ref::is_unique`](crate::Ref::is_unique).
///
/// # Safety
/// `object` is of kind `K`, and the caller owns a strong count.
#[inline]
#[must_use]
pub unsafe fn is_unique<K: Kind>(object: NonNull<u8>) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        if_traced!(object, K, |traced| traced
            .word()
            .is_unique(|| crate::retire::hazard::names(object)));
        count::is_unique::<Managed<K>>(object)
    }
}

/// As [`Ref::strong_count`](crate::Ref::strong_count).
///
/// # Safety
/// `object` is of kind `K`, and a strong or weak count on it exists throughout the call.
#[inline]
#[must_use]
pub unsafe fn strong_count<K: Kind>(object: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        if_traced!(object, K, |traced| traced.word().peek().upgradable_handles());
        count::strong_count::<Managed<K>>(object)
    }
}

/// The number of weak counts, also once the object is dead.
///
/// # Safety
/// `object` is of kind `K`, and a strong or weak count on it exists throughout the call.
#[inline]
#[must_use]
pub unsafe fn weak_count<K: Kind>(object: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise.
    let state = unsafe {
        if_traced!(object, K, |traced| traced.word().peek().weak());
        count::header::<Managed<K>>(object).peek()
    };
    // The runtime keeps one of its own on a finalized object.
    state.weak() - usize::from(state.is_finalized())
}

/// As [`Ref::make_permanent`](crate::Ref::make_permanent).
///
/// # Safety
/// `object` is of kind `K`, and a strong count on it exists throughout the call.
pub unsafe fn make_permanent<K: Kind>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe { count::make_permanent::<Managed<K>>(object) };
}

/// As [`Ref::mark_hot`](crate::Ref::mark_hot).
///
/// # Safety
/// `object` is of kind `K`, and a strong count on it exists throughout the call.
pub unsafe fn mark_hot<K: Kind>(object: NonNull<u8>) {
    // SAFETY: the caller's promise.
    count::turn_hot(unsafe { count::header::<Managed<K>>(object) });
}

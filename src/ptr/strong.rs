//! `Ref`: counting, raw pointers and flags.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Block;
use crate::count;
use crate::header::Header;

/// A counted, thread-safe pointer to a `T`: one word, even if `T` is unsized.
///
/// It has the functions and traits of [`Arc`](std::sync::Arc), under the same names. Cloning and
/// dropping are lock-free apart from the destructor, and threads that keep doing so to one object stop
/// contending for it. Counts are exact and the last drop
/// destroys the value, except that an [`activation`](crate::activation) may keep a *hot* object until
/// it ends, and that a value nested deep in other destructors waits for one of those to finish it.
///
/// Because destructors can thus run late, [`new`](Self::new) takes only `'static` values, and
/// `Ref<T>` is invariant in `T`. For a value that borrows, use [`new_scoped`](Self::new_scoped).
///
/// ```
/// use tallyrc::Ref;
///
/// let name: Ref<str> = "tally".into();
/// let shared = name.clone();
/// std::thread::spawn(move || assert_eq!(&*shared, "tally")).join().unwrap();
/// assert_eq!(Ref::strong_count(&name), 1);
/// ```
#[repr(transparent)]
pub struct Ref<T: ?Sized> {
    pub(super) object: NonNull<u8>,
    /// Invariant, or `get_mut` could put a borrow in a value that was made as `'static`.
    marker: PhantomData<*mut T>,
}

// SAFETY: as for `Arc`: any thread with a handle may read the value, or drop it.
unsafe impl<T: ?Sized + Send + Sync> Send for Ref<T> {}
// SAFETY: a shared handle can be cloned, so the same holds.
unsafe impl<T: ?Sized + Send + Sync> Sync for Ref<T> {}

impl<T: ?Sized> Ref<T> {
    /// # Safety
    /// The caller gives up a strong count on a block that holds a valid `T`.
    #[inline(always)]
    pub(crate) unsafe fn from_object(object: NonNull<u8>) -> Self {
        Self { object, marker: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn object(this: &Self) -> NonNull<u8> {
        this.object
    }

    #[inline(always)]
    pub(crate) fn into_object(this: Self) -> NonNull<u8> {
        ManuallyDrop::new(this).object
    }

    /// # Safety
    /// The value is a valid `U` of the same size and alignment, with the same metadata if `U` has any.
    #[inline(always)]
    pub(super) unsafe fn cast<U: ?Sized>(this: Self) -> Ref<U> {
        // SAFETY: the caller's promise.
        unsafe { Ref::from_object(Self::into_object(this)) }
    }

    #[inline(always)]
    pub(super) fn header(this: &Self) -> &Header {
        // SAFETY: our count keeps the block.
        unsafe { count::header::<Block<T>>(this.object) }
    }

    /// The address of the value, valid while any strong handle exists.
    #[inline]
    #[must_use]
    pub fn as_ptr(this: &Self) -> *const T {
        // SAFETY: our count keeps the block.
        unsafe { Block::<T>::value(this.object).as_ptr() }
    }

    /// Turns the handle into a pointer that owns its count.
    #[inline]
    #[must_use = "the count leaks unless the pointer goes to `from_raw`"]
    pub fn into_raw(this: Self) -> *const T {
        Self::as_ptr(&ManuallyDrop::new(this))
    }

    /// Takes back the count that a pointer owns.
    ///
    /// # Safety
    /// `ptr` came from [`into_raw`](Self::into_raw) on a `Ref<T>`, and each count is taken back once.
    /// Unlike with `Arc`, the pointer must not have been unsized in between, nor had a lifetime in
    /// `T` shortened.
    #[inline]
    pub unsafe fn from_raw(ptr: *const T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::from_object(NonNull::new_unchecked(ptr.cast_mut()).cast()) }
    }

    /// Adds a strong count through a pointer.
    ///
    /// # Safety
    /// `ptr` is as for [`from_raw`](Self::from_raw), and a strong count exists throughout the call.
    #[inline]
    pub unsafe fn increment_strong_count(ptr: *const T) {
        // SAFETY: the caller's promise; the borrowed count is not released.
        std::mem::forget(Self::clone(&ManuallyDrop::new(unsafe { Self::from_raw(ptr) })));
    }

    /// Gives up a strong count through a pointer.
    ///
    /// # Safety
    /// As for [`from_raw`](Self::from_raw).
    #[inline]
    pub unsafe fn decrement_strong_count(ptr: *const T) {
        // SAFETY: the caller's promise.
        drop(unsafe { Self::from_raw(ptr) });
    }

    /// The number of strong handles, or `usize::MAX` for a permanent object. For a hot object it
    /// includes counts parked by other threads' activations, and for one that was
    /// [peeked](crate::Slot::peek) and replaced, the slot's count until that is released. Lock-free.
    #[inline]
    #[must_use]
    pub fn strong_count(this: &Self) -> usize {
        // SAFETY: we hold a count.
        unsafe { count::exact_strong_count::<Block<T>>(this.object) }
    }

    /// The number of weak handles. It stops changing when the object becomes permanent.
    #[inline]
    #[must_use]
    pub fn weak_count(this: &Self) -> usize {
        Self::header(this).peek().weak()
    }

    /// Whether two handles point to the same object.
    #[inline]
    #[must_use]
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.object == other.object
    }

    /// Makes the object live for ever. Its handles stop counting, so any number of threads can clone
    /// and drop them without a write to shared memory. Lock-free.
    pub fn make_permanent(this: &Self) {
        // SAFETY: we hold a count.
        unsafe { count::make_permanent::<Block<T>>(this.object) };
    }

    /// Marks the object hot: inside an [`activation`](crate::activation), its drops park their counts
    /// on the thread and its clones take them back. Contention does this on its own. It lasts for
    /// the object's life, and has no effect on one from [`new_scoped`](Self::new_scoped). Lock-free.
    pub fn mark_hot(this: &Self) {
        count::turn_hot(Self::header(this));
    }
}

impl<T: ?Sized> Clone for Ref<T> {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: we hold a count, and the new one is the new handle's.
        unsafe {
            count::increment::<Block<T>>(self.object);
            Self::from_object(self.object)
        }
    }
}

impl<T: ?Sized> Drop for Ref<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the count is ours. The value is `'static` or flagged as scoped (invariant 6).
        unsafe { count::decrement::<Block<T>>(self.object) };
    }
}

impl<T: ?Sized> Deref for Ref<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        crate::sync::watch::used(count::header_at::<Block<T>>(self.object).addr().get());
        // SAFETY: our count keeps the value, and only a unique handle can change it.
        unsafe { &*Self::as_ptr(self) }
    }
}

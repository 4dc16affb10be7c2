//! `Weak`.

use std::fmt;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::{Block, Ref};
use crate::count;

/// No block ends at the top of the address space.
const DANGLING: NonNull<u8> = NonNull::new(std::ptr::without_provenance_mut(usize::MAX)).unwrap();

/// A handle that keeps an object's block but not its value: one word, even if `T` is unsized.
///
/// It has the functions and traits of [`std::sync::Weak`]. All of them are lock-free.
///
/// ```
/// use tallyrc::Ref;
///
/// let strong = Ref::new(5);
/// let weak = Ref::downgrade(&strong);
/// assert_eq!(weak.upgrade().as_deref(), Some(&5));
/// drop(strong);
/// assert!(weak.upgrade().is_none());
/// ```
#[repr(transparent)]
pub struct Weak<T: ?Sized> {
    object: NonNull<u8>,
    /// Invariant, as `Ref` is.
    marker: PhantomData<*mut T>,
}

// SAFETY: it can be upgraded to a `Ref`, so it needs what that needs.
unsafe impl<T: ?Sized + Send + Sync> Send for Weak<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Weak<T> {}

impl<T: ?Sized> Weak<T> {
    /// A handle to nothing, which allocates nothing and never upgrades. Unlike std's, it can be
    /// made for a trait object or any other unsized type directly.
    #[inline]
    #[must_use]
    pub const fn new() -> Self {
        Self { object: DANGLING, marker: PhantomData }
    }

    /// # Safety
    /// The caller gives up a weak count on a block of this type.
    #[inline]
    pub(crate) unsafe fn from_object(object: NonNull<u8>) -> Self {
        Self { object, marker: PhantomData }
    }

    /// `None` for a handle from [`new`](Self::new).
    #[inline]
    pub(crate) fn object(&self) -> Option<NonNull<u8>> {
        (self.object != DANGLING).then_some(self.object)
    }

    #[inline]
    pub(crate) fn into_object(self) -> Option<NonNull<u8>> {
        ManuallyDrop::new(self).object()
    }

    /// A strong handle, unless the last one has gone.
    #[inline]
    #[must_use]
    pub fn upgrade(&self) -> Option<Ref<T>> {
        let object = self.object()?;
        // SAFETY: we hold a weak count, and the strong one gained is the new handle's.
        unsafe { count::upgrade::<Block<T>>(object).then(|| Ref::from_object(object)) }
    }

    /// As [`Ref::strong_count`]; zero once the value is gone, and only then. While other
    /// threads keep counting the object, it is not one atomic reading.
    #[must_use]
    pub fn strong_count(&self) -> usize {
        // SAFETY: we hold a weak count.
        self.object().map_or(0, |object| unsafe { count::strong_count::<Block<T>>(object) })
    }

    /// As [`Ref::weak_count`]; zero once the value is gone.
    #[must_use]
    pub fn weak_count(&self) -> usize {
        let alive = self.object().filter(|_| self.strong_count() != 0);
        // SAFETY: our count keeps the block.
        alive.map_or(0, |object| unsafe { count::header::<Block<T>>(object) }.peek().weak())
    }

    /// Whether two handles point to the same object, or both to nothing.
    #[inline]
    #[must_use]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.object == other.object
    }

    /// The address of the value, which is valid only while a strong handle exists.
    ///
    /// # Panics
    /// If the handle is from [`new`](Self::new) and `T` is unsized, other than a slice or `str`:
    /// there is no vtable to put in the pointer.
    #[inline]
    #[must_use]
    pub fn as_ptr(&self) -> *const T {
        if Block::<T>::WIDE && self.object().is_none() {
            assert!(Block::<T>::is_slice(), "an empty `Weak` of this unsized type has no pointer");
            // SAFETY: zero is a length.
            return unsafe { Block::<T>::pointer(DANGLING, std::ptr::null()).as_ptr() };
        }
        // SAFETY: our count keeps the block. A sized handle may dangle, but reads no metadata.
        unsafe { Block::<T>::value(self.object).as_ptr() }
    }

    /// Turns the handle into a pointer that owns its count. Panics as [`as_ptr`](Self::as_ptr) does.
    #[inline]
    #[must_use = "the count leaks unless the pointer goes to `from_raw`"]
    pub fn into_raw(self) -> *const T {
        ManuallyDrop::new(self).as_ptr()
    }

    /// Takes back the count that a pointer owns.
    ///
    /// # Safety
    /// `ptr` came from [`into_raw`](Self::into_raw), under the rules of [`Ref::from_raw`].
    #[inline]
    pub unsafe fn from_raw(ptr: *const T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::from_object(NonNull::new_unchecked(ptr.cast_mut()).cast()) }
    }
}

impl<T: ?Sized> Clone for Weak<T> {
    #[inline]
    fn clone(&self) -> Self {
        if let Some(object) = self.object() {
            // SAFETY: our count keeps the block.
            unsafe { count::header::<Block<T>>(object) }.increment_weak();
        }
        Self { object: self.object, marker: PhantomData }
    }
}

impl<T: ?Sized> Drop for Weak<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(object) = self.object() {
            // SAFETY: the count is ours.
            unsafe { count::decrement_weak::<Block<T>>(object) };
        }
    }
}

impl<T: ?Sized> Default for Weak<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: ?Sized> fmt::Debug for Weak<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(Weak)")
    }
}

impl<T: ?Sized> Unpin for Weak<T> {}

impl<T: ?Sized> Ref<T> {
    /// Makes a weak handle. Lock-free.
    #[inline]
    #[must_use]
    pub fn downgrade(this: &Self) -> Weak<T> {
        Self::header(this).increment_weak();
        // SAFETY: that count is the new handle's.
        unsafe { Weak::from_object(this.object) }
    }
}

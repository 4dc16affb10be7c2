//! `Borrowed`.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Ref;

/// A `Copy` handle that lives off someone else's count for `'a`: one word, even if `T` is unsized.
///
/// It comes from [`Ref::borrowed`], [`Activation::hold`](crate::Activation::hold) or
/// [`Slot::peek`](crate::Slot::peek). Unlike a `&T` it can become a `Ref` again.
///
/// ```
/// use tallyrc::{Borrowed, Ref};
///
/// let owner = Ref::new(5);
/// let borrowed = Ref::borrowed(&owner);
/// assert_eq!((*borrowed, Ref::strong_count(&owner)), (5, 1));
/// let second = Borrowed::to_ref(borrowed);
/// assert!(Ref::ptr_eq(&owner, &second));
/// ```
#[repr(transparent)]
pub struct Borrowed<'a, T: ?Sized> {
    object: NonNull<u8>,
    marker: PhantomData<&'a Ref<T>>,
}

// SAFETY: it is a `&Ref<T>` in all but representation.
unsafe impl<T: ?Sized + Send + Sync> Send for Borrowed<'_, T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized + Send + Sync> Sync for Borrowed<'_, T> {}

impl<'a, T: ?Sized> Borrowed<'a, T> {
    /// # Safety
    /// The block holds a `T`, and someone keeps a strong count on it, unused for writing, for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn from_object(object: NonNull<u8>) -> Self {
        Self { object, marker: PhantomData }
    }

    #[inline(always)]
    fn lender(self) -> ManuallyDrop<Ref<T>> {
        // SAFETY: the count exists, and this copy of its handle is never dropped.
        ManuallyDrop::new(unsafe { Ref::from_object(self.object) })
    }

    /// The value, for all of `'a`.
    #[inline]
    #[must_use]
    pub fn get(this: Self) -> &'a T {
        let value: *const T = &**this.lender();
        // SAFETY: the lender's count keeps the value for `'a`.
        unsafe { &*value }
    }

    /// A counted handle to the same object. Lock-free.
    #[inline]
    #[must_use]
    pub fn to_ref(this: Self) -> Ref<T> {
        Ref::clone(&this.lender())
    }

    /// Whether two handles point to the same object.
    #[inline]
    #[must_use]
    pub fn ptr_eq(this: Self, other: Borrowed<'_, T>) -> bool {
        this.object == other.object
    }
}

impl<T: ?Sized> Clone for Borrowed<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Borrowed<'_, T> {}

impl<T: ?Sized> Deref for Borrowed<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        Self::get(*self)
    }
}

impl<T: ?Sized> Ref<T> {
    /// Makes a `Copy` handle that touches no count.
    #[inline]
    #[must_use]
    pub fn borrowed(this: &Self) -> Borrowed<'_, T> {
        // SAFETY: our count outlives the borrow.
        unsafe { Borrowed::from_object(this.object) }
    }
}

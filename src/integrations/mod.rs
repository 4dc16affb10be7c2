//! Other crates' traits, each behind the feature of that crate's name.

#[cfg(feature = "archery")]
pub mod archery;
#[cfg(feature = "rayon")]
pub mod rayon;
#[cfg(feature = "serde")]
mod serde;

#[cfg(feature = "stable_deref_trait")]
mod stable_deref {
    use stable_deref_trait::{CloneStableDeref, StableDeref};

    use crate::{Borrowed, Ref};

    // SAFETY: the value stays in its block however the handle moves.
    unsafe impl<T: ?Sized> StableDeref for Ref<T> {}
    // SAFETY: a clone points at the same block.
    unsafe impl<T: ?Sized> CloneStableDeref for Ref<T> {}
    // SAFETY: as for `Ref`.
    unsafe impl<T: ?Sized> StableDeref for Borrowed<'_, T> {}
    // SAFETY: as for `Ref`.
    unsafe impl<T: ?Sized> CloneStableDeref for Borrowed<'_, T> {}
}

// SAFETY: these are the raw round trips, and each object has an address of its own.
#[cfg(feature = "arc-swap")]
unsafe impl<T> arc_swap::RefCnt for crate::Ref<T> {
    type Base = T;

    fn into_ptr(this: Self) -> *mut T {
        Self::into_raw(this).cast_mut()
    }

    fn as_ptr(this: &Self) -> *mut T {
        Self::as_ptr(this).cast_mut()
    }

    unsafe fn from_ptr(ptr: *const T) -> Self {
        // SAFETY: arc-swap passes what `into_ptr` gave it.
        unsafe { Self::from_raw(ptr) }
    }
}

//! `GcWeak`.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::block::GcBlock;
use super::gc::Gc;
use crate::cycles::counting;
use crate::cycles::object::words::Object;

/// A handle that keeps a [`Gc`]'s block, but not its value.
///
/// An upgrade succeeds until the last drop, or until the collector has found the object's cycle to be
/// garbage. So it can still bring back a cycle that has become unreachable. Every operation is lock-free.
///
/// ```
/// use tallyrc::cycles::Gc;
///
/// let number = Gc::new(5);
/// let weak = Gc::downgrade(&number);
/// assert_eq!(weak.upgrade().as_deref(), Some(&5));
/// drop(number);
/// assert!(weak.upgrade().is_none());
/// ```
pub struct GcWeak<T: ?Sized> {
    object: Option<NonNull<u8>>,
    marker: PhantomData<Gc<T>>,
}

// SAFETY: as for `Gc`.
unsafe impl<T: ?Sized> Send for GcWeak<T> {}
// SAFETY: as for `Gc`.
unsafe impl<T: ?Sized> Sync for GcWeak<T> {}

impl<T: ?Sized> Gc<T> {
    /// A weak handle to the object. Lock-free.
    #[must_use]
    pub fn downgrade(this: &Self) -> GcWeak<T> {
        GcWeak::to(Some(Self::object(this)))
    }
}

impl<T: ?Sized> GcWeak<T> {
    /// A handle to nothing, which never upgrades.
    #[must_use]
    pub const fn new() -> Self {
        Self { object: None, marker: PhantomData }
    }

    /// The caller has a count of either kind on a `T`, so the increment succeeds.
    fn to(object: Option<Object>) -> Self {
        let object = object.filter(|object| object.word().try_increment_weak());
        Self { object: object.map(Object::address), marker: PhantomData }
    }

    fn object(&self) -> Option<Object> {
        // SAFETY: the handle's count keeps the block.
        self.object.map(|object| unsafe { Object::at(object) })
    }

    /// A strong handle, unless the value has died or its cycle has been condemned.
    #[must_use]
    pub fn upgrade(&self) -> Option<Gc<T>> {
        let object = self.object?;
        // SAFETY: this handle has a weak count, and the count gained is the new handle's.
        unsafe { counting::upgrade::<GcBlock<T>>(object).then(|| Gc::from_object(object)) }
    }

    /// As [`Gc::strong_count`], or 0 once no upgrade can succeed.
    #[must_use]
    pub fn strong_count(&self) -> usize {
        self.object().map_or(0, |object| object.word().peek().upgradable_handles())
    }

    /// Whether two handles point to the same object, or both to none.
    #[must_use]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.object == other.object
    }
}

impl<T: ?Sized> Clone for GcWeak<T> {
    fn clone(&self) -> Self {
        Self::to(self.object())
    }
}

impl<T: ?Sized> Drop for GcWeak<T> {
    fn drop(&mut self) {
        if let Some(object) = self.object {
            // SAFETY: the handle's count goes once.
            unsafe { counting::decrement_weak::<GcBlock<T>>(object) };
        }
    }
}

impl<T: ?Sized> Default for GcWeak<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: ?Sized> fmt::Debug for GcWeak<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(GcWeak)")
    }
}

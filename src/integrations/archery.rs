//! Persistent collections from rpds and imbl on tallyrc, through [archery](::archery).

use std::fmt;
use std::ptr::NonNull;

use archery::SharedPointerKind;

use crate::count;
use crate::ptr::{Block, Ref};

/// The pointer kind for [`Ref`], to use in place of `ArcK`.
///
/// archery lets payloads borrow, so its objects are made with [`Ref::new_scoped`]: they gain the
/// recycle bins, the cheap last drop and spread counts, but never turn hot,
/// and are destroyed recursively.
///
/// ```
/// use tallyrc::archery::RefK;
///
/// let empty = rpds::RedBlackTreeMap::<u32, &str, RefK>::new_with_ptr_kind();
/// let one = empty.insert(1, "one");
/// assert_eq!((empty.get(&1), one.get(&1)), (None, Some(&"one")));
/// ```
#[repr(transparent)]
pub struct RefK(NonNull<u8>);

// SAFETY: the counts are atomic, and archery's pointer adds the bounds on the payload.
unsafe impl Send for RefK {}
// SAFETY: as above.
unsafe impl Sync for RefK {}

impl RefK {
    /// # Safety
    /// `self` was made with this `T`.
    #[inline(always)]
    unsafe fn handle<T>(&self) -> &Ref<T> {
        // SAFETY: both types are one owned object pointer.
        unsafe { NonNull::from(self).cast().as_ref() }
    }

    /// # Safety
    /// `self` was made with this `T`.
    #[inline(always)]
    unsafe fn handle_mut<T>(&mut self) -> &mut Ref<T> {
        // SAFETY: both types are one owned object pointer.
        unsafe { NonNull::from(self).cast().as_mut() }
    }
}

// SAFETY: each method is that of `Ref`, which drops its value in place. archery's pointer is
// covariant, which is sound because every object here is scoped, as are `make_mut`'s copies.
unsafe impl SharedPointerKind for RefK {
    #[inline]
    fn new<T>(value: T) -> Self {
        Self(Ref::into_object(Ref::new_scoped(value)))
    }

    #[inline]
    fn from_box<T>(value: Box<T>) -> Self {
        Self(Ref::into_object(Ref::from_box_scoped(value)))
    }

    #[inline]
    unsafe fn as_ptr<T>(&self) -> *const T {
        // SAFETY: the caller promises the type, here and in the methods below.
        Ref::as_ptr(unsafe { self.handle() })
    }

    #[inline]
    unsafe fn deref<T>(&self) -> &T {
        // SAFETY: as in `as_ptr`.
        unsafe { self.handle::<T>() }
    }

    #[inline]
    unsafe fn try_unwrap<T>(self) -> Result<T, Self> {
        // SAFETY: as in `as_ptr`; the count moves to the handle.
        Ref::try_unwrap(unsafe { Ref::from_object(self.0) })
            .map_err(|shared| Self(Ref::into_object(shared)))
    }

    #[inline]
    unsafe fn get_mut<T>(&mut self) -> Option<&mut T> {
        // SAFETY: as in `as_ptr`.
        Ref::get_mut(unsafe { self.handle_mut() })
    }

    #[inline]
    unsafe fn make_mut<T: Clone>(&mut self) -> &mut T {
        // SAFETY: as in `as_ptr`.
        Ref::make_mut(unsafe { self.handle_mut() })
    }

    #[inline]
    unsafe fn strong_count<T>(&self) -> usize {
        // SAFETY: as in `as_ptr`.
        Ref::strong_count(unsafe { self.handle::<T>() })
    }

    #[inline]
    unsafe fn clone<T>(&self) -> Self {
        // SAFETY: as in `as_ptr`.
        unsafe { count::increment::<Block<T>>(self.0) };
        Self(self.0)
    }

    #[inline]
    unsafe fn drop<T>(&mut self) {
        // SAFETY: as in `as_ptr`; the caller does not use `self` again.
        unsafe { count::decrement::<Block<T>>(self.0) };
    }
}

impl fmt::Debug for RefK {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RefK")
    }
}

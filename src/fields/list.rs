//! A short vector that spills into the recycle bins rather than the system allocator.

use std::alloc::Layout;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::slice;

use super::Error;
use crate::raw;

const INLINE: usize = 3;

#[repr(C)]
union Place<T> {
    inline: ManuallyDrop<MaybeUninit<[T; INLINE]>>,
    spilled: NonNull<T>,
}

/// `T` must not be zero-sized.
pub(super) struct List<T> {
    len: usize,
    /// `INLINE` exactly when the items are inline.
    capacity: usize,
    place: Place<T>,
}

// SAFETY: a list owns its items and nothing else; any thread may free a block of the bins.
unsafe impl<T: Send> Send for List<T> {}
// SAFETY: `&List<T>` gives only `&T`.
unsafe impl<T: Sync> Sync for List<T> {}

impl<T> List<T> {
    #[inline]
    pub(super) const fn new() -> Self {
        let place = Place { inline: ManuallyDrop::new(MaybeUninit::uninit()) };
        Self { len: 0, capacity: INLINE, place }
    }

    #[inline]
    fn as_mut_ptr(&mut self) -> *mut T {
        if self.capacity == INLINE {
            (&raw mut self.place).cast()
        } else {
            // SAFETY: the capacity says that the items have spilled.
            unsafe { self.place.spilled.as_ptr() }
        }
    }

    /// Appends `item`, or drops it if memory is short.
    #[inline]
    pub(super) fn push(&mut self, item: T) -> Result<(), Error> {
        if self.len == self.capacity {
            self.grow()?;
        }
        // SAFETY: there is room at `len`.
        unsafe { self.as_mut_ptr().add(self.len).write(item) };
        self.len += 1;
        Ok(())
    }

    #[cold]
    fn grow(&mut self) -> Result<(), Error> {
        let capacity = self.capacity * 2;
        let layout = Layout::array::<T>(capacity).map_err(|_| Error::TooLarge)?;
        let spilled = raw::allocate(layout).ok_or(Error::OutOfMemory)?.cast::<T>();
        let len = mem::take(&mut self.len);
        // SAFETY: the new block is larger. The old list is now empty, so it frees only its block.
        unsafe { spilled.as_ptr().copy_from_nonoverlapping(self.as_mut_ptr(), len) };
        *self = Self { len, capacity, place: Place { spilled } };
        Ok(())
    }

    /// Removes and returns the last item.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: the item was initialised and is no longer counted.
        Some(unsafe { self.as_mut_ptr().add(self.len).read() })
    }

    #[cold]
    fn free_spilled(spilled: *mut T, capacity: usize) {
        let layout = Layout::array::<T>(capacity).expect("`grow` checked the layout");
        // SAFETY: `drop`, the only caller, passes the block that `grow` allocated with this layout.
        unsafe { raw::deallocate(NonNull::new_unchecked(spilled).cast(), layout) };
    }
}

impl<T> Deref for List<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        let items = if self.capacity == INLINE {
            (&raw const self.place).cast()
        } else {
            // SAFETY: the capacity says that the items have spilled.
            unsafe { self.place.spilled.as_ptr().cast_const() }
        };
        // SAFETY: the first `len` items are initialised.
        unsafe { slice::from_raw_parts(items, self.len) }
    }
}

impl<T> DerefMut for List<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { slice::from_raw_parts_mut(self.as_mut_ptr(), self.len) }
    }
}

impl<T> Drop for List<T> {
    #[inline]
    fn drop(&mut self) {
        let items = self.as_mut_ptr();
        for index in 0..self.len {
            // SAFETY: the first `len` items are initialised, and are not used again.
            unsafe { ptr::drop_in_place(items.add(index)) };
        }
        if self.capacity != INLINE {
            Self::free_spilled(items, self.capacity);
        }
    }
}

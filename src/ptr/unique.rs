//! What a handle can do when it is the only one.

use std::alloc::Layout;
use std::ffi::{CStr, OsStr};
use std::mem::ManuallyDrop;
use std::path::Path;

use super::block::{self, Block};
use super::{AllocError, HeaderSlice, Ref, items, or_raise};
use crate::count;
use crate::header::{Mark, State, Verdict};

mod sealed {
    use super::{AllocError, Ref};

    pub trait Sealed {
        /// # Safety
        /// `Self` is `'static`, or `scoped` is true.
        unsafe fn try_clone_to_ref(&self, scoped: bool) -> Result<Ref<Self>, AllocError>;
    }
}

/// The values that [`Ref::make_mut`] can copy: whatever is `Clone`, slices and [`HeaderSlice`]s of
/// such, `str`, `CStr`, `OsStr` and `Path`. It cannot be implemented outside this crate.
///
/// ```
/// use tallyrc::{CloneToRef, Ref};
///
/// fn own<T: CloneToRef + ?Sized>(shared: &mut Ref<T>) -> &mut T {
///     Ref::make_mut(shared)
/// }
/// own(&mut Ref::<str>::from("abc")).make_ascii_uppercase();
/// ```
pub trait CloneToRef: sealed::Sealed {}

impl<T: sealed::Sealed + ?Sized> CloneToRef for T {}

impl<T: Clone> sealed::Sealed for T {
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    unsafe fn try_clone_to_ref(&self, scoped: bool) -> Result<Ref<T>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { Ref::try_make(|| self.clone(), scoped) }
    }
}

impl<T: Clone> sealed::Sealed for [T] {
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    unsafe fn try_clone_to_ref(&self, scoped: bool) -> Result<Ref<Self>, AllocError> {
        // SAFETY: the caller's promise.
        unsafe { Ref::try_clone_items(self, scoped) }
    }
}

impl<H: Clone, T: Clone> sealed::Sealed for HeaderSlice<H, T> {
    #[cfg_attr(feature = "leak-report", track_caller)]
    unsafe fn try_clone_to_ref(&self, scoped: bool) -> Result<Ref<Self>, AllocError> {
        let (header, slice) = (self.header.clone(), &self.slice);
        // SAFETY: the caller's promise, and the new slice has room for the items.
        unsafe {
            Ref::try_fill_after(header, slice.len(), scoped, |start| items::clone_to(slice, start))
        }
    }
}

macro_rules! text_clones_to_ref {
    ($($text:ty),*) => {$(
        impl sealed::Sealed for $text {
            #[cfg_attr(feature = "leak-report", track_caller)]
            unsafe fn try_clone_to_ref(&self, _: bool) -> Result<Ref<Self>, AllocError> {
                // SAFETY: it is a string type.
                unsafe { Ref::try_copy_text(self) }
            }
        }
    )*};
}

text_clones_to_ref!(str, CStr, OsStr, Path);

impl<T: ?Sized> Ref<T> {
    /// Whether there is no other handle, strong or weak. A permanent object is never unique, and a
    /// hot one is not while another thread's activation has parked a count. Nor is one that was
    /// [peeked](crate::Slot::peek) and replaced, until the slot's count is released, or one that a
    /// [load](crate::Slot::load) under way has found. Lock-free.
    #[inline]
    #[must_use]
    pub fn is_unique(this: &Self) -> bool {
        // SAFETY: we hold a count.
        unsafe { count::is_unique::<Block<T>>(Self::object(this)) }
    }

    /// The shared empty object has no bytes to alias, so it is as good as unique.
    #[inline(always)]
    fn is_writable(this: &Self) -> bool {
        Self::is_unique(this) || (size_of_val::<T>(this) == 0 && Self::is_shared_empty(this))
    }

    /// Another copy of the crate has an empty object of its own, which only its type gives away.
    fn is_shared_empty(this: &Self) -> bool {
        Some(Self::object(this)) == block::empty(1)
            || (Self::header(this).peek().is_permanent()
                && Block::metadata(Self::as_ptr(this)).is_null()
                && Block::<T>::is_slice())
    }

    /// The value, if this handle [is unique](Self::is_unique) or is an empty string or slice.
    #[inline]
    pub fn get_mut(this: &mut Self) -> Option<&mut T> {
        // SAFETY: no other handle exists, and none can appear while this one is borrowed.
        Self::is_writable(this).then(|| unsafe { &mut *Self::as_ptr(this).cast_mut() })
    }

    /// The value, after making it this handle's own: by cloning it if there are other strong handles,
    /// or by moving it away from weak ones, which then no longer upgrade.
    ///
    /// If `Clone` panics the handle is unchanged. Lock-free, apart from `Clone` and `Drop`.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn make_mut(this: &mut Self) -> &mut T
    where
        T: CloneToRef,
    {
        or_raise(Self::try_make_mut(this))
    }

    /// As [`make_mut`](Self::make_mut), with an error and the handle unchanged if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_make_mut(this: &mut Self) -> Result<&mut T, AllocError>
    where
        T: CloneToRef,
    {
        if !Self::is_writable(this) {
            let state = Self::header(this).peek();
            if state.strong() != 1
                || state.is_permanent()
                || (state.is_spread() && state.weak() == 0)
                || !Self::leave_weak_handles(this, state)?
            {
                // SAFETY: the copy is scoped if the original is, and otherwise `T` is `'static`. The
                // one exception, the empty object, is writable and does not get here.
                match unsafe { (**this).try_clone_to_ref(state.is_scoped()) } {
                    Ok(copy) => *this = copy,
                    Err(error) => return Err(error),
                }
            }
        }
        // SAFETY: the handle was writable, or is now a new one.
        Ok(unsafe { &mut *Self::as_ptr(this).cast_mut() })
    }

    /// Moves the value to a new block, unless another strong handle turns up.
    #[cold]
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn leave_weak_handles(this: &mut Self, state: State) -> Result<bool, AllocError> {
        use count::Manage;
        let (old, layout) = (Self::object(this), Layout::for_value::<T>(this));
        let new_state = State::NEW.scoped_if(state.is_scoped());
        let new =
            Block::<T>::allocate(layout, Block::metadata(Self::as_ptr(this)), new_state, false)?;
        // SAFETY: we hold a count, and the handle is replaced below if that goes.
        let moves = unsafe { count::give_up_if_last::<Block<T>>(old) } != Verdict::Shared;
        // SAFETY: if ours was the last strong count, the value is ours to move and the old block
        // ours to release. Otherwise the new block is unused.
        unsafe {
            if moves {
                new.copy_from_nonoverlapping(old, layout.size());
                std::ptr::write(this, Self::from_object(new));
                count::release_block::<Block<T>>(old);
            } else {
                crate::diagnostics::died(new);
                Block::<T>::free(new, Block::<T>::NEW);
            }
        }
        Ok(moves)
    }
}

impl<T> Ref<T> {
    /// The value if this is the only strong handle, and otherwise the handle back. It also fails if
    /// the object is permanent, or while a count is parked by another thread or kept for a
    /// [peek](crate::Slot::peek). Lock-free.
    #[inline]
    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        // SAFETY: we hold a count, and the handle is forgotten if that goes.
        if unsafe { count::give_up_if_last::<Block<T>>(Self::object(&this)) } != Verdict::Shared {
            // SAFETY: ours was the last strong count.
            return Ok(unsafe { Self::move_out(ManuallyDrop::new(this)) });
        }
        Err(this)
    }

    /// The value if this is the last strong handle. When every handle ends in this call, exactly one
    /// gets the value, unless the object is permanent, or a count is parked by another thread or kept
    /// for a [peek](crate::Slot::peek). Lock-free.
    #[inline]
    pub fn into_inner(this: Self) -> Option<T> {
        let this = ManuallyDrop::new(this);
        // SAFETY: the handle's count is given up once, and only the last one takes the value.
        unsafe {
            (count::give_up::<Block<T>>(Self::object(&this), Mark::None) != Verdict::Shared)
                .then(|| Self::move_out(this))
        }
    }

    /// The value if this is the only strong handle, and otherwise a clone of it.
    #[inline]
    pub fn unwrap_or_clone(this: Self) -> T
    where
        T: Clone,
    {
        Self::try_unwrap(this).unwrap_or_else(|shared| T::clone(&shared))
    }

    /// # Safety
    /// The handle's count was the last strong one.
    #[inline]
    unsafe fn move_out(this: ManuallyDrop<Self>) -> T {
        let object = Self::object(&this);
        // SAFETY: the value is ours, and is read before its block goes.
        unsafe {
            let value = object.cast().read();
            count::release_block::<Block<T>>(object);
            value
        }
    }
}

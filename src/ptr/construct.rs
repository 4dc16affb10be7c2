//! Making objects from one value.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::pin::Pin;
use std::ptr::{self, NonNull};

use super::{AllocError, Block, Ref, Weak, block, or_raise};
use crate::count;
use crate::header::State;

impl<T> Ref<T> {
    /// Moves a value into a new object. Aborts if memory runs out. Lock-free, apart from the calls
    /// to the system for new slabs and to the global allocator for large values.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new(value: T) -> Self
    where
        T: 'static,
    {
        // SAFETY: the value is `'static`.
        unsafe { Self::with(value, false) }
    }

    /// As [`new`](Self::new), with an error if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_new(value: T) -> Result<Self, AllocError>
    where
        T: 'static,
    {
        // SAFETY: the value is `'static`.
        unsafe { Self::try_with(value, false) }
    }

    /// As [`new`](Self::new), for a value that may borrow.
    ///
    /// Its destructor is never delayed. So it never turns hot, and a long chain of such objects is
    /// destroyed recursively, as with `Arc`.
    ///
    /// ```
    /// let text = String::from("borrowed");
    /// let words = tallyrc::Ref::new_scoped(vec![text.as_str()]);
    /// assert_eq!(words[0], "borrowed");
    /// ```
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new_scoped(value: T) -> Self {
        // SAFETY: the object is scoped.
        unsafe { Self::with(value, true) }
    }

    /// As [`new_scoped`](Self::new_scoped), with an error if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_new_scoped(value: T) -> Result<Self, AllocError> {
        // SAFETY: the object is scoped.
        unsafe { Self::try_with(value, true) }
    }

    /// # Safety
    /// `T` is `'static`, or `scoped` is true (invariant 6).
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_with(value: T, scoped: bool) -> Result<Self, AllocError> {
        let object = Self::allocate(State::NEW.scoped_if(scoped), false)?;
        // SAFETY: the block is new, with one count and room for a `T`.
        unsafe {
            object.cast().write(value);
            Ok(Self::from_object(object))
        }
    }

    /// As `try_with`, but aborts. With no path that drops the value, it can stay in registers.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn with(value: T, scoped: bool) -> Self {
        // SAFETY: the caller's promise; `ManuallyDrop` has the layout of its contents.
        unsafe {
            let value = ManuallyDrop::new(value);
            let object = or_raise(Self::allocate(State::NEW.scoped_if(scoped), false));
            object.cast().write(value);
            Self::from_object(object)
        }
    }

    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn allocate(state: State, zeroed: bool) -> Result<NonNull<u8>, AllocError> {
        Block::<T>::allocate(Layout::new::<T>(), ptr::null(), state, zeroed)
    }
}

impl<T: 'static> Ref<T> {
    /// Builds a value that holds a weak handle to itself. The handle upgrades once this returns.
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new_cyclic<F: FnOnce(&Weak<T>) -> T>(build: F) -> Self {
        /// If `build` panics there will never be a value, and the last weak handle frees the block.
        struct Abandon<T>(NonNull<u8>, PhantomData<T>);
        impl<T> Drop for Abandon<T> {
            fn drop(&mut self) {
                // SAFETY: the block has no strong count and no value.
                unsafe { count::release_block::<Block<T>>(self.0) };
            }
        }
        let object = or_raise(Self::allocate(State::BUILDING, false));
        // SAFETY: a block that is being built starts with one weak count.
        let weak = unsafe { Weak::from_object(object) };
        let abandon = Abandon::<T>(object, PhantomData);
        let value = build(&weak);
        std::mem::forget(abandon);
        // SAFETY: nobody can reach the value until it has a strong count, which is then ours.
        unsafe {
            object.cast().write(value);
            count::header::<Block<T>>(object).finish_building();
            Self::from_object(object)
        }
    }

    /// Makes an object with an uninitialised value.
    #[inline]
    #[must_use]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new_uninit() -> Ref<MaybeUninit<T>> {
        or_raise(Self::try_new_uninit())
    }

    /// As [`new_uninit`](Self::new_uninit), with an error if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_new_uninit() -> Result<Ref<MaybeUninit<T>>, AllocError> {
        // SAFETY: the block is new, and any bytes are a `MaybeUninit`.
        Ok(unsafe { Ref::from_object(Self::allocate(State::NEW, false)?) })
    }

    /// Makes an object whose value is all zero bytes.
    #[inline]
    #[must_use]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new_zeroed() -> Ref<MaybeUninit<T>> {
        or_raise(Self::try_new_zeroed())
    }

    /// As [`new_zeroed`](Self::new_zeroed), with an error if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_new_zeroed() -> Result<Ref<MaybeUninit<T>>, AllocError> {
        // SAFETY: the block is new, and any bytes are a `MaybeUninit`.
        Ok(unsafe { Ref::from_object(Self::allocate(State::NEW, true)?) })
    }

    /// Makes a pinned object.
    #[must_use]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn pin(value: T) -> Pin<Self> {
        // SAFETY: the value is dropped in place, and only a bare `Ref` could move it.
        unsafe { Pin::new_unchecked(Self::new(value)) }
    }
}

impl<T> Ref<MaybeUninit<T>> {
    /// Declares the value initialised.
    ///
    /// As with `Arc`, the last count to go decides which type is dropped. Parked and retired counts
    /// are counts too, so check [`is_unique`](Self::is_unique) first if the value must be dropped.
    ///
    /// # Safety
    /// It is initialised.
    #[inline]
    #[must_use]
    pub unsafe fn assume_init(self) -> Ref<T> {
        // SAFETY: the caller's promise.
        unsafe { Self::cast(self) }
    }
}

impl<T: ?Sized> Ref<T> {
    /// Moves a boxed value, sized or not, into a new object like [`new_scoped`](Self::new_scoped)'s.
    /// For a `'static` value, use `Ref::from`.
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn from_box_scoped(value: Box<T>) -> Self {
        // SAFETY: the object is scoped.
        unsafe { Self::from_box(value, true) }
    }

    /// # Safety
    /// `T` is `'static`, or `scoped` is true.
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn from_box(value: Box<T>, scoped: bool) -> Self {
        // Only the name tells a slice or string from a struct that ends in one, and such a struct
        // must not be shared even if it has no bytes. A name that does not match costs only a block.
        let name = std::any::type_name::<T>();
        if Block::<T>::WIDE
            && Block::metadata(&raw const *value).is_null()
            && (name == "str" || name.starts_with('['))
            && let Some(empty) = block::empty(align_of_val(&*value))
        {
            // SAFETY: the empty object is an empty slice of any type.
            return unsafe { Self::from_object(empty) };
        }
        // SAFETY: the box is then freed without dropping the value that moved out of it.
        unsafe {
            let this = or_raise(Self::try_copy(&*value, scoped));
            drop(Box::from_raw(Box::into_raw(value) as *mut ManuallyDrop<T>));
            this
        }
    }

    /// Copies a value's bytes into a new object.
    ///
    /// # Safety
    /// `value` is valid, and on success is not used again unless a copy of its bytes is a clone of
    /// it. `T` is `'static`, or `scoped` is true.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_copy(value: *const T, scoped: bool) -> Result<Self, AllocError> {
        // SAFETY: the caller's promise; the new block has the value's layout.
        unsafe {
            let layout = Layout::for_value(&*value);
            let state = State::NEW.scoped_if(scoped);
            let object = Block::<T>::allocate(layout, Block::metadata(value), state, false)?;
            object.as_ptr().copy_from_nonoverlapping(value.cast(), layout.size());
            Ok(Self::from_object(object))
        }
    }

    /// The body of [`new_dyn!`](crate::new_dyn).
    ///
    /// # Safety
    /// `unsize` is a coercion.
    #[doc(hidden)]
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub unsafe fn __new_unsized<V: 'static>(
        value: V,
        _: PhantomData<T>,
        unsize: fn(*const V) -> *const T,
    ) -> Self
    where
        T: 'static,
    {
        // SAFETY: the coerced pointer describes `value`, which is forgotten once it has moved.
        let this = or_raise(unsafe { Self::try_copy(unsize(&raw const value), false) });
        std::mem::forget(value);
        this
    }
}

/// Makes a `Ref` to a trait object, or to any other type that the value can be unsized to.
///
/// A `Ref` is one word, so the vtable goes in the block, and an existing `Ref<T>` cannot be coerced.
///
/// ```
/// use std::fmt::Display;
/// use tallyrc::{Ref, new_dyn};
///
/// let shown: Ref<dyn Display> = new_dyn!(42 => dyn Display);
/// assert_eq!(shown.to_string(), "42");
/// ```
#[macro_export]
macro_rules! new_dyn {
    ($value:expr => $target:ty) => {
        match ($value, ::core::marker::PhantomData::<$target>) {
            // SAFETY: the closure can only coerce. The caller's tokens are outside this block.
            (value, target) => unsafe {
                $crate::Ref::__new_unsized(value, target, |pointer| pointer)
            },
        }
    };
}

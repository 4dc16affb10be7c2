//! Making objects from one value.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::pin::Pin;
use std::ptr::{self, NonNull};

use super::{AllocError, Block, Ref, Weak, block, or_raise};
use crate::count;
use crate::header::State;
use crate::sync::keeping_errno;

/// As `Ref::try_with`, but aborts. A macro, since a debug build copies the value at each call.
macro_rules! new_object {
    ($value:ident, $scoped:expr) => {{
        // With no path that drops the value, it can stay in registers.
        #[cfg(not(debug_assertions))]
        let $value = ManuallyDrop::new($value);
        let object = or_raise(Self::allocate(State::NEW.scoped_if($scoped), false));
        ptr::write(object.cast().as_ptr(), $value);
        Self::from_object(object)
    }};
}

impl<T: 'static> From<T> for Ref<T> {
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from(value: T) -> Self {
        // SAFETY: the value is `'static`.
        unsafe { new_object!(value, false) }
    }
}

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
        unsafe { new_object!(value, false) }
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
        unsafe { new_object!(value, true) }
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
    unsafe fn try_with(value: T, scoped: bool) -> Result<Self, AllocError> {
        let object = Self::allocate(State::NEW.scoped_if(scoped), false)?;
        // SAFETY: the block is new, with one count and room for a `T`.
        unsafe {
            ptr::write(object.cast().as_ptr(), value);
            Ok(Self::from_object(object))
        }
    }

    /// Allocates first, so that the optimiser can have `make` build its value in the block.
    ///
    /// # Safety
    /// `T` is `'static`, or `scoped` is true.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_make(
        make: impl FnOnce() -> T,
        scoped: bool,
    ) -> Result<Self, AllocError> {
        /// As an argument, `place` is known to alias nothing.
        #[inline]
        fn write<T>(place: &mut MaybeUninit<T>, make: impl FnOnce() -> T) {
            // SAFETY: the place is writable.
            unsafe { ptr::write(place.as_mut_ptr(), make()) };
        }
        let object = Self::allocate(State::NEW.scoped_if(scoped), false)?;
        // SAFETY: the block is new. `blank` frees it if `make` panics, and otherwise it is filled.
        unsafe {
            let blank = Ref::<MaybeUninit<T>>::from_object(object);
            write(object.cast().as_mut(), make);
            Ok(blank.assume_init())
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
        // SAFETY: the block is new.
        unsafe { Self::build_in(or_raise(Self::allocate(State::BUILDING, false)), build) }
    }

    /// # Safety
    /// `object` is in a new block for a `T`, whose state is `BUILDING`.
    pub(super) unsafe fn build_in(object: NonNull<u8>, build: impl FnOnce(&Weak<T>) -> T) -> Self {
        /// If `build` panics there will never be a value, and the last weak handle frees the block.
        struct Abandon<T>(NonNull<u8>, PhantomData<T>);
        impl<T> Drop for Abandon<T> {
            fn drop(&mut self) {
                // SAFETY: the block has no strong count and no value.
                unsafe { count::release_block::<Block<T>>(self.0) };
            }
        }
        // SAFETY: a block that is being built starts with one weak count.
        let weak = unsafe { Weak::from_object(object) };
        let abandon = Abandon::<T>(object, PhantomData);
        let value = build(&weak);
        std::mem::forget(abandon);
        // SAFETY: nobody can reach the value until it has a strong count, which is then ours.
        unsafe {
            ptr::write(object.cast().as_ptr(), value);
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
        // SAFETY: the value is `'static` and is dropped in place. Only a bare `Ref` could move it.
        unsafe { Pin::new_unchecked(new_object!(value, false)) }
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
        // A struct that ends in a slice must not be shared even if it has no bytes.
        if Block::metadata(&raw const *value).is_null() && Block::<T>::is_slice() {
            if let Some(empty) = block::empty(align_of_val(&*value)) {
                // SAFETY: the empty object is an empty slice of any type.
                return unsafe { Self::from_object(empty) };
            }
        }
        // SAFETY: the box is then freed without dropping the value that moved out of it.
        unsafe {
            let this = or_raise(Self::try_copy(&*value, scoped));
            keeping_errno(|| drop(Box::from_raw(Box::into_raw(value) as *mut ManuallyDrop<T>)));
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
}

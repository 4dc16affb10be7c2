//! The strategy for objects that another runtime counts.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::handle::Handle;
use super::rules::Strategy;
use crate::local::destroy;
use crate::local::unwind::Outcome;

/// A type with a count of its own, as in COM, Objective-C or GObject. See [`Foreign`].
///
/// # Safety
///
/// `create` must return a live object and give the caller a reference to it. An object must stay
/// valid for shared access, at the same address, while it has a reference. If the type is
/// `Send + Sync`, then `add_ref` and `release` must be thread-safe.
pub unsafe trait ForeignObject: Sized + 'static {
    /// What [`create`](Self::create) needs. Use [`Infallible`](std::convert::Infallible) for a
    /// type whose objects are only ever adopted.
    type Args;

    /// Why `create` can fail.
    type Error;

    /// Makes an object with one reference.
    fn create(args: Self::Args) -> Result<NonNull<Self>, Self::Error>;

    /// Adds a reference.
    ///
    /// # Safety
    ///
    /// `object` must be alive.
    unsafe fn add_ref(object: NonNull<Self>);

    /// Gives up a reference. Where releases nest so deeply that the stack runs short, the call
    /// comes after its handle has gone, and before an enclosing release returns.
    ///
    /// # Safety
    ///
    /// The caller must own one.
    unsafe fn release(object: NonNull<Self>);
}

/// Each handle owns one reference in the object's own runtime.
///
/// ```
/// use std::{convert::Infallible, ptr::NonNull, sync::Arc};
/// use tallyrc::strategy::{Foreign, ForeignObject, Handle};
///
/// struct Widget(u32);
///
/// // SAFETY: `Arc` keeps a widget in place while it is counted, and is thread-safe.
/// unsafe impl ForeignObject for Widget {
///     type Args = u32;
///     type Error = Infallible;
///
///     fn create(id: u32) -> Result<NonNull<Self>, Infallible> {
///         Ok(NonNull::new(Arc::into_raw(Arc::new(Widget(id))).cast_mut()).unwrap())
///     }
///     unsafe fn add_ref(object: NonNull<Self>) {
///         unsafe { Arc::increment_strong_count(object.as_ptr()) }
///     }
///     unsafe fn release(object: NonNull<Self>) {
///         unsafe { Arc::decrement_strong_count(object.as_ptr()) }
///     }
/// }
///
/// let Ok(widget) = Handle::<Widget, Foreign>::new(7);
/// assert_eq!(widget.clone().get().unwrap().0, 7);
/// ```
#[derive(Debug)]
pub enum Foreign {}

/// The word of a [`Foreign`] handle: the object's address, and one reference to it.
///
/// ```
/// # use tallyrc::strategy::{ForeignObject, ForeignWord};
/// fn is_one_word<T: ForeignObject>() -> bool {
///     size_of::<ForeignWord<T>>() == size_of::<usize>()
/// }
/// ```
// Invariant, because a supertype of `T` may have another `release`.
#[repr(transparent)]
pub struct ForeignWord<T: ForeignObject>(Option<NonNull<T>>, PhantomData<fn(T) -> T>);

// SAFETY: a word shares its object and may be the one that destroys it, as an `Arc` does, and
// `ForeignObject` promises thread-safe counting for such a type.
unsafe impl<T: ForeignObject + Send + Sync> Send for ForeignWord<T> {}
// SAFETY: as for `Send`; a shared word can be copied but not changed.
unsafe impl<T: ForeignObject + Send + Sync> Sync for ForeignWord<T> {}

impl<T: ForeignObject> ForeignWord<T> {
    /// # Safety
    ///
    /// `object` must be `None` or alive.
    unsafe fn retain(object: Option<NonNull<T>>) -> Self {
        if let Some(object) = object {
            // SAFETY: the caller's promise.
            unsafe { T::add_ref(object) };
        }
        Self(object, PhantomData)
    }
}

impl<T: ForeignObject> Drop for ForeignWord<T> {
    fn drop(&mut self) {
        unsafe fn release<T: ForeignObject>(object: NonNull<u8>) -> Outcome {
            // SAFETY: the word's reference was passed on to this call.
            Outcome::of(|| unsafe { T::release(object.cast()) })
        }
        if let Some(object) = self.0 {
            // SAFETY: the word owns one reference, which keeps the object valid for as long as it
            // waits, and `T` is `'static` (invariant 6).
            unsafe { destroy::run(object.cast(), release::<T>, true) };
        }
    }
}

impl<T: ForeignObject> fmt::Debug for ForeignWord<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ForeignWord").field(&self.0).finish()
    }
}

impl<T: ForeignObject> Strategy<T> for Foreign {
    type Word = ForeignWord<T>;
    type Args = T::Args;
    type Error = T::Error;
    type View<'a> = &'a T;

    const BOUNDS_ITS_DEPTH: bool = true;

    fn create(args: T::Args) -> Result<ForeignWord<T>, T::Error> {
        T::create(args).map(|object| ForeignWord(Some(object), PhantomData))
    }

    fn init() -> ForeignWord<T> {
        ForeignWord(None, PhantomData)
    }

    fn copy(source: &ForeignWord<T>) -> ForeignWord<T> {
        // SAFETY: `source` keeps its object alive.
        unsafe { ForeignWord::retain(source.0) }
    }

    fn get(word: &ForeignWord<T>) -> Option<&T> {
        // SAFETY: the word keeps its object alive, and cannot change while it is borrowed.
        word.0.map(|object| unsafe { object.as_ref() })
    }
}

impl<T: ForeignObject> Handle<T, Foreign> {
    /// Takes over one of the caller's references. A null pointer gives a null handle.
    ///
    /// # Safety
    ///
    /// Unless `object` is null, the caller must own a reference to it.
    pub unsafe fn adopt(object: *mut T) -> Self {
        Self::from_word(ForeignWord(NonNull::new(object), PhantomData))
    }

    /// Adds a reference for the new handle. A null pointer gives a null handle.
    ///
    /// # Safety
    ///
    /// Unless `object` is null, it must be alive.
    pub unsafe fn retain(object: *mut T) -> Self {
        // SAFETY: the caller's promise.
        Self::from_word(unsafe { ForeignWord::retain(NonNull::new(object)) })
    }

    /// The object's address, or null. The handle keeps its reference.
    pub fn as_ptr(&self) -> *mut T {
        self.word.0.map_or(std::ptr::null_mut(), NonNull::as_ptr)
    }

    /// The object's address, or null. The caller takes over the reference.
    pub fn into_raw(self) -> *mut T {
        std::mem::ManuallyDrop::new(self).as_ptr()
    }
}

//! The payload of an array token.

use std::fmt;
use std::ops::{Deref, DerefMut};

use bytemuck::Zeroable;

use crate::{AllocError, Ref};

/// An owned array that either lives in the recycle bins or was adopted from a `Vec`.
///
/// A clone copies each element, into the bins.
///
/// ```
/// use tallyrc::tokens::Array;
///
/// let mut samples = Array::<i16>::zeroed(3)?;
/// samples[1] = 7;
/// assert_eq!(*samples, [0, 7, 0]);
///
/// let words = vec!["kept", "in", "place"];
/// let address = words.as_ptr();
/// assert_eq!(Array::from(words).as_ptr(), address);
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
pub struct Array<T>(Storage<T>);

enum Storage<T> {
    /// Never shared and never empty.
    Binned(Ref<[T]>),
    Adopted(Vec<T>),
}

impl<T: Zeroable + 'static> Array<T> {
    /// Allocates `len` zeroed elements.
    ///
    /// # Errors
    ///
    /// If the size overflows or memory runs out.
    pub fn zeroed(len: usize) -> Result<Self, AllocError> {
        if len == 0 {
            return Ok(Vec::new().into());
        }
        let elements = Ref::<[T]>::try_new_zeroed_slice(len)?;
        // SAFETY: `Zeroable` promises that all-zero bytes are a valid `T`.
        Ok(Self(Storage::Binned(unsafe { elements.assume_init() })))
    }
}

impl<T> From<Vec<T>> for Array<T> {
    fn from(elements: Vec<T>) -> Self {
        Self(Storage::Adopted(elements))
    }
}

impl<T> From<Box<[T]>> for Array<T> {
    fn from(elements: Box<[T]>) -> Self {
        elements.into_vec().into()
    }
}

impl<T: Clone + 'static> Clone for Array<T> {
    fn clone(&self) -> Self {
        if self.is_empty() {
            return Vec::new().into();
        }
        Self(Storage::Binned(Ref::from(&**self)))
    }
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Binned(elements) => elements,
            Storage::Adopted(elements) => elements,
        }
    }
}

impl<T> DerefMut for Array<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Storage::Binned(elements) => Ref::get_mut(elements).expect("an array has one owner"),
            Storage::Adopted(elements) => elements,
        }
    }
}

impl<T: fmt::Debug> fmt::Debug for Array<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

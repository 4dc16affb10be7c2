//! `GcSlot`.

use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow;
use std::ptr::NonNull;

use super::block::GcBlock;
use super::gc::Gc;
use crate::cycles::counting;
use crate::cycles::object::trace::{Trace, Tracer};
use crate::cycles::object::words::Object;
use crate::slot::CompareExchangeError;
use crate::slot::word::{Bits, Word};
use crate::sync::const_fn;

/// An `Option<Gc<T>>` that threads can read and replace at once, in one word.
///
/// Every operation is lock-free and linearizable, apart from the destructors that it runs, and none
/// waits for the collector. The writing functions take a `Gc` or an `Option<Gc>`.
///
/// ```
/// use tallyrc::cycles::{Gc, GcSlot};
///
/// let slot = GcSlot::empty();
/// slot.store(Gc::new(1));
/// assert_eq!(slot.load().as_deref(), Some(&1));
/// assert_eq!(slot.swap(None).as_deref(), Some(&1));
/// ```
#[repr(transparent)]
pub struct GcSlot<T: ?Sized> {
    word: Word,
    marker: PhantomData<Option<Gc<T>>>,
}

#[inline(always)]
fn bits<T: ?Sized>(value: impl Into<Option<Gc<T>>>) -> Bits {
    Bits::new(value.into().map(Gc::into_object), 0)
}

/// # Safety
/// The caller gives up a strong count on a `T`.
#[inline(always)]
unsafe fn owned<T: ?Sized>(object: Option<NonNull<u8>>) -> Option<Gc<T>> {
    // SAFETY: the caller's promise.
    object.map(|object| unsafe { Gc::from_object(object) })
}

/// # Safety
/// The caller has just taken these contents out of a slot of `T` that others may be reading.
#[inline(always)]
unsafe fn taken_out<T: ?Sized>(old: Bits) -> Option<Gc<T>> {
    // SAFETY: the slot's count is the caller's.
    unsafe { owned(old.object()) }.inspect(|old| Gc::object(old).word().left_slot())
}

impl<T: ?Sized> GcSlot<T> {
    const_fn! {
        /// An empty slot.
        #[must_use]
        pub fn empty() -> Self {
            Self { word: Word::null(), marker: PhantomData }
        }
    }

    /// A slot that holds `value`.
    #[inline]
    pub fn new(value: impl Into<Option<Gc<T>>>) -> Self {
        Self { word: Word::new(bits(value).object()), marker: PhantomData }
    }

    /// A counted handle to the value.
    #[inline]
    #[must_use]
    pub fn load(&self) -> Option<Gc<T>> {
        // SAFETY: `load_with` keeps the block during an attempt, and the count gained is the new handle's.
        unsafe {
            let attempt = |object, _| counting::try_load(Object::at(object), &self.word);
            owned(self.word.load_with(attempt, |it| counting::give_back::<GcBlock<T>>(it), false))
        }
    }

    /// Replaces the value and releases the old one.
    #[inline]
    pub fn store(&self, new: impl Into<Option<Gc<T>>>) {
        if let Some(old) = self.word.swap(bits(new)).object() {
            // SAFETY: the old contents left the word, with their count.
            unsafe { counting::decrement::<GcBlock<T>>(old, Object::at(old).word().peek(), true) };
        }
    }

    /// Replaces the value and returns the old one.
    #[inline]
    pub fn swap(&self, new: impl Into<Option<Gc<T>>>) -> Option<Gc<T>> {
        // SAFETY: the old contents left the word.
        unsafe { taken_out(self.word.swap(bits(new))) }
    }

    /// Empties the slot and returns the old value.
    #[inline]
    pub fn take(&self) -> Option<Gc<T>> {
        self.swap(None)
    }

    /// Swaps in `new` if the slot holds the very object `current`, and returns the old value. It never
    /// fails spuriously, and a failure gives `new` back.
    ///
    /// ```
    /// use tallyrc::cycles::{Gc, GcSlot};
    ///
    /// let slot = GcSlot::new(Gc::new(1));
    /// let seen = slot.load();
    /// assert!(slot.compare_exchange(seen.as_deref(), Gc::new(2)).is_ok());
    /// assert!(slot.compare_exchange(seen.as_deref(), Gc::new(3)).is_err());
    /// ```
    pub fn compare_exchange(
        &self,
        current: Option<&T>,
        new: impl Into<Option<Gc<T>>>,
    ) -> Result<Option<Gc<T>>, CompareExchangeError<Gc<T>>> {
        let (current, new) = (current.map(|value| NonNull::from(value).cast()), bits(new));
        // SAFETY: the old contents left the word; or on failure the new count is still ours.
        unsafe {
            match self.word.compare_exchange(Bits::new(current, 0), new) {
                Some(old) => Ok(taken_out(old)),
                None => Err(CompareExchangeError { new: owned(new.object()) }),
            }
        }
    }
}

impl<T: ?Sized> Drop for GcSlot<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: nobody can be reading the slot, so its count is simply ours.
        drop(unsafe { owned::<T>(self.word.replace_alone(Bits::new(None, 0))) });
    }
}

// SAFETY: the slot owns its count, and marks any that leaves it while it is shared (C3).
unsafe impl<T: ?Sized> Trace for GcSlot<T> {
    #[inline]
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        // SAFETY: whoever passed the tracer on has promised that this slot is the traced value's.
        unsafe { tracer.0.slot(&self.word, None) }
    }
}

impl<T: ?Sized> Default for GcSlot<T> {
    fn default() -> Self {
        Self::empty()
    }
}

impl<T: ?Sized> From<Gc<T>> for GcSlot<T> {
    fn from(value: Gc<T>) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for GcSlot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GcSlot").field(&self.load()).finish()
    }
}

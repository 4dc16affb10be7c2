//! `WeakSlot`.

use std::fmt;
use std::marker::PhantomData;

use super::CompareExchangeError;
use super::word::{Bits, Object, Word};
use crate::ptr::{Block, Ref, Weak};
use crate::sync::const_fn;

/// An `Option<Weak<T>>` that threads can read and replace at once: one word, even if `T` is unsized.
///
/// Every operation is lock-free and linearizable. Storing [`Weak::new`] is the same as storing
/// `None`. There is no `peek`, since a weak count keeps no value to look at.
///
/// ```
/// use tallyrc::{Ref, WeakSlot};
///
/// let parent = Ref::new("root");
/// let link = WeakSlot::new(Ref::downgrade(&parent));
/// assert_eq!(link.upgrade().as_deref(), Some(&"root"));
/// drop(parent);
/// assert!(link.upgrade().is_none());
/// ```
#[repr(transparent)]
pub struct WeakSlot<T: ?Sized> {
    word: Word,
    marker: PhantomData<Option<Weak<T>>>,
}

#[inline]
fn bits<T: ?Sized>(value: Option<Weak<T>>) -> Bits {
    Bits::new(value.and_then(Weak::into_object), 0)
}

/// # Safety
/// The caller gives up a weak count on a `T`.
#[inline]
unsafe fn owned<T: ?Sized>(object: Object) -> Option<Weak<T>> {
    // SAFETY: the caller's promise.
    object.map(|object| unsafe { Weak::from_object(object) })
}

impl<T: ?Sized + Send + Sync + 'static> WeakSlot<T> {
    const_fn! {
        /// An empty slot.
        #[must_use]
        pub fn empty() -> Self {
            Self { word: Word::null(), marker: PhantomData }
        }
    }

    /// A slot that holds `value`.
    pub fn new(value: impl Into<Option<Weak<T>>>) -> Self {
        Self { word: Word::new(bits(value.into()).object()), marker: PhantomData }
    }

    /// A copy of the weak handle, whether or not its value is alive.
    #[must_use]
    pub fn load(&self) -> Option<Weak<T>> {
        // SAFETY: the word holds a weak count on a `T`, and the one gained is the new handle's.
        unsafe { owned(self.word.load_weak::<Block<T>>()) }
    }

    /// A strong handle, unless the slot is empty or its value is gone.
    #[inline]
    #[must_use]
    pub fn upgrade(&self) -> Option<Ref<T>> {
        // SAFETY: the word holds a weak count on a `T`, and the strong one gained is the handle's.
        unsafe {
            self.word.load_strong::<Block<T>>().object().map(|object| Ref::from_object(object))
        }
    }

    /// Replaces the handle and releases the old one.
    pub fn store(&self, new: impl Into<Option<Weak<T>>>) {
        drop(self.swap(new));
    }

    /// Replaces the handle and returns the old one.
    pub fn swap(&self, new: impl Into<Option<Weak<T>>>) -> Option<Weak<T>> {
        // SAFETY: the old contents left the word, with their count, and are never peeked.
        unsafe { owned(self.word.swap(bits(new.into())).into_owned::<Block<T>>()) }
    }

    /// Empties the slot and returns the old handle.
    pub fn take(&self) -> Option<Weak<T>> {
        self.swap(None)
    }

    /// Swaps in `new` if the slot points to the same object as `current`. It never fails
    /// spuriously, and a failure gives `new` back.
    pub fn compare_exchange(
        &self,
        current: Option<&Weak<T>>,
        new: impl Into<Option<Weak<T>>>,
    ) -> Result<Option<Weak<T>>, CompareExchangeError<Weak<T>>> {
        let new = bits(new.into());
        // SAFETY: as in `swap`; on failure the new count is still ours.
        unsafe {
            match self.word.compare_exchange(Bits::new(current.and_then(Weak::object), 0), new) {
                Some(old) => Ok(owned(old.into_owned::<Block<T>>())),
                None => Err(CompareExchangeError { new: owned(new.object()) }),
            }
        }
    }

    /// Read, copy, update, as [`Slot::rcu`](crate::Slot::rcu) does.
    pub fn rcu<N: Into<Option<Weak<T>>>>(
        &self,
        mut update: impl FnMut(Option<&Weak<T>>) -> N,
    ) -> Option<Weak<T>> {
        loop {
            let old = self.load();
            if let Ok(old) = self.compare_exchange(old.as_ref(), update(old.as_ref())) {
                return old;
            }
        }
    }

    /// Replaces the handle of a slot that nobody else can see. Returns the old one.
    pub fn set(&mut self, new: impl Into<Option<Weak<T>>>) -> Option<Weak<T>> {
        // SAFETY: the old count is ours, and there is no reader.
        unsafe { owned(self.word.replace_alone(bits(new.into()))) }
    }

    /// The handle.
    #[must_use]
    pub fn into_inner(mut self) -> Option<Weak<T>> {
        self.set(None)
    }
}

impl<T: ?Sized> Drop for WeakSlot<T> {
    fn drop(&mut self) {
        // SAFETY: as in `set`.
        drop(unsafe { owned::<T>(self.word.replace_alone(Bits::new(None, 0))) });
    }
}

impl<T: ?Sized + Send + Sync + 'static> Default for WeakSlot<T> {
    fn default() -> Self {
        Self::empty()
    }
}

impl<T: ?Sized + Send + Sync + 'static> From<Weak<T>> for WeakSlot<T> {
    fn from(value: Weak<T>) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized> fmt::Debug for WeakSlot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSlot").finish_non_exhaustive()
    }
}

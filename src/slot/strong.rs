//! `Slot`.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::word::{Bits, Object, Word};
use super::{CompareExchangeError, Guard, Tag};
use crate::ptr::{Block, Borrowed, Ref};
use crate::sync::const_fn;

/// An `Option<Ref<T>>` that threads can read and replace at once: one word, even if `T` is unsized.
///
/// Every operation is lock-free and linearizable, apart from the destructors it runs. There are two
/// ways to read. [`load`](Self::load) takes a count, and a value that was only ever loaded is
/// released as soon as it is replaced. [`peek`](Self::peek) takes none. If a guard
/// is alive when a peeked value is replaced, the value is released once that has gone: by
/// [`drain`](crate::drain), or in a later write to any slot by the thread that replaced it. So its
/// destructor must not need a lock that is held around such a write.
///
/// The writing functions take a `Ref`, an `Option<Ref>` or a `Borrowed`. Those that take no [`Tag`]
/// reset it to zero, except [`rcu`](Self::rcu).
///
/// ```
/// use tallyrc::{Ref, Slot, pin};
///
/// static GREETING: Slot<str> = Slot::empty();
///
/// GREETING.store(Ref::from("hello"));
/// assert_eq!(GREETING.load().as_deref(), Some("hello"));
/// assert_eq!(GREETING.peek(&pin()).unwrap().len(), 5);
/// ```
#[repr(transparent)]
pub struct Slot<T: ?Sized> {
    word: Word,
    marker: PhantomData<Option<Ref<T>>>,
}

#[inline(always)]
fn bits<T: ?Sized>(value: Option<Ref<T>>, tag: Tag) -> Bits {
    Bits::new(value.map(Ref::into_object), tag as usize)
}

/// # Safety
/// The caller gives up a strong count on a `T`.
#[inline(always)]
unsafe fn owned<T: ?Sized>(object: Object) -> Option<Ref<T>> {
    // SAFETY: the caller's promise.
    object.map(|object| unsafe { Ref::from_object(object) })
}

/// What a word holds if it holds this value. `None` if no word can, since the value is not aligned
/// as objects are and its low bits would pass for a tag.
#[inline(always)]
fn expected<T: ?Sized>((value, tag): (Option<&T>, Tag)) -> Option<Bits> {
    let object = value.map(|value| NonNull::from(value).cast());
    (Bits::new(object, 0).object() == object).then(|| Bits::new(object, tag as usize))
}

impl<T: ?Sized + Send + Sync + 'static> Slot<T> {
    const_fn! {
        /// An empty slot.
        #[must_use]
        pub fn empty() -> Self {
            Self { word: Word::null(), marker: PhantomData }
        }
    }

    /// A slot that holds `value`.
    #[inline]
    pub fn new(value: impl Into<Option<Ref<T>>>) -> Self {
        Self { word: Word::new(bits(value.into(), Tag::Zero).object()), marker: PhantomData }
    }

    /// A counted handle to the value. Threads that keep loading one value soon stop writing any memory
    /// that they share. Inside an [`activation`](crate::activation), loading the same value again
    /// makes it hot, and from then on a load needs no atomic write at all.
    #[inline]
    #[must_use]
    pub fn load(&self) -> Option<Ref<T>> {
        self.load_tagged().0
    }

    /// As [`load`](Self::load), with the tag.
    #[inline]
    #[must_use]
    pub fn load_tagged(&self) -> (Option<Ref<T>>, Tag) {
        // SAFETY: the word holds a strong count on a `T`, which is thread-safe and `'static`, and
        // the count gained is the new handle's.
        unsafe {
            let seen = self.word.load_strong::<Block<T>>();
            (owned(seen.object()), Tag::of(seen.tag()))
        }
    }

    /// The value, with no count. Only the first peek of each stored value writes to the slot.
    #[inline]
    #[must_use]
    pub fn peek<'a>(&'a self, guard: &'a Guard) -> Option<Borrowed<'a, T>> {
        self.peek_tagged(guard).0
    }

    /// As [`peek`](Self::peek), with the tag.
    #[inline]
    #[must_use]
    pub fn peek_tagged<'a>(&'a self, guard: &'a Guard) -> (Option<Borrowed<'a, T>>, Tag) {
        let (object, tag) = self.word.peek(&guard.0);
        // SAFETY: the slot's count lasts while both the slot and the guard are borrowed.
        (object.map(|object| unsafe { Borrowed::from_object(object) }), Tag::of(tag))
    }

    /// Replaces the value and releases the old one.
    #[inline]
    pub fn store(&self, new: impl Into<Option<Ref<T>>>) {
        // SAFETY: the old contents left the word, with their count.
        unsafe { self.word.swap(bits(new.into(), Tag::Zero)).release::<Block<T>>() };
    }

    /// Replaces the value and returns the old one. If that was peeked and a guard is alive, it is
    /// not unique until the guards are gone and their count has been released.
    #[inline]
    pub fn swap(&self, new: impl Into<Option<Ref<T>>>) -> Option<Ref<T>> {
        // SAFETY: the old contents left the word, with their count.
        unsafe { owned(self.word.swap(bits(new.into(), Tag::Zero)).into_owned::<Block<T>>()) }
    }

    /// Empties the slot and returns the old value, as [`swap`](Self::swap) does.
    #[inline]
    pub fn take(&self) -> Option<Ref<T>> {
        self.swap(None)
    }

    /// Swaps in `new` if the slot holds the very object `current`, with [`Tag::Zero`]. It never
    /// fails spuriously, and a failure gives `new` back.
    ///
    /// ```
    /// use tallyrc::{Ref, Slot};
    ///
    /// let slot = Slot::new(Ref::new(1));
    /// let seen = slot.load();
    /// assert!(slot.compare_exchange(seen.as_deref(), Ref::new(2)).is_ok());
    /// assert!(slot.compare_exchange(seen.as_deref(), Ref::new(3)).is_err());
    /// ```
    #[inline]
    pub fn compare_exchange(
        &self,
        current: Option<&T>,
        new: impl Into<Option<Ref<T>>>,
    ) -> Result<Option<Ref<T>>, CompareExchangeError<Ref<T>>> {
        let old = self.replace_if((current, Tag::Zero), new.into(), Tag::Zero)?;
        // SAFETY: the old contents left the word, with their count.
        Ok(unsafe { owned(old.into_owned::<Block<T>>()) })
    }

    /// Stores `new` and `tag` if the slot holds the object and tag in `current`. It releases the old
    /// value itself, which costs less than [`compare_exchange`](Self::compare_exchange) returning it.
    #[inline]
    pub fn compare_and_store(
        &self,
        current: (Option<&T>, Tag),
        new: impl Into<Option<Ref<T>>>,
        tag: Tag,
    ) -> Result<(), CompareExchangeError<Ref<T>>> {
        let old = self.replace_if(current, new.into(), tag)?;
        // SAFETY: the old contents left the word, with their count.
        unsafe { old.release::<Block<T>>() };
        Ok(())
    }

    #[inline(always)]
    fn replace_if(
        &self,
        current: (Option<&T>, Tag),
        new: Option<Ref<T>>,
        tag: Tag,
    ) -> Result<Bits, CompareExchangeError<Ref<T>>> {
        let new = bits(new, tag);
        let old = expected(current).and_then(|expected| self.word.compare_exchange(expected, new));
        // SAFETY: on failure the new count is still ours.
        old.ok_or_else(|| CompareExchangeError { new: unsafe { owned(new.object()) } })
    }

    /// Changes only the tag, if the slot holds the object and tag in `current`. Returns whether it did.
    #[inline]
    pub fn compare_and_tag(&self, current: (Option<&T>, Tag), tag: Tag) -> bool {
        expected(current).is_some_and(|expected| self.word.compare_and_tag(expected, tag as usize))
    }

    /// Read, copy, update: stores what `update` makes of the value, starting over if another thread
    /// got in between. It keeps the tag, and returns the value that was replaced.
    ///
    /// ```
    /// use tallyrc::{Ref, Slot};
    ///
    /// let hits = Slot::empty();
    /// hits.rcu(|old| Ref::new(old.map_or(1, |hits| hits + 1)));
    /// assert_eq!(hits.load().as_deref(), Some(&1));
    /// ```
    pub fn rcu<N: Into<Option<Ref<T>>>>(
        &self,
        mut update: impl FnMut(Option<&T>) -> N,
    ) -> Option<Ref<T>> {
        loop {
            let (old, tag) = self.load_tagged();
            let new = update(old.as_deref());
            if self.compare_and_store((old.as_deref(), tag), new, tag).is_ok() {
                return old;
            }
        }
    }

    /// Replaces the value of a slot that nobody else can see, with no atomic read-modify-write and
    /// no delay. Returns the old one.
    #[inline]
    pub fn set(&mut self, new: impl Into<Option<Ref<T>>>) -> Option<Ref<T>> {
        // SAFETY: the old count is ours, and no peek outlives its borrow of the slot.
        unsafe { owned(self.word.replace_alone(bits(new.into(), Tag::Zero))) }
    }

    /// The value.
    #[inline]
    #[must_use]
    pub fn into_inner(mut self) -> Option<Ref<T>> {
        self.set(None)
    }
}

impl<T: ?Sized> Drop for Slot<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: as in `set`.
        drop(unsafe { owned::<T>(self.word.replace_alone(Bits::new(None, 0))) });
    }
}

impl<T: ?Sized + Send + Sync + 'static> Default for Slot<T> {
    fn default() -> Self {
        Self::empty()
    }
}

impl<T: ?Sized + Send + Sync + 'static> From<Ref<T>> for Slot<T> {
    fn from(value: Ref<T>) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + Send + Sync + fmt::Debug + 'static> fmt::Debug for Slot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Slot").field(&self.load()).finish()
    }
}

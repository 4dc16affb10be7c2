//! Exchange on plain words.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::Kind;
use super::kind::{Managed, if_traced};
use crate::count;
#[cfg(feature = "cycles")]
use crate::cycles::counting;
use crate::slot::word::{Bits, Gain, Word};
use crate::sync::const_fn;

/// A word that is null or owns a strong count on an object of kind `K`.
///
/// It holds the bare address, with no tag bits, so generated code may read it. Every operation is
/// lock-free and sequentially consistent, and a replaced object is released at once. Dropping the
/// slot releases nothing: its holder's `destroy` does that, through [`take_alone`](Self::take_alone).
/// See the [module](super) for an example.
#[repr(transparent)]
pub struct RawSlot<K>(Word, PhantomData<fn() -> K>);

/// As [`RawSlot`], with a weak count.
///
/// ```
/// use tallyrc::raw::{self, Described, Descriptor, RawWeakSlot};
///
/// let object = Box::leak(Box::new(Descriptor::builder(8, 8).build()?)).instantiate()?;
/// let slot = RawWeakSlot::<Described>::empty();
/// // SAFETY: the slot takes the new weak count, and the strong one is given up once.
/// unsafe {
///     raw::increment_weak::<Described>(object);
///     slot.store(Some(object));
///     raw::decrement::<Described>(object);
///     assert_eq!(slot.upgrade(), None);
///     slot.store(None);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[repr(transparent)]
pub struct RawWeakSlot<K>(Word, PhantomData<fn() -> K>);

macro_rules! either_slot {
    ($slot:ident, $into_count:ident) => {
        impl<K: Kind> $slot<K> {
            const_fn! {
                /// An empty slot.
                #[must_use]
                pub fn empty() -> Self {
                    Self(Word::null(), PhantomData)
                }
            }

            /// Views a word in memory as a slot.
            ///
            /// # Safety
            /// For `'a` the word is aligned and valid, holds null or such a count, and is written
            /// only through slots while other threads can reach it.
            #[inline]
            pub unsafe fn from_ptr<'a>(word: NonNull<*mut u8>) -> &'a Self {
                // SAFETY: the caller's promise; a slot is one atomic pointer.
                unsafe { word.cast().as_ref() }
            }

            /// The address in the slot, with no count. Another thread may free it at any moment.
            #[inline]
            #[must_use]
            pub fn address(&self) -> Option<NonNull<u8>> {
                self.0.read().object()
            }

            /// Exchange: moves the caller's count on `new` in, and the old object's count out.
            ///
            /// # Safety
            /// `new` is of kind `K`, and the caller owns a count on it of the slot's sort.
            #[inline]
            #[must_use = "the old object's count is now the caller's"]
            pub unsafe fn exchange(&self, new: Option<NonNull<u8>>) -> Option<NonNull<u8>> {
                // SAFETY: the old contents left the word, with their count.
                unsafe { self.0.swap(Bits::new(new, 0)).$into_count::<Managed<K>>() }
            }

            /// As [`exchange`](Self::exchange), if the slot holds `current`. Returns whether it did:
            /// then the slot's count on `current` is the caller's, and otherwise that on `new` still is.
            ///
            /// # Safety
            /// As for `exchange`.
            #[inline]
            #[must_use]
            pub unsafe fn compare_exchange(
                &self,
                current: Option<NonNull<u8>>,
                new: Option<NonNull<u8>>,
            ) -> bool {
                let old = self.0.compare_exchange(Bits::new(current, 0), Bits::new(new, 0));
                // SAFETY: the old contents left the word, with their count.
                old.map(|old| unsafe { old.$into_count::<Managed<K>>() }).is_some()
            }

            /// Empties a slot that nobody else can see, with no atomic read-modify-write. The old
            /// object's count is the caller's.
            #[inline]
            #[must_use = "the old object's count is now the caller's"]
            pub fn take_alone(&mut self) -> Option<NonNull<u8>> {
                self.0.replace_alone(Bits::new(None, 0))
            }
        }

        impl<K: Kind> Default for $slot<K> {
            fn default() -> Self {
                Self::empty()
            }
        }

        impl<K> fmt::Debug for $slot<K> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($slot)).field(&self.0.read().object()).finish()
            }
        }
    };
}

either_slot!(RawSlot, into_owned);
either_slot!(RawWeakSlot, into_weak);

/// The object with a new strong count, from a word that holds null or a count on one of kind `K`.
#[inline(always)]
unsafe fn load<K: Kind>(word: &Word, is_weak: bool) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    unsafe {
        let object = word.load_strong::<Managed<K>>().object();
        object.or_else(|| word.read().object().and_then(|_| load_refused::<K>(word, is_weak)))
    }
}

/// [`load`], for the objects that the common path refuses: traced ones, and in a strong slot those
/// that their finalizer has put there.
#[inline(never)]
unsafe fn load_refused<K: Kind>(word: &Word, is_weak: bool) -> Option<NonNull<u8>> {
    // SAFETY: `load_with` keeps the block during an attempt.
    let attempt = |object, is_here| unsafe {
        if_traced!(object, K, |traced| match is_weak {
            true => counting::try_upgrade(traced),
            false => counting::try_load(traced, word),
        });
        let header = count::header::<Managed<K>>(object);
        // Unlike a late reader, this one finds the object in the word after it has died.
        let is_won = count::gain(header) || (is_here && !is_weak && header.increment_finalized());
        if is_won { Gain::Won } else { Gain::Refused }
    };
    #[cfg(feature = "cycles")]
    // SAFETY: a void count is ours, and on a traced object.
    let give_back = |object| unsafe { counting::give_back::<Managed<K>>(object) };
    #[cfg(not(feature = "cycles"))]
    let give_back = |_| ();
    word.load_with(attempt, give_back, is_weak)
}

impl<K: Kind> RawSlot<K> {
    /// The object, with a new strong count for the caller.
    #[inline]
    #[must_use = "the count is the caller's"]
    pub fn load(&self) -> Option<NonNull<u8>> {
        // SAFETY: the word holds null or a count on an object of kind `K`.
        unsafe { load::<K>(&self.0, false) }
    }

    /// Moves the caller's count on `new` in, and releases the old object.
    ///
    /// # Safety
    /// As for [`exchange`](Self::exchange).
    #[inline]
    pub unsafe fn store(&self, new: Option<NonNull<u8>>) {
        // SAFETY: the old contents left the word, with their count.
        unsafe { self.0.swap(Bits::new(new, 0)).release::<Managed<K>>() };
    }
}

impl<K: Kind> RawWeakSlot<K> {
    /// The object, dead or alive, with a new weak count for the caller.
    #[must_use = "the count is the caller's"]
    pub fn load(&self) -> Option<NonNull<u8>> {
        // SAFETY: the word holds null or a weak count on an object of kind `K`.
        let gain = |object| unsafe {
            if_traced!(object, K, |traced| traced.word().try_increment_weak());
            count::header::<Managed<K>>(object).try_increment_weak()
        };
        self.0.load_with(|it, _| if gain(it) { Gain::Won } else { Gain::Refused }, |_| (), true)
    }

    /// The object, with a new strong count for the caller, unless it is dead.
    #[inline]
    #[must_use = "the count is the caller's"]
    pub fn upgrade(&self) -> Option<NonNull<u8>> {
        // SAFETY: as in `load`.
        unsafe { load::<K>(&self.0, true) }
    }

    /// Moves the caller's weak count on `new` in, and gives up the old one.
    ///
    /// # Safety
    /// As for [`exchange`](Self::exchange).
    #[inline]
    pub unsafe fn store(&self, new: Option<NonNull<u8>>) {
        // SAFETY: the caller's promise; the old weak count is ours.
        unsafe {
            if let Some(old) = self.exchange(new) {
                super::decrement_weak::<K>(old);
            }
        }
    }
}

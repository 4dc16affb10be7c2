//! The variable that a strategy manages.

use std::marker::PhantomData;
use std::{fmt, mem};

use super::counted::Counted;
use super::later::later;
use super::rules::{Convert, Strategy};
use crate::local::destroy;
use crate::{Ref, Slot};

/// A nullable one-word variable whose object is managed by the strategy `S`.
///
/// `clone` is the strategy's Copy, and dropping is its Release. With the supplied strategies every
/// operation is lock-free, apart from the foreign callbacks and destructors that it runs.
///
/// ```
/// use tallyrc::strategy::Handle;
///
/// let first: Handle<String> = Handle::new("text".into())?;
/// let mut second = first.clone();
/// assert_eq!(second.get().unwrap().len(), 4);
/// second.assign(&Handle::null());
/// assert!(second.is_null() && !first.is_null());
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
#[repr(transparent)]
pub struct Handle<T: 'static, S: Strategy<T> = Counted> {
    pub(super) word: S::Word,
    object: PhantomData<fn(T) -> T>,
}

impl<T: 'static, S: Strategy<T>> Handle<T, S> {
    /// Makes an object.
    ///
    /// # Errors
    ///
    /// If the strategy cannot make it.
    pub fn new(args: S::Args) -> Result<Self, S::Error> {
        S::create(args).map(Self::from_word)
    }

    /// Makes a handle that refers to nothing.
    pub fn null() -> Self {
        Self::from_word(S::init())
    }

    /// Wraps a word, which the handle will release.
    pub fn from_word(word: S::Word) -> Self {
        // The model checker's atomics are larger than the real ones.
        #[cfg(not(loom))]
        const {
            let fits = size_of::<S::Word>() == size_of::<usize>();
            assert!(fits, "a strategy's word must be the size of a pointer");
        }
        Self { word, object: PhantomData }
    }

    /// The word, for operations that are special to one strategy.
    pub fn word(&self) -> &S::Word {
        &self.word
    }

    /// Refers to the object of `source`, or to nothing if that is null, and releases the old one.
    pub fn assign(&mut self, source: &Self) {
        self.overwrite(|word| S::assign(word, &source.word), || S::copy(&source.word));
    }

    /// Gives up the object and becomes null.
    pub fn release(&mut self) {
        self.overwrite(S::release, S::init);
    }

    /// Runs `in_place` on the word or, where the stack is short, puts in the `replacement` and
    /// releases the old word later.
    #[inline(always)]
    fn overwrite(
        &mut self,
        in_place: impl FnOnce(&mut S::Word),
        replacement: impl FnOnce() -> S::Word,
    ) {
        if S::BOUNDS_ITS_DEPTH {
            return in_place(&mut self.word);
        }
        destroy::guarded(|must_wait| {
            if must_wait {
                let mut old = mem::replace(&mut self.word, replacement());
                later(move || S::release(&mut old));
            } else {
                in_place(&mut self.word);
            }
        });
    }

    /// The object, or `None` if the handle is null.
    pub fn get(&self) -> Option<S::View<'_>> {
        S::get(&self.word)
    }

    /// Whether the handle refers to nothing.
    pub fn is_null(&self) -> bool {
        self.get().is_none()
    }

    /// Makes a handle of another strategy for the same object.
    pub fn convert<To: Strategy<T>>(&self) -> Handle<T, To>
    where
        S: Convert<To, T>,
    {
        Handle::from_word(S::convert(&self.word))
    }
}

impl<T: 'static, S: Strategy<T>> Clone for Handle<T, S> {
    fn clone(&self) -> Self {
        Self::from_word(S::copy(&self.word))
    }

    fn clone_from(&mut self, source: &Self) {
        self.assign(source);
    }
}

impl<T: 'static, S: Strategy<T>> Default for Handle<T, S> {
    fn default() -> Self {
        Self::null()
    }
}

impl<T: 'static, S: Strategy<T>> Drop for Handle<T, S> {
    fn drop(&mut self) {
        self.release();
    }
}

impl<T: fmt::Debug + 'static, S: Strategy<T>> fmt::Debug for Handle<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let object = self.get();
        f.debug_tuple("Handle").field(&object.as_deref()).finish()
    }
}

impl<T: Send + Sync + 'static> Handle<T, Counted> {
    /// Like [`assign`](Self::assign), for a handle that other threads are using. Lock-free.
    pub fn assign_shared(&self, source: &Self) {
        self.word.store(source.word.load());
    }

    /// Like [`release`](Self::release), for a handle that other threads are using. Lock-free.
    pub fn release_shared(&self) {
        self.word.store(None);
    }
}

impl<T: Send + Sync + 'static> From<Ref<T>> for Handle<T, Counted> {
    fn from(object: Ref<T>) -> Self {
        Self::from_word(Slot::new(object))
    }
}

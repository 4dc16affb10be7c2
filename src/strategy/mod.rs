//! Lifetime strategies, after RemObjects' Island runtime.
//!
//! A [`Handle`] is a nullable one-word variable. Its [`Strategy`] decides what making, copying,
//! assigning and releasing it do. [`Counted`], [`Manual`] and [`Foreign`] are supplied, and you
//! can write your own.
//!
//! ```
//! use tallyrc::strategy::{Counted, Handle, Strategy};
//!
//! struct Pair<S: Strategy<i32> = Counted>(Handle<i32, S>, Handle<i32, S>);
//!
//! let mut pair: Pair = Pair(Handle::new(1)?, Handle::null());
//! pair.1.assign(&pair.0);
//! pair.0.release();
//! assert_eq!(*pair.1.get().unwrap(), 1);
//! # Ok::<(), tallyrc::AllocError>(())
//! ```

mod counted;
mod foreign;
mod manual;

use std::marker::PhantomData;
use std::ops::Deref;
use std::{fmt, mem};

pub use counted::Counted;
pub use foreign::{Foreign, ForeignObject, ForeignWord};
pub use manual::{Manual, ManualWord};

/// How the handles of objects of type `T` keep them alive.
///
/// ```
/// use std::{convert::Infallible, rc::Rc};
/// use tallyrc::strategy::{Handle, Strategy};
///
/// /// Counts without atomics. Its handles are not `Send`, because its word is not.
/// enum OneThread {}
///
/// impl<T: 'static> Strategy<T> for OneThread {
///     type Word = Option<Rc<T>>;
///     type Args = T;
///     type Error = Infallible;
///     type View<'a> = &'a T;
///
///     fn create(value: T) -> Result<Self::Word, Infallible> {
///         Ok(Some(Rc::new(value)))
///     }
///     fn init() -> Self::Word {
///         None
///     }
///     fn copy(source: &Self::Word) -> Self::Word {
///         source.clone()
///     }
///     fn get(word: &Self::Word) -> Option<&T> {
///         word.as_deref()
///     }
/// }
///
/// let Ok(handle) = Handle::<_, OneThread>::new(5);
/// assert_eq!(handle.clone().get(), Some(&5));
/// ```
pub trait Strategy<T: 'static>: 'static {
    /// What a handle stores. It must be the size of a pointer, or making a handle fails to
    /// compile. Handles are `Send` and `Sync` when it is.
    type Word;

    /// What an object is made from; usually `T`.
    type Args;

    /// Why making an object can fail.
    type Error;

    /// Access to an object, which keeps it alive while it is used.
    type View<'a>: Deref<Target = T>;

    /// *New*: makes an object and the first word that refers to it.
    fn create(args: Self::Args) -> Result<Self::Word, Self::Error>;

    /// *Init*: makes a null word.
    fn init() -> Self::Word;

    /// *Copy*: makes another word that refers to the same object, or is null like `source`.
    fn copy(source: &Self::Word) -> Self::Word;

    /// *Assign*: makes `dest` a copy of `source`, and only then releases what it held.
    fn assign(dest: &mut Self::Word, source: &Self::Word) {
        Self::release(&mut mem::replace(dest, Self::copy(source)));
    }

    /// *Release*: makes `word` null and gives up its object; does nothing if it is null already.
    ///
    /// A handle calls this when it is dropped. The default drops the old word.
    fn release(word: &mut Self::Word) {
        *word = Self::init();
    }

    /// The object, or `None` for a null word.
    fn get(word: &Self::Word) -> Option<Self::View<'_>>;
}

/// An explicit conversion from this strategy to `To`, used by [`Handle::convert`].
///
/// ```
/// use tallyrc::strategy::{Counted, Handle, Manual};
///
/// let mut manual = Handle::<_, Manual>::new("shared")?;
/// let counted = manual.convert::<Counted>();
/// // SAFETY: `manual` was never copied.
/// unsafe { manual.free() };
/// assert_eq!(*counted.get().unwrap(), "shared");
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
///
/// Without one, strategies do not mix:
///
/// ```compile_fail,E0308
/// use tallyrc::strategy::{Counted, Handle, Manual};
///
/// let manual = Handle::<u8, Manual>::null();
/// Handle::<u8, Counted>::null().assign(&manual);
/// ```
pub trait Convert<To: Strategy<T>, T: 'static>: Strategy<T> {
    /// Makes a word of strategy `To` that refers to the same object as `source`.
    fn convert(source: &Self::Word) -> To::Word;
}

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
    word: S::Word,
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
        S::assign(&mut self.word, &source.word);
    }

    /// Gives up the object and becomes null.
    pub fn release(&mut self) {
        S::release(&mut self.word);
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

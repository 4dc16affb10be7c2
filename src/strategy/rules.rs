//! What a strategy has to say.

use std::mem;
use std::ops::Deref;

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

    /// Whether every destructor that a release can reach is under the depth guard already.
    #[doc(hidden)]
    const BOUNDS_ITS_DEPTH: bool = false;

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
    ///
    /// Where releases nest so deeply that the stack runs short, the handle gets a new word at once,
    /// from `init` or, in place of `assign`, from `copy`. The old word comes here later, before an
    /// enclosing release returns.
    fn release(word: &mut Self::Word) {
        *word = Self::init();
    }

    /// The object, or `None` for a null word.
    fn get(word: &Self::Word) -> Option<Self::View<'_>>;
}

/// An explicit conversion from this strategy to `To`, used by [`Handle::convert`](super::Handle::convert).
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

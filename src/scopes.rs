//! Scoped variables and loop scopes, after Langkit's properties.
//!
//! A property is a function that takes [`Borrowed`] arguments and returns an owned [`Ref`]. Its
//! scopes are [`Activation`]s, which release what they hold on return, on error and on panic.
//! This module adds the two things that activations lack: a nullable variable, [`Var`], and a
//! loop with a scope for each iteration, [`iterate`].
//!
//! ```
//! use tallyrc::scopes::{Var, iterate};
//! use tallyrc::{Borrowed, Ref, activation};
//!
//! fn join(words: Borrowed<'_, [&'static str]>) -> Result<Option<Ref<str>>, &'static str> {
//!     activation(|scope| {
//!         let mut text = Var::<str>::new(scope);
//!         iterate(scope, words.iter(), |_, word| {
//!             if word.is_empty() {
//!                 return Err("empty word"); // `text` is released on the way out.
//!             }
//!             let longer = format!("{}{word}", text.get().unwrap_or(""));
//!             text.set(Ref::from(longer));
//!             Ok(())
//!         })?;
//!         Ok(text.take()) // The result has its count before the scope closes.
//!     })
//! }
//!
//! let words = Ref::from(["tal", "ly"]);
//! assert_eq!(join(Ref::borrowed(&words)).unwrap().as_deref(), Some("tally"));
//! ```

use std::fmt;

use crate::{Activation, Borrowed, Entry, Ref};

/// A nullable local variable that belongs to one scope.
///
/// The scope owns the variable's count, and releases it on closing even if the `Var` was dropped
/// or forgotten earlier. A variable takes at most one place on the scope's clean-up list however
/// often it is assigned. Every operation is lock-free and takes constant time, apart from the
/// destructors that it runs.
///
/// ```
/// use tallyrc::{Ref, activation, scopes::Var};
///
/// let value = Ref::new(1);
/// activation(|scope| {
///     let mut var = Var::new(scope);
///     var.set(value.clone());
///     assert_eq!(Ref::strong_count(&value), 2);
///     var.release();
///     assert!(var.is_null());
///     var.release(); // Releasing null does nothing.
///     assert_eq!(Ref::strong_count(&value), 1);
/// });
/// ```
///
/// A variable cannot leave its scope:
///
/// ```compile_fail
/// use tallyrc::{activation, scopes::Var};
///
/// let var = activation(|scope| Var::<u8>::new(scope));
/// ```
///
/// Its value can:
///
/// ```
/// use tallyrc::{activation, scopes::Var};
///
/// let value = activation(|scope| Var::<u8>::new(scope).take());
/// ```
pub struct Var<'scope, 'env, T: ?Sized> {
    scope: &'scope Activation<'env>,
    entry: Option<Entry<'scope, T>>,
}

impl<'scope, 'env, T: ?Sized + 'env> Var<'scope, 'env, T> {
    /// Declares a null variable in `scope`.
    pub fn new(scope: &'scope Activation<'env>) -> Self {
        Self { scope, entry: None }
    }

    /// Whether the variable holds nothing.
    pub fn is_null(&self) -> bool {
        self.entry.is_none()
    }

    /// The value, if any.
    pub fn get(&self) -> Option<&T> {
        self.entry.as_deref()
    }

    /// The value as an argument for another property. Touches no count.
    pub fn borrowed(&self) -> Option<Borrowed<'_, T>> {
        Some(Ref::borrowed(Entry::as_ref(self.entry.as_ref()?)))
    }

    /// The value with a count of its own, as a result. The variable keeps its count.
    pub fn to_ref(&self) -> Option<Ref<T>> {
        self.borrowed().map(Borrowed::to_ref)
    }

    /// Gives the variable a new value, or null, and then releases the old one.
    pub fn set(&mut self, value: impl Into<Option<Ref<T>>>) {
        match (&mut self.entry, value.into()) {
            (Some(entry), Some(value)) => *Entry::as_mut(entry) = value,
            (None, Some(value)) => self.entry = Some(self.scope.track(value)),
            (_, None) => self.release(),
        }
    }

    /// Moves the value out, count and all, and leaves null.
    pub fn take(&mut self) -> Option<Ref<T>> {
        self.entry.take().map(Entry::into_ref)
    }

    /// Makes the variable null and releases its value, if it had one.
    pub fn release(&mut self) {
        drop(self.take());
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Var<'_, '_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Var").field(&self.entry.as_deref()).finish()
    }
}

/// Runs `body` on each item in a child scope of its own, and stops at the first error.
///
/// What one iteration holds is released before the next begins, so a loop of any length runs in
/// constant memory.
///
/// ```
/// use tallyrc::{Ref, activation, scopes::iterate};
///
/// let shared = Ref::new(0);
/// let outcome = activation(|scope| {
///     iterate(scope, 0..10, |turn, index| {
///         turn.hold(shared.clone());
///         assert_eq!(Ref::strong_count(&shared), 2);
///         if index < 5 { Ok(()) } else { Err(index) }
///     })
/// });
/// assert_eq!((outcome, Ref::strong_count(&shared)), (Err(5), 1));
/// ```
pub fn iterate<'child, I: IntoIterator, E>(
    scope: &Activation<'_>,
    items: I,
    mut body: impl FnMut(&Activation<'child>, I::Item) -> Result<(), E>,
) -> Result<(), E> {
    let mut items = items.into_iter();
    items.try_for_each(|item| scope.scope(|turn| body(turn, item)))
}

//! Traits that a `Gc` forwards to its value.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use super::gc::Gc;
use crate::cycles::object::trace::Trace;
use crate::local::unwind::Outcome;
use crate::ptr::is_eq;

impl<T: ?Sized + PartialEq> PartialEq for Gc<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        (Self::ptr_eq(self, other) && is_eq::<T>()) || **self == **other
    }
}

impl<T: ?Sized + Eq> Eq for Gc<T> {}

impl<T: ?Sized + PartialOrd> PartialOrd for Gc<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (**self).partial_cmp(&**other)
    }
}

impl<T: ?Sized + Ord> Ord for Gc<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(&**other)
    }
}

impl<T: ?Sized + Hash> Hash for Gc<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

thread_local! {
    /// The objects that this thread is in the middle of printing.
    static PRINTING: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

/// Prints `<cycle>` where a value leads back to itself, and `<dead>` for one that has been condemned.
impl<T: ?Sized + fmt::Debug> fmt::Debug for Gc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(value) = Self::try_get(self) else { return f.write_str("<dead>") };
        let address = Self::as_ptr(self).addr();
        let enter = |printing: &RefCell<Vec<_>>| {
            let mut printing = printing.borrow_mut();
            let depth = printing.len();
            (!printing.contains(&address)).then(|| printing.push(address)).map(|()| depth)
        };
        let depth = match PRINTING.try_with(enter) {
            Ok(Some(depth)) => depth,
            Ok(None) => return f.write_str("<cycle>"),
            // The thread is exiting, and cannot tell.
            Err(_) => return f.write_str(".."),
        };
        let mut result = Ok(());
        let outcome = Outcome::of(|| result = value.fmt(f));
        _ = PRINTING.try_with(|printing| printing.borrow_mut().truncate(depth));
        outcome.resume();
        result
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for Gc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&**self, f)
    }
}

impl<T: ?Sized> fmt::Pointer for Gc<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&Self::as_ptr(self), f)
    }
}

impl<T: ?Sized> AsRef<T> for Gc<T> {
    fn as_ref(&self) -> &T {
        self
    }
}

impl<T: ?Sized> Borrow<T> for Gc<T> {
    fn borrow(&self) -> &T {
        self
    }
}

impl<T: Default + Trace + Send + Sync + 'static> Default for Gc<T> {
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Trace + Send + Sync + 'static> From<T> for Gc<T> {
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

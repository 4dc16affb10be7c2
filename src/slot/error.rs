//! `CompareExchangeError`.

use std::error::Error;
use std::fmt;

/// A slot did not hold what was expected, and is unchanged. `P` is the handle's type.
///
/// ```
/// use tallyrc::{Ref, Slot};
///
/// let slot = Slot::new(Ref::new(1));
/// let error = slot.compare_exchange(None, Ref::new(2)).unwrap_err();
/// assert_eq!(error.new.as_deref(), Some(&2));
/// ```
#[non_exhaustive]
pub struct CompareExchangeError<P> {
    /// The value that was to go in.
    pub new: Option<P>,
}

impl<P> fmt::Debug for CompareExchangeError<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CompareExchangeError").finish_non_exhaustive()
    }
}

impl<P> fmt::Display for CompareExchangeError<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the slot did not hold the expected value")
    }
}

impl<P> Error for CompareExchangeError<P> {}

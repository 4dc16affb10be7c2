//! Exchange: shared mutable references.

mod guard;
mod strong;
mod weak;
pub(crate) mod word;

use std::error::Error;
use std::fmt;

pub use guard::{Guard, pin};
pub use strong::Slot;
pub use weak::WeakSlot;

/// Two bits that a [`Slot`] keeps beside its value, for lock-free structures' marks.
///
/// ```
/// use tallyrc::{Slot, Tag};
///
/// let slot = Slot::<u8>::empty();
/// assert!(slot.compare_and_tag((None, Tag::Zero), Tag::One));
/// assert_eq!(slot.load_tagged(), (None, Tag::One));
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug, Default)]
#[repr(u8)]
pub enum Tag {
    /// What the untagged operations write and expect.
    #[default]
    Zero,
    /// The low bit.
    One,
    /// The high bit.
    Two,
    /// Both bits.
    Three,
}

impl Tag {
    #[inline(always)]
    fn of(bits: usize) -> Self {
        match bits {
            0 => Self::Zero,
            1 => Self::One,
            2 => Self::Two,
            _ => Self::Three,
        }
    }
}

/// A slot did not hold what was expected, and is unchanged. `P` is a `Ref` or a `Weak`.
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

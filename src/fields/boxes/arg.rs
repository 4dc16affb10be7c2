//! The values of a record as a box sees them.

use crate::fields::references::FieldRef;
use crate::fields::types::Error;

/// One input of a box, or one item that it passes to [`Context::out`](crate::fields::Context::out).
///
/// ```
/// use tallyrc::fields::{Arg, FieldRef};
///
/// let args: [Arg; 2] = [7.into(), FieldRef::NULL.into()];
/// assert_eq!((args[0].tag(), args[1].field()), (Ok(7), Ok(FieldRef::NULL)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arg {
    /// An integer.
    Tag(i64),
    /// The name of a reference.
    Field(FieldRef),
}

impl Arg {
    /// The tag, or [`Error::SignatureMismatch`].
    #[inline]
    pub fn tag(self) -> Result<i64, Error> {
        match self {
            Self::Tag(tag) => Ok(tag),
            Self::Field(_) => Err(Error::SignatureMismatch),
        }
    }

    /// The reference, or [`Error::SignatureMismatch`].
    #[inline]
    pub fn field(self) -> Result<FieldRef, Error> {
        match self {
            Self::Field(reference) => Ok(reference),
            Self::Tag(_) => Err(Error::SignatureMismatch),
        }
    }
}

impl From<i64> for Arg {
    #[inline]
    fn from(tag: i64) -> Self {
        Self::Tag(tag)
    }
}

impl From<FieldRef> for Arg {
    #[inline]
    fn from(reference: FieldRef) -> Self {
        Self::Field(reference)
    }
}

//! Records as the host sees them, and arguments as a box sees them.

use std::fmt;
use std::ops::{Deref, DerefMut};

use super::list::List;
use super::{Error, Field, FieldRef};

/// One item of a [`Record`].
///
/// ```
/// use tallyrc::fields::Value;
///
/// assert_eq!(Value::from(7).tag(), Ok(7));
/// assert!(Value::from(7).field().is_err());
/// ```
#[derive(Clone, Debug)]
#[repr(u64)]
pub enum Value {
    /// An integer, which travels by value.
    Tag(i64),
    /// A counted reference to data.
    Field(Field),
}

impl Value {
    /// The tag, or [`Error::SignatureMismatch`].
    #[inline]
    pub fn tag(&self) -> Result<i64, Error> {
        if let Self::Tag(tag) = self { Ok(*tag) } else { Err(Error::SignatureMismatch) }
    }

    /// The field, or [`Error::SignatureMismatch`].
    #[inline]
    pub fn field(&self) -> Result<&Field, Error> {
        if let Self::Field(field) = self { Ok(field) } else { Err(Error::SignatureMismatch) }
    }
}

impl From<i64> for Value {
    #[inline]
    fn from(tag: i64) -> Self {
        Self::Tag(tag)
    }
}

impl From<Field> for Value {
    #[inline]
    fn from(field: Field) -> Self {
        Self::Field(field)
    }
}

/// One input of a box, or one item that it passes to [`Context::out`](super::Context::out).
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

/// Tags and fields in the order of a [`Signature`](super::Signature). It derefs to a slice.
///
/// Cloning shares the fields. A record is two words; two or more values go in the recycle bins.
///
/// ```
/// use tallyrc::fields::{Record, Runtime, TypeId};
///
/// let field = Runtime::new().new_bytes(b"x", TypeId::BYTES_UNALIGNED)?;
/// let record = Record::from([7.into(), field.into()]);
/// let copy = record.clone();
/// assert_eq!(copy[1].field()?.data(), record[1].field()?.data());
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
pub struct Record(pub(super) List);

impl Record {
    /// The record with no values.
    #[inline]
    pub const fn new() -> Self {
        Self(List::new())
    }

    /// Appends a value.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], and the value is dropped. The conversions that build a record
    /// panic instead.
    #[inline]
    pub fn push(&mut self, value: impl Into<Value>) -> Result<(), Error> {
        self.0.push(value.into())
    }

    /// Removes and returns the last value.
    #[inline]
    pub fn pop(&mut self) -> Option<Value> {
        self.0.pop()
    }
}

impl Default for Record {
    fn default() -> Self {
        Self::new()
    }
}

impl Clone for Record {
    #[inline]
    fn clone(&self) -> Self {
        self.iter().cloned().collect()
    }
}

impl Deref for Record {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        &self.0
    }
}

impl DerefMut for Record {
    #[inline]
    fn deref_mut(&mut self) -> &mut [Value] {
        &mut self.0
    }
}

impl FromIterator<Value> for Record {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        let mut values = values.into_iter();
        let list = List::with_capacity(values.size_hint().0);
        let filled =
            list.and_then(|mut list| values.try_for_each(|value| list.push(value)).map(|()| list));
        Self(filled.expect("no memory for a record"))
    }
}

impl<const N: usize> From<[Value; N]> for Record {
    #[inline]
    fn from(values: [Value; N]) -> Self {
        values.into_iter().collect()
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

//! Borrowed contents of a byte field, for box code.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::entry::Use;
use super::floating::{Floating, Front};
use super::kept::FieldRef;
use super::pin::Pinned;
use crate::fields::storage::Field;
use crate::fields::types::Error;

/// The contents of a byte field, from [`Context::read`](crate::fields::Context::read).
///
/// While it lives, changing the field through the same reference, or ending or keeping that reference
/// if it floats, gives [`Error::Busy`].
///
/// ```
/// # use tallyrc::fields::*;
/// Runtime::new().with_context(LanguageId::COMMON, |cx| {
///     let field = cx.new_bytes(b"abc", TypeId::BYTES_UNALIGNED)?;
///     let bytes = cx.read(field)?;
///     assert_eq!(cx.release(field), Err(Error::Busy));
///     assert_eq!(*bytes, *b"abc");
///     Ok(())
/// })?;
/// # Ok::<(), Error>(())
/// ```
#[repr(C)]
pub struct Bytes<'a> {
    _pinned: Pinned<'a>,
    bytes: NonNull<[u8]>,
}

impl<'a> Bytes<'a> {
    pub(crate) fn open(list: &'a Floating, reference: FieldRef) -> Result<Self, Error> {
        let pinned = list.pin(reference, Use::Shared)?;
        Ok(Self { bytes: pinned.bytes()?.into(), _pinned: pinned })
    }

    #[inline(always)]
    pub(crate) fn open_front(front: Front<'a>) -> Option<Self> {
        let pinned = front.pin(Use::Shared);
        Some(Self { bytes: pinned.contents(), _pinned: pinned })
    }
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the pin keeps the reference's count, and bars writing through that reference.
        unsafe { self.bytes.as_ref() }
    }
}

/// The contents of an unshared byte field, from [`Context::write`](crate::fields::Context::write).
///
/// While it lives, every call that would read, share or move the field gives [`Error::Busy`].
///
/// ```
/// # use tallyrc::fields::*;
/// Runtime::new().with_context(LanguageId::COMMON, |cx| {
///     let field = cx.new_field(3, TypeId::BYTES_UNALIGNED)?;
///     cx.write(field)?.copy_from_slice(b"abc");
///     assert_eq!(*cx.read(field)?, *b"abc");
///     Ok(())
/// })?;
/// # Ok::<(), Error>(())
/// ```
pub struct BytesMut<'a>(Bytes<'a>);

impl<'a> BytesMut<'a> {
    pub(crate) fn open(list: &'a Floating, reference: FieldRef) -> Result<Self, Error> {
        let mut pinned = list.pin(reference, Use::Exclusive)?;
        Ok(Self(Bytes { bytes: pinned.get_mut().bytes_mut()?.into(), _pinned: pinned }))
    }

    /// `None` if the field is shared.
    #[inline(always)]
    pub(crate) fn open_front(front: Front<'a>) -> Option<Self> {
        let pinned = front.look(Field::is_unique).then(|| front.pin(Use::Exclusive))?;
        Some(Self(Bytes { bytes: pinned.contents(), _pinned: pinned }))
    }
}

impl Deref for BytesMut<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for BytesMut<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: the reference's count was the only one, and the exclusive pin lets nobody add to it.
        unsafe { self.0.bytes.as_mut() }
    }
}

impl fmt::Debug for Bytes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl fmt::Debug for BytesMut<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

//! The names of references, and what any thread can do with a kept one.

use super::entry::{GENERATION, KEPT, PINS, Use};
use super::pin::{Pinned, is_kept, vacate_kept};
use super::pool;
use crate::fields::storage::Field;
use crate::fields::types::Error;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};

/// The name of one reference to a field (S-Net's `fieldref_t`).
///
/// It is only an integer, and is checked on every use: one that is null, forged or already
/// released gives [`Error::InvalidRef`]. No value is ever issued twice.
///
/// A *floating* reference is valid only in the activation that received or made it. A *kept* one,
/// from [`Context::copyref`](crate::fields::Context::copyref) or [`keep`](Self::keep), is valid on every
/// thread until it is released. The methods here are for kept references outside any box, and are
/// lock-free.
///
/// ```
/// use tallyrc::fields::{Error, FieldRef, Runtime, TypeId};
///
/// let bits = FieldRef::keep(Runtime::new().new_bytes(b"abc", TypeId::BYTES_UNALIGNED)?)?.to_bits();
/// assert_eq!(FieldRef::from_bits(bits).take()?.bytes()?, b"abc");
/// assert_eq!(FieldRef::from_bits(bits).take().unwrap_err(), Error::InvalidRef);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct FieldRef(u64);

impl FieldRef {
    /// The reference that is never valid. Its bits are 0.
    pub const NULL: Self = Self(0);

    /// The reference with these bits, valid or not.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The bits of the reference.
    #[inline]
    pub const fn to_bits(self) -> u64 {
        self.0
    }

    /// Turns `field` into a kept reference.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], and the field is dropped.
    #[inline(never)]
    pub fn keep(field: Field) -> Result<Self, Error> {
        let entry = pool::take().ok_or(Error::OutOfMemory)?;
        let name = Self(entry.fill(field));
        entry.keep();
        Ok(name)
    }

    /// Another reference to the field of a kept reference.
    pub fn share(self) -> Result<Field, Error> {
        Pinned::kept(self.0, Use::Shared)?.try_clone()
    }

    /// Ends a kept reference, and returns its field.
    pub fn take(self) -> Result<Field, Error> {
        let pinned = Pinned::kept(self.0, Use::Shared)?;
        let (entry, ended) = (pinned.entry, self.0 & GENERATION);
        let alone = ended | KEPT | Use::Shared as u64;
        // Acquire: pairs with `unpin_kept`, so that earlier pins are done with the field.
        if entry.state.compare_exchange(alone, ended, Acquire, Relaxed).is_ok() {
            std::mem::forget(pinned);
            // SAFETY: the exchange took off `KEPT` and the only pin.
            return Ok(unsafe { vacate_kept(entry) });
        }
        let field = pinned.try_clone()?;
        drop(pinned);
        self.release().map(|()| field)
    }

    /// Ends a kept reference. If another thread is using it, the count goes when that use ends.
    pub fn release(self) -> Result<(), Error> {
        let entry = pool::get(self.0).ok_or(Error::InvalidRef)?;
        // Acquire: pairs with `Entry::keep` and `unpin_kept`. Release: pairs with `unpin_kept`.
        let before = (entry.state)
            .fetch_update(AcqRel, Relaxed, |state| is_kept(state, self.0).then_some(state & !KEPT));
        if before.map_err(|_| Error::InvalidRef)? & PINS == 0 {
            // SAFETY: the exchange took off `KEPT`, and there was no pin.
            drop(unsafe { vacate_kept(entry) });
        }
        Ok(())
    }
}

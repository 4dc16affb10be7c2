//! Pins: the use of a reference's field, which keeps its count in place.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use super::entry::{Entry, FLOATING, GENERATION, KEPT, Use};
use super::pool;
use crate::fields::storage::Field;
use crate::fields::types::Error;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};

/// Whether `state` is that of the kept reference `name`.
#[inline]
pub(super) fn is_kept(state: u64, name: u64) -> bool {
    state & (GENERATION | KEPT) == name & GENERATION | KEPT
}

/// Ends a kept reference's hold on its entry.
///
/// # Safety
///
/// The caller has just left the entry with neither `KEPT` nor pins, and acquired it in doing so.
#[inline(never)]
pub(super) unsafe fn vacate_kept(entry: &'static Entry) -> Field {
    // SAFETY: nobody else can pin the entry now, so the caller holds it.
    let field = unsafe { entry.vacate() };
    pool::give(entry);
    field
}

/// One pin. That of a floating reference borrows its activation.
#[repr(C)]
pub(crate) struct Pinned<'a> {
    /// First, so that in a `Result` the error overlaps this and the compiler splits no pointer.
    field: ManuallyDrop<Field>,
    pub(super) entry: &'static Entry,
    kind: Use,
    activation: PhantomData<*const &'a ()>,
}

impl Pinned<'_> {
    /// # Safety
    ///
    /// The caller has added `kind` to the entry's state, and hands that over. If the entry floats,
    /// its activation outlives the result.
    #[inline(always)]
    pub(super) unsafe fn new(entry: &'static Entry, kind: Use) -> Self {
        // SAFETY: the entry is pinned.
        Self { entry, kind, field: unsafe { entry.field() }, activation: PhantomData }
    }

    /// Pins the kept reference `name`, if there is one.
    pub(super) fn kept(name: u64, kind: Use) -> Result<Self, Error> {
        let entry = pool::get(name).ok_or(Error::InvalidRef)?;
        // Acquire: pairs with `Entry::keep` and `unpin_kept`.
        let pinned = entry.state.fetch_update(Acquire, Relaxed, |state| {
            (is_kept(state, name) && kind.is_admitted_by(state)).then(|| state + kind as u64)
        });
        match pinned {
            // SAFETY: the pin has just been added.
            Ok(_) => Ok(unsafe { Self::new(entry, kind) }),
            Err(state) if is_kept(state, name) => Err(Error::Busy),
            Err(_) => Err(Error::InvalidRef),
        }
    }

    /// The field of an exclusive pin. It must not be replaced.
    #[inline(always)]
    pub(crate) fn get_mut(&mut self) -> &mut Field {
        debug_assert_eq!(self.kind, Use::Exclusive);
        &mut self.field
    }
}

impl Deref for Pinned<'_> {
    type Target = Field;

    #[inline(always)]
    fn deref(&self) -> &Field {
        &self.field
    }
}

impl Drop for Pinned<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn unpin_kept(entry: &'static Entry, kind: Use) {
            // Release: pairs with whoever pins, releases or unpins next. Acquire: with those before.
            let state = entry.state.fetch_sub(kind as u64, AcqRel) - kind as u64;
            if state & !GENERATION == 0 {
                // SAFETY: it was released, and this was its last pin.
                drop(unsafe { vacate_kept(entry) });
            }
        }
        // A pinned entry stays floating, or stays not.
        match self.entry.state.load(Relaxed) {
            state if state & FLOATING != 0 => {
                self.entry.state.store(state - self.kind as u64, Relaxed)
            }
            _ => unpin_kept(self.entry, self.kind),
        }
    }
}

//! The field table as one activation sees it: its floating references, and everyone's kept ones.
//!
//! The activation holds a list of entries. A box mostly works on the reference that it got or made
//! last, so a name is first compared with the newest entry's, which needs no look at the table.
//! That entry also stays on the list when it is vacated; all the others float.

use std::cell::Cell;
use std::mem::{self, ManuallyDrop};
use std::ptr;

use super::entry::{Entry, FLOATING, Use};
use super::kept::FieldRef;
use super::pin::Pinned;
use super::pool;
use crate::fields::storage::Field;
use crate::fields::types::Error;
use crate::sync::Ordering::Relaxed;

/// One activation's list. Its owner must [`clear`](Self::clear) it.
pub(crate) struct Floating {
    newest: Cell<Option<&'static Entry>>,
}

impl Floating {
    /// # Safety
    ///
    /// From its first use the list stays at one address, and it is cleared before it leaves that.
    #[inline(always)]
    pub(crate) unsafe fn new() -> Self {
        Self { newest: Cell::new(None) }
    }

    /// An entry shows this only from `float` to `unlink`, so a list that finds it has stored it.
    #[inline(always)]
    fn owner(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Makes `field` float here, or gives it back if memory is short.
    #[inline(always)]
    pub(crate) fn float(&self, field: Field) -> Result<FieldRef, Field> {
        if let Some(vacant) = self.newest.get().filter(|newest| newest.state.load(Relaxed) == 0) {
            self.unlink(vacant);
            pool::give(vacant);
        }
        let older = self.newest.get();
        let Some(entry) = pool::take() else { return Err(field) };
        let name = FieldRef::from_bits(entry.name());
        entry.fill(field);
        entry.owner.store(self.owner(), Relaxed);
        entry.older.set(older);
        older.inspect(|older| older.newer.set(Some(entry)));
        self.newest.set(Some(entry));
        Ok(name)
    }

    #[inline(always)]
    fn unlink(&self, entry: &'static Entry) {
        let older = entry.older.get();
        if self.newest.get().is_some_and(|newest| ptr::eq(newest, entry)) {
            self.newest.set(older);
        } else if let Some(newer) = entry.newer.get() {
            newer.older.set(older);
            older.inspect(|older| older.newer.set(Some(newer)));
        }
        entry.owner.store(0, Relaxed);
    }

    /// The newest entry, if it floats under this name with no pin.
    #[inline(always)]
    fn newest(&self, reference: FieldRef) -> Option<&'static Entry> {
        (self.newest.get())
            .filter(|it| it.name() == reference.to_bits() && it.state.load(Relaxed) == FLOATING)
    }

    /// The entry and its state, if the reference floats here.
    #[inline]
    fn find(&self, reference: FieldRef) -> Option<(&'static Entry, u64)> {
        let entry = pool::get(reference.to_bits())?;
        let is_ours =
            entry.owner.load(Relaxed) == self.owner() && entry.name() == reference.to_bits();
        is_ours.then(|| (entry, entry.state.load(Relaxed))).filter(|&(_, state)| state != 0)
    }

    /// The entry if the reference floats here, or [`Error::Busy`] if it does and is pinned.
    #[inline(always)]
    fn find_idle(&self, reference: FieldRef) -> Result<Option<&'static Entry>, Error> {
        if let Some(newest) = self.newest(reference) {
            return Ok(Some(newest));
        }
        match self.find(reference) {
            Some((entry, FLOATING)) => Ok(Some(entry)),
            Some(_) => Err(Error::Busy),
            None => Ok(None),
        }
    }

    /// Whether the reference floats here, or [`Error::Busy`] if it does and is pinned.
    #[inline(always)]
    pub(crate) fn has(&self, reference: FieldRef) -> Result<bool, Error> {
        Ok(self.find_idle(reference)?.is_some())
    }

    /// The field of the newest reference, if that is `reference` and it has no pin.
    ///
    /// # Safety
    ///
    /// The list is not changed, and no outside code runs, while the result is in use.
    #[inline(always)]
    pub(crate) unsafe fn peek_newest(&self, reference: FieldRef) -> Option<ManuallyDrop<Field>> {
        // SAFETY: the entry floats here.
        self.newest(reference).map(|entry| unsafe { entry.field() })
    }

    /// [`pin`](Self::pin), if `reference` is the newest, has no pin, and has a field that `suits`.
    /// That must not use the list.
    #[inline(always)]
    pub(super) fn pin_newest(
        &self,
        reference: FieldRef,
        kind: Use,
        suits: impl FnOnce(&Field) -> bool,
    ) -> Option<Pinned<'_>> {
        // SAFETY: the entry floats here.
        let entry = self.newest(reference).filter(|entry| suits(&*unsafe { entry.field() }))?;
        entry.state.store(FLOATING + kind as u64, Relaxed);
        // SAFETY: the pin has just been added, and borrows the list.
        Some(unsafe { Pinned::new(entry, kind) })
    }

    /// Pins a reference that floats here or is kept.
    #[inline]
    pub(crate) fn pin(&self, reference: FieldRef, kind: Use) -> Result<Pinned<'_>, Error> {
        let Some((entry, state)) = self.find(reference) else {
            return Pinned::kept(reference.to_bits(), kind);
        };
        if !kind.is_admitted_by(state) {
            return Err(Error::Busy);
        }
        entry.state.store(state + kind as u64, Relaxed);
        // SAFETY: the pin has just been added, and borrows the list.
        Ok(unsafe { Pinned::new(entry, kind) })
    }

    /// [`take`](Self::take), if `reference` is the newest and has no pin.
    #[inline(always)]
    pub(crate) fn take_newest(&self, reference: FieldRef) -> Option<Field> {
        // SAFETY: the entry floats here, with no pin.
        self.newest(reference).map(|entry| unsafe { entry.vacate() })
    }

    /// Ends the reference and returns its field, if it floats here.
    #[inline(never)]
    pub(crate) fn take(&self, reference: FieldRef) -> Result<Option<Field>, Error> {
        Ok(self.find_idle(reference)?.map(|entry| {
            self.unlink(entry);
            // SAFETY: the entry floated here, with no pin.
            let field = unsafe { entry.vacate() };
            pool::give(entry);
            field
        }))
    }

    /// Makes the reference a kept one of the same name, if it floats here. Returns whether it did.
    pub(crate) fn keep(&self, reference: FieldRef) -> Result<bool, Error> {
        let Some(entry) = self.find_idle(reference)? else { return Ok(false) };
        self.unlink(entry);
        entry.keep();
        Ok(true)
    }

    /// Releases what floats, newest first, and all of it even if a destructor panics. Pins borrow
    /// the list, so any that are left were forgotten.
    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        struct Rest<'a>(&'a mut Floating);
        impl Drop for Rest<'_> {
            // A release never panics on a thread that is unwinding (invariant 12).
            #[inline(never)]
            fn drop(&mut self) {
                self.0.clear();
            }
        }
        while let Some(entry) = self.newest.get() {
            self.unlink(entry);
            // SAFETY: the entry floated here, and the list is not borrowed.
            let field = (entry.state.load(Relaxed) != 0).then(|| unsafe { entry.vacate() });
            pool::give(entry);
            let rest = Rest(self);
            drop(field);
            mem::forget(rest);
        }
    }
}

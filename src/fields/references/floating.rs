//! The field table as one activation sees it: its floating references, and everyone's kept ones.
//!
//! The activation holds the entries that float in it. One of them, for a byte field, is its *front*
//! entry, which is found with no look at the table and stays for reuse when it is vacated. The
//! others are on a list.

use std::cell::Cell;
use std::ptr;

use super::entry::{Entry, FLOATING, Use};
use super::kept::FieldRef;
use super::pin::Pinned;
use super::pool;
use crate::fields::storage::Field;
use crate::fields::types::{Error, Storage};
use crate::local::unwind::Outcome;
use crate::sync::Ordering::Relaxed;

/// One activation's entries.
pub(crate) struct Floating {
    front: Cell<Option<&'static Entry>>,
    newest: Cell<Option<&'static Entry>>,
    has_front: bool,
}

impl Floating {
    /// Unless it `has_front`, [`front`](Self::front) never finds anything.
    ///
    /// # Safety
    ///
    /// From its first use it stays at one address, where [`clear`](Self::clear) empties it.
    #[inline(always)]
    pub(crate) unsafe fn new(has_front: bool) -> Self {
        Self { front: Cell::new(None), newest: Cell::new(None), has_front }
    }

    /// [`float`](Self::float) for the first field, if that takes no call. `self` may still move.
    #[inline(always)]
    pub(crate) fn start_with(&mut self, field: Field) -> Result<FieldRef, Field> {
        if field.storage() == Storage::Bytes {
            if let Some(entry) = pool::try_take() {
                *self.front.get_mut() = Some(entry);
                return Ok(FieldRef::from_bits(entry.fill(field)));
            }
        }
        Err(field)
    }

    /// An entry shows this only while it is on the list, so whoever finds it there has stored it.
    #[inline(always)]
    fn owner(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Makes `field` float here, or gives it back if memory is short.
    #[inline(always)]
    pub(crate) fn float(&self, field: Field) -> Result<FieldRef, Field> {
        let front = (field.storage() == Storage::Bytes).then(|| self.free_front(pool::take));
        match front.flatten().or_else(|| self.add_to_list()) {
            Some(entry) => Ok(FieldRef::from_bits(entry.fill(field))),
            None => Err(field),
        }
    }

    /// The front entry, vacant and with a new name, if it is free.
    #[inline(always)]
    fn free_front(&self, take: fn() -> Option<&'static Entry>) -> Option<&'static Entry> {
        match self.front.get() {
            Some(front) => Some(front).filter(|it| it.state.load(Relaxed) == 0 && it.rename()),
            None if self.has_front => take().inspect(|&entry| self.front.set(Some(entry))),
            None => None,
        }
    }

    /// Makes what `make` returns float as the front, if that is free and takes no call.
    ///
    /// # Safety
    ///
    /// `make` makes a byte field, and does not use `self`.
    #[inline(always)]
    pub(crate) unsafe fn fill_front(
        &self,
        make: impl FnOnce() -> Option<Field>,
    ) -> Option<Front<'_>> {
        let front = self.free_front(pool::try_take)?;
        front.fill(make()?);
        Some(Front(front))
    }

    #[inline(never)]
    fn add_to_list(&self) -> Option<&'static Entry> {
        let entry = pool::take()?;
        let older = self.newest.replace(Some(entry));
        entry.owner.store(self.owner(), Relaxed);
        entry.older.set(older);
        entry.newer.set(None);
        older.inspect(|older| older.newer.set(Some(entry)));
        Some(entry)
    }

    /// Stops holding one of this activation's entries.
    #[inline]
    fn remove(&self, entry: &'static Entry) {
        if self.front.get().is_some_and(|front| ptr::eq(front, entry)) {
            return self.front.set(None);
        }
        let (older, newer) = (entry.older.get(), entry.newer.get());
        older.inspect(|older| older.newer.set(newer));
        match newer {
            Some(newer) => newer.older.set(older),
            None => self.newest.set(older),
        }
        entry.owner.store(0, Relaxed);
    }

    /// The front entry, if it floats under this name with no pin.
    #[inline(always)]
    pub(crate) fn front(&self, reference: FieldRef) -> Option<Front<'_>> {
        let entry = self.front.get().filter(|entry| entry.name() == reference.to_bits())?;
        (entry.state.load(Relaxed) == FLOATING).then_some(Front(entry))
    }

    /// The entry and its state, if the reference floats here.
    #[inline]
    fn find(&self, reference: FieldRef) -> Option<(&'static Entry, u64)> {
        let is_named = |entry: &&Entry| entry.name() == reference.to_bits();
        let entry = self.front.get().filter(is_named).or_else(|| {
            let entry = pool::get(reference.to_bits());
            entry.filter(|entry| entry.owner.load(Relaxed) == self.owner()).filter(is_named)
        })?;
        Some((entry, entry.state.load(Relaxed))).filter(|&(_, state)| state != 0)
    }

    /// The entry if the reference floats here, or [`Error::Busy`] if it does and is pinned.
    #[inline]
    fn find_idle(&self, reference: FieldRef) -> Result<Option<&'static Entry>, Error> {
        match self.find(reference) {
            Some((entry, FLOATING)) => Ok(Some(entry)),
            Some(_) => Err(Error::Busy),
            None => Ok(None),
        }
    }

    /// Whether the reference floats here, or [`Error::Busy`] if it does and is pinned.
    #[inline]
    pub(crate) fn has(&self, reference: FieldRef) -> Result<bool, Error> {
        Ok(self.find_idle(reference)?.is_some())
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
        // SAFETY: the pin has just been added, and borrows the activation.
        Ok(unsafe { Pinned::new(entry, kind) })
    }

    /// Ends the reference and returns its field, if it floats here.
    #[inline(never)]
    pub(crate) fn take(&self, reference: FieldRef) -> Result<Option<Field>, Error> {
        // SAFETY: the entry floats here, with no pin.
        Ok(self.find_idle(reference)?.map(|entry| unsafe { self.end(entry) }))
    }

    /// # Safety
    ///
    /// The entry floats here, and no pin will use it again.
    #[inline]
    unsafe fn end(&self, entry: &'static Entry) -> Field {
        self.remove(entry);
        // SAFETY: the caller's promise.
        let field = unsafe { entry.vacate() };
        pool::give(entry);
        field
    }

    /// Makes the reference a kept one of the same name, if it floats here. Returns whether it did.
    pub(crate) fn keep(&self, reference: FieldRef) -> Result<bool, Error> {
        let Some(entry) = self.find_idle(reference)? else { return Ok(false) };
        self.remove(entry);
        entry.keep();
        Ok(true)
    }

    /// Releases what floats, and returns a destructor's panic. The list goes newest first. Pins
    /// borrow the activation, so any that are left were forgotten.
    #[inline]
    pub(crate) fn clear(&mut self) -> Outcome {
        let mut outcome = Outcome::FINE;
        while let Some(entry) = self.newest.get().or(self.front.get()) {
            // SAFETY: the entry floats here unless it is vacant, and no pin is left.
            let field = (entry.state.load(Relaxed) != 0).then(|| unsafe { entry.vacate() });
            self.remove(entry);
            pool::give(entry);
            outcome = outcome.and(Outcome::of(|| drop(field)));
        }
        outcome
    }

    /// [`clear`](Self::clear), if the list is empty, and so there is no destructor. Returns whether
    /// it was.
    ///
    /// # Safety
    ///
    /// If so, `self` is not used again.
    #[inline(always)]
    pub(crate) unsafe fn try_clear(&mut self) -> bool {
        if self.newest.get().is_some() {
            return false;
        }
        match self.front.get() {
            // SAFETY: the entry floats here with a byte field, and no pin is left.
            Some(front) if front.state.load(Relaxed) != 0 => unsafe {
                let field = front.vacate();
                pool::give(front);
                field.release_bytes();
            },
            Some(front) => pool::give(front),
            None => {}
        }
        true
    }
}

/// The front entry, just seen to float with no pin. Use it before anything else can use the
/// activation. Its field is of a byte type, so no call on that runs outside code.
#[derive(Clone, Copy)]
pub(crate) struct Front<'a>(&'a Entry);

impl<'a> Front<'a> {
    #[inline(always)]
    pub(crate) fn name(self) -> FieldRef {
        FieldRef::from_bits(self.0.name())
    }

    #[inline(always)]
    pub(crate) fn look<R>(&self, look: impl FnOnce(&Field) -> R) -> R {
        // SAFETY: the entry floats here.
        look(&*unsafe { self.0.field() })
    }

    #[inline(always)]
    pub(crate) fn share(self) -> Field {
        // SAFETY: it is a byte field, and only its activation uses a floating entry.
        self.look(|field| unsafe { field.clone_bytes() })
    }

    /// # Safety
    ///
    /// No copy of `self` is used again.
    #[inline(always)]
    pub(crate) unsafe fn take(self) -> Field {
        // SAFETY: the entry floats here, with no pin.
        unsafe { self.0.vacate() }
    }

    #[inline(always)]
    pub(super) fn pin(self, kind: Use) -> Pinned<'a> {
        self.0.state.store(FLOATING + kind as u64, Relaxed);
        // SAFETY: entries are never freed. The pin has just been added, and borrows the activation.
        unsafe { Pinned::new(&*ptr::from_ref(self.0), kind) }
    }
}

//! The references that one activation can name: its inputs, and entries of the field table.
//!
//! Most inputs are read or passed on within nanoseconds, and giving each a table entry and a place
//! on the clean-up list would cost more than the box. So the inputs of a short record stay with the
//! activation, under names that the table never issues. They are its oldest references, and are
//! released after its clean-up list has run.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::NonNull;

use super::block::Block;
use super::table::{self, Entry, Scope};
use super::{Error, Field, FieldRef, Storage};
use crate::sync::{AtomicU64, Ordering, global, per_thread};

/// The most values in a short record.
pub(super) const SHORT: usize = 3;

/// A thread takes names from the shared supply this many at a time.
const NAMES_PER_THREAD: u64 = 1 << 20;
const NAMES_PER_ACTIVATION: u64 = SHORT.next_power_of_two() as u64;

global! {
    static UNCLAIMED_NAMES: AtomicU64 = AtomicU64::new(table::FIRST_UNUSED_NAME);
}

per_thread! {
    static NEXT_NAME: Cell<u64> = Cell::new(0);
}

/// The first of some consecutive names that have never been used.
#[inline(always)]
fn fresh_names() -> u64 {
    let mut first = NEXT_NAME.with(Cell::get);
    if first % NAMES_PER_THREAD == 0 {
        crate::sync::cold_path();
        first = UNCLAIMED_NAMES.fetch_add(NAMES_PER_THREAD, Ordering::Relaxed);
    }
    NEXT_NAME.with(|next| next.set(first + NAMES_PER_ACTIVATION));
    first
}

#[derive(Default)]
pub(super) struct Input {
    /// Owns a count while the input floats.
    field: Cell<Option<NonNull<Block>>>,
    /// While it floats, its pins as the table counts them. Afterwards the kept reference that its
    /// name stands for, or null.
    word: Cell<u64>,
}

impl Input {
    /// Whether it floats with no view open, and can be shared without calling a manager.
    #[inline(always)]
    pub(super) fn is_plain(&self) -> bool {
        self.word.get() == 0 && self.borrow().is_some_and(|field| field.storage() != Storage::Lma)
    }

    #[inline(always)]
    fn borrow(&self) -> Option<ManuallyDrop<Field>> {
        // SAFETY: the input owns a count, and this handle is not dropped.
        self.field.get().map(|block| ManuallyDrop::new(unsafe { Field::from_raw(block) }))
    }

    /// The field, if it floats with no view open.
    #[inline(always)]
    pub(super) fn take(&self) -> Option<Field> {
        if self.word.get() == 0 {
            // SAFETY: the input's count moves to the handle, and no pin borrows it.
            self.field.take().map(|block| unsafe { Field::from_raw(block) })
        } else {
            None
        }
    }
}

/// Input `n` has the name `first + n`.
#[derive(Default)]
pub(super) struct Inputs {
    first: Cell<u64>,
    inputs: [Input; SHORT],
}

impl Inputs {
    /// No inputs yet, and names for them.
    #[inline(always)]
    pub(super) fn named() -> Self {
        Self { first: Cell::new(fresh_names()), inputs: Default::default() }
    }

    /// Makes `field` the input at `position`, which is still empty.
    #[inline(always)]
    pub(super) fn put(&self, position: usize, field: Field) -> FieldRef {
        self.inputs[position].field.set(Some(field.into_raw()));
        FieldRef::from_bits(self.first.get() + position as u64)
    }

    #[inline(always)]
    pub(super) fn get(&self, reference: FieldRef) -> Option<&Input> {
        self.inputs.get(usize::try_from(reference.to_bits().wrapping_sub(self.first.get())).ok()?)
    }
}

impl Drop for Inputs {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the input owns a count, and views cannot outlive the inputs.
        let own = |input: &Input| input.field.get().map(|block| unsafe { Field::from_raw(block) });
        // Locals are dropped last first, and all of them even if one panics.
        let [first, second, third] = &self.inputs;
        let (_first, _second, _third) = (own(first), own(second), own(third));
    }
}

#[derive(Clone, Copy)]
pub(super) struct References<'a> {
    pub(super) inputs: &'a Inputs,
    pub(super) scope: Scope<'a>,
}

impl<'a> References<'a> {
    /// The table's name for a reference that is not a floating input.
    #[inline]
    pub(super) fn in_table(self, reference: FieldRef) -> FieldRef {
        match self.inputs.get(reference) {
            Some(input) if input.field.get().is_none() => FieldRef::from_bits(input.word.get()),
            _ => reference,
        }
    }

    /// Whether the reference floats here, or [`Error::Busy`] if it does and has a view open.
    pub(super) fn floats(self, reference: FieldRef) -> Result<bool, Error> {
        match self.inputs.get(reference).filter(|input| input.field.get().is_some()) {
            Some(input) if input.word.get() != 0 => Err(Error::Busy),
            Some(_) => Ok(true),
            None => self
                .scope
                .floating(reference)
                .map_or(Ok(false), |floating| floating.check_idle().map(|()| true)),
        }
    }

    /// Ends the reference and returns its field, if it floats here with no view open.
    #[inline(always)]
    pub(super) fn take_floating(self, reference: FieldRef) -> Option<Field> {
        match self.inputs.get(reference) {
            Some(input) => input.take(),
            None => self.scope.take_floating(reference),
        }
    }

    /// Ends a reference that `take_floating` would not, with one of `FieldRef`'s own methods.
    pub(super) fn end_kept<R>(
        self,
        reference: FieldRef,
        end: fn(FieldRef) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.floats(reference)?;
        end(self.in_table(reference))
    }

    /// `copyref`.
    pub(super) fn keep(self, reference: FieldRef) -> Result<FieldRef, Error> {
        if !self.floats(reference)? {
            return FieldRef::keep(self.in_table(reference).share()?);
        }
        if let Some(floating) = self.scope.floating(reference) {
            floating.keep();
            return Ok(reference);
        }
        let input = self.inputs.get(reference).ok_or(Error::InvalidRef)?;
        let kept = table::keep_with(|| input.take())?;
        input.word.set(kept.to_bits());
        Ok(kept)
    }

    #[inline(always)]
    pub(super) fn pin(self, reference: FieldRef) -> Result<Pinned<'a>, Error> {
        self.pin_as(reference, table::SHARED_PIN)
    }

    #[inline(always)]
    pub(super) fn pin_exclusive(self, reference: FieldRef) -> Result<Pinned<'a>, Error> {
        self.pin_as(reference, table::EXCLUSIVE_PIN)
    }

    #[inline(always)]
    fn pin_as(self, reference: FieldRef, amount: u64) -> Result<Pinned<'a>, Error> {
        if let Some(input) = self.inputs.get(reference) {
            if let Some(field) = input.borrow() {
                if !table::admits(input.word.get(), amount) {
                    return Err(Error::Busy);
                }
                input.word.set(input.word.get() + amount);
                return Ok(Pinned { place: Place::Input(input), amount, field });
            }
        }
        self.scope
            .pin(self.in_table(reference), amount)
            .map(|entry| Pinned::of_entry(entry, amount))
    }
}

enum Place<'a> {
    Input(&'a Input),
    Table(&'static Entry),
}

/// The use of a reference's field, which keeps its count in place.
pub(super) struct Pinned<'a> {
    place: Place<'a>,
    amount: u64,
    field: ManuallyDrop<Field>,
}

impl Pinned<'_> {
    /// Takes over a pin of `amount` that the caller has put on `entry`.
    #[inline(always)]
    pub(super) fn of_entry(entry: &'static Entry, amount: u64) -> Self {
        Self { place: Place::Table(entry), amount, field: entry.field() }
    }

    /// The field of an exclusive pin. It must not be replaced.
    #[inline(always)]
    pub(super) fn get_mut(&mut self) -> &mut Field {
        debug_assert_eq!(self.amount, table::EXCLUSIVE_PIN);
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
        match self.place {
            Place::Input(input) => input.word.set(input.word.get() - self.amount),
            Place::Table(entry) => entry.unpin(self.amount),
        }
    }
}

//! One entry of the field table.
//!
//! A name is an entry's index, in the low 26 bits, and a generation. The state word is
//!
//! | Bits | Meaning |
//! |---|---|
//! | 26-63 | The generation of a kept reference; otherwise 0. |
//! | 25 | `FLOATING`: only the activation that holds the entry uses it, with plain loads and stores. |
//! | 24 | `KEPT`: any thread may use the entry, and changes it by read-modify-write. |
//! | 23 | `EXCLUSIVE`: the one pin may change the field. |
//! | 0-22 | Pins: calls and views that are using the field. |
//!
//! With neither `FLOATING` nor `KEPT` the entry is vacant, or was released while pinned and is
//! vacated by its last pin. So a call that races a release either fails or keeps the field alive.
//!
//! An entry that is not kept has one *holder*: an activation, a thread's cache or the shared list.
//! Anyone else reads only its atomics, to be refused, so the holder needs no orderings.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use crate::fields::storage::{Block, Field};
use crate::sync::Ordering::{Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};

pub(super) const INDEX: u64 = (1 << 26) - 1;
pub(super) const GENERATION: u64 = !INDEX;
pub(super) const FLOATING: u64 = 1 << 25;
pub(super) const KEPT: u64 = 1 << 24;
const EXCLUSIVE: u64 = 1 << 23;
pub(super) const PINS: u64 = EXCLUSIVE - 1;

/// Generations count in a name's high half, and carry into the bits between that and the index.
const STEP: u64 = 1 << 32;
const TOP: u64 = 1 << 63;
const LAP: u64 = INDEX + 1;

/// A kind of pin, and what it adds to a state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u64)]
pub(crate) enum Use {
    Shared = 1,
    Exclusive = EXCLUSIVE | 1,
}

impl Use {
    #[inline]
    pub(super) fn is_admitted_by(self, state: u64) -> bool {
        let pins = state & (EXCLUSIVE | PINS);
        if self == Self::Shared { pins < PINS } else { pins == 0 }
    }
}

/// A pointer to an entry, or null, which only the holder uses.
pub(super) struct Link(AtomicPtr<Entry>);

impl Link {
    #[inline(always)]
    pub(super) fn get(&self) -> Option<&'static Entry> {
        // SAFETY: `set` stored null or an entry.
        unsafe { self.0.load(Relaxed).as_ref() }
    }

    #[inline(always)]
    pub(super) fn set(&self, entry: Option<&'static Entry>) {
        self.0.store(entry.map_or(ptr::null(), ptr::from_ref).cast_mut(), Relaxed);
    }
}

/// A cache line each, because neighbours belong to different threads.
#[repr(align(64))]
pub(super) struct Entry {
    pub(super) state: AtomicU64,
    /// The name that it has, or last had.
    name: Cell<u64>,
    /// Owns a count, unless the entry is vacant.
    field: AtomicPtr<Block>,
    /// The address of the activation's list that it is on, or 0.
    pub(super) owner: AtomicUsize,
    /// Its neighbours on that list. `older` also links a thread's cache.
    pub(super) older: Link,
    pub(super) newer: Link,
    /// The next on the shared list.
    pub(super) next_shared: AtomicU32,
}

// SAFETY: only the holder uses `name`, and an entry changes holders by release and acquire.
unsafe impl Sync for Entry {}

impl Entry {
    pub(super) fn new(index: u32) -> Self {
        // Neighbours start far apart, so that a name that is slightly wrong names nothing.
        let generation = u64::from(index.wrapping_mul(0x9e37_79b9) >> 2);
        Self {
            state: AtomicU64::new(0),
            name: Cell::new(generation * STEP + u64::from(index)),
            field: AtomicPtr::new(ptr::null_mut()),
            owner: AtomicUsize::new(0),
            older: Link(AtomicPtr::new(ptr::null_mut())),
            newer: Link(AtomicPtr::new(ptr::null_mut())),
            next_shared: AtomicU32::new(0),
        }
    }

    /// For the holder alone.
    #[inline(always)]
    pub(super) fn name(&self) -> u64 {
        self.name.get()
    }

    /// Gives a vacant entry its next name, whose high half is never 0. False if that half is
    /// used up.
    #[inline(always)]
    pub(super) fn rename(&self) -> bool {
        let next = self.name() + STEP;
        if next < TOP {
            self.name.set(next);
        }
        next < TOP
    }

    /// [`rename`](Self::rename), with a carry if that fails. False if it has had all its names.
    pub(super) fn rename_with_carry(&self) -> bool {
        let carried = || (self.name() as u32).checked_add(LAP as u32);
        self.rename() || carried().inspect(|&low| self.name.set(STEP + u64::from(low))).is_some()
    }

    /// Makes a vacant entry own `field`. It floats until it is kept. Returns its name.
    #[inline(always)]
    pub(super) fn fill(&self, field: Field) -> u64 {
        let name = self.name();
        self.field.store(field.into_raw().as_ptr(), Relaxed);
        self.state.store(FLOATING, Relaxed);
        name
    }

    /// Hands a filled entry, which has no pins and is on no list, to all threads.
    #[inline]
    pub(super) fn keep(&self) {
        // Release: pairs with `Pinned::kept` and `FieldRef::release`. It publishes the entry, and
        // what was written to the field.
        self.state.store(self.name() & GENERATION | KEPT, Release);
    }

    /// The field, to use while the entry keeps its count.
    ///
    /// # Safety
    ///
    /// The entry is not vacant, and the caller holds it or has pinned it.
    #[inline(always)]
    pub(super) unsafe fn field(&self) -> ManuallyDrop<Field> {
        // SAFETY: `fill` stored a field, and only `vacate` takes it out of the `ManuallyDrop`.
        ManuallyDrop::new(unsafe {
            Field::from_raw(NonNull::new_unchecked(self.field.load(Relaxed)))
        })
    }

    /// # Safety
    ///
    /// The entry is not vacant, the caller holds it, and no pin will use it again.
    #[inline(always)]
    pub(super) unsafe fn vacate(&self) -> Field {
        self.state.store(0, Relaxed);
        // SAFETY: the caller's promise.
        ManuallyDrop::into_inner(unsafe { self.field() })
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn generations_carry_and_then_run_out() {
        let entry = Entry::new(5);
        for lap in 0..64 {
            entry.name.set(entry.name() | (TOP - STEP));
            assert_eq!(entry.rename_with_carry(), lap < 63);
            assert!(lap == 63 || entry.name() == STEP + (lap + 1) * LAP + 5);
        }
    }
}

//! The field table: what a [`FieldRef`] names.
//!
//! An entry owns one count of its field. A name is a generation and an entry's index. The entry's
//! state word is
//!
//! | Bits | Meaning |
//! |---|---|
//! | 32-62 | The generation, which a `FieldRef` must match. It grows when the entry is vacated. |
//! | 31 | `FLOATING`: on the clean-up list of `owner`, which alone may use or change the entry. |
//! | 30 | `KEPT`: any thread may use the entry, and changes it by read-modify-write. |
//! | 29 | `EXCLUSIVE`: the one pin may change the field. |
//! | 0-28 | Pins: calls and views that are using the field. |
//!
//! With neither `FLOATING` nor `KEPT` the entry is vacant, or was released while pinned and is
//! vacated by its last pin. So a call that races a release either fails or keeps the field alive.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::block::Block;
use super::references::Pinned;
use super::{Error, Field, entries};
use crate::Activation;
use crate::sync::{AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, Ordering};

const GENERATION: u64 = !0 << 32;
const FLOATING: u64 = 1 << 31;
const KEPT: u64 = 1 << 30;
const EXCLUSIVE: u64 = 1 << 29;
const PINS: u64 = EXCLUSIVE - 1;

/// What each kind of pin adds to a state.
pub(super) const SHARED_PIN: u64 = 1;
pub(super) const EXCLUSIVE_PIN: u64 = EXCLUSIVE | 1;

/// No entry is ever occupied under this name or a higher one.
pub(super) const FIRST_UNUSED_NAME: u64 = 1 << 63;

/// The name of one reference to a field (S-Net's `fieldref_t`).
///
/// It is only an integer, and is checked on every use: one that is null, forged or already
/// released gives [`Error::InvalidRef`]. No value is ever issued twice.
///
/// A *floating* reference is valid only in the activation that received or made it. A *kept* one,
/// from [`Context::copyref`](super::Context::copyref) or [`keep`](Self::keep), is valid on every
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
    pub fn keep(field: Field) -> Result<Self, Error> {
        keep_with(|| Some(field))
    }

    /// Another reference to the field of a kept reference.
    pub fn share(self) -> Result<Field, Error> {
        Pinned::of_entry(Owner::NOBODY.pin(self, SHARED_PIN)?, SHARED_PIN).try_clone()
    }

    /// Ends a kept reference, and returns its field.
    pub fn take(self) -> Result<Field, Error> {
        let entry = Owner::NOBODY.pin(self, SHARED_PIN)?;
        // Acquire: pairs with `unpin`, so that earlier pins are done with the field.
        let alone = entry.state.compare_exchange(
            self.0 & GENERATION | KEPT | SHARED_PIN,
            self.0 & GENERATION,
            Ordering::Acquire,
            Ordering::Relaxed,
        );
        if alone.is_ok() {
            return Ok(entry.vacate(self.0));
        }
        let field = Pinned::of_entry(entry, SHARED_PIN).try_clone()?;
        self.release().map(|()| field)
    }

    /// Ends a kept reference. If another thread is using it, the count goes when that use ends.
    pub fn release(self) -> Result<(), Error> {
        let entry = self.entry()?;
        // Acquire: pairs with `occupy` and `unpin`. Release: pairs with `unpin`.
        let before = entry.state.fetch_update(Ordering::AcqRel, Ordering::Relaxed, |state| {
            self.is(state, KEPT).then_some(state & !KEPT)
        });
        if before.map_err(|_| Error::InvalidRef)? & PINS == 0 {
            drop(entry.vacate(self.0));
        }
        Ok(())
    }

    #[inline]
    fn entry(self) -> Result<&'static Entry, Error> {
        entries::get(self.0 as u32).ok_or(Error::InvalidRef)
    }

    /// Whether `state` is of this generation and is `kind`: `FLOATING` or `KEPT`.
    #[inline]
    fn is(self, state: u64, kind: u64) -> bool {
        state & (GENERATION | kind) == self.0 & GENERATION | kind
    }
}

/// Makes a kept reference. `field` is called only once there is an entry for it.
#[inline]
pub(super) fn keep_with(field: impl FnOnce() -> Option<Field>) -> Result<FieldRef, Error> {
    let entry = entries::take()?;
    field()
        .map(|field| entry.occupy(field, KEPT))
        .ok_or(Error::InvalidRef)
        .inspect_err(|_| entries::give(entry))
}

/// A cache line each, because neighbours belong to different threads.
#[repr(align(64))]
pub(super) struct Entry {
    state: AtomicU64,
    field: AtomicPtr<Block>,
    /// While floating: the `Owner`, and the place on its activation's clean-up list.
    owner: AtomicUsize,
    node: AtomicPtr<()>,
    /// While vacant: the links of the free lists.
    pub(super) next_cached: AtomicPtr<Entry>,
    pub(super) next_shared: AtomicU32,
    pub(super) index: u32,
}

impl Entry {
    pub(super) fn new(index: u32) -> Self {
        Self {
            // Generation 0 is skipped, so that no small integer is a reference.
            state: AtomicU64::new(1 << 32),
            field: AtomicPtr::new(ptr::null_mut()),
            owner: AtomicUsize::new(0),
            node: AtomicPtr::new(ptr::null_mut()),
            next_cached: AtomicPtr::new(ptr::null_mut()),
            next_shared: AtomicU32::new(0),
            index,
        }
    }

    /// Fills an entry from `entries::take`.
    #[inline]
    fn occupy(&self, field: Field, kind: u64) -> FieldRef {
        let generation = self.state.load(Ordering::Relaxed);
        self.field.store(field.into_raw().as_ptr(), Ordering::Relaxed);
        // Release: pairs with the Acquire of every lookup, and publishes the field and the owner.
        self.state.store(generation | kind, Ordering::Release);
        FieldRef(generation | u64::from(self.index))
    }

    /// The field, for one who has pinned the entry or is about to vacate it.
    #[inline]
    pub(super) fn field(&self) -> ManuallyDrop<Field> {
        // SAFETY: `occupy` stored a field, and only `vacate` takes it out of the `ManuallyDrop`.
        ManuallyDrop::new(unsafe {
            Field::from_raw(NonNull::new_unchecked(self.field.load(Ordering::Relaxed)))
        })
    }

    /// Empties an entry that nobody else can use or pin, and whose generation is in `word`.
    #[inline]
    fn vacate(&'static self, word: u64) -> Field {
        let field = ManuallyDrop::into_inner(self.field());
        let next = (word & GENERATION) + (1 << 32);
        self.state.store(next, Ordering::Relaxed);
        // An entry that has run out of generations is retired, so that no name comes back.
        if next != FIRST_UNUSED_NAME {
            entries::give(self);
        }
        field
    }

    /// Removes a pin of `amount` that this thread put on.
    pub(super) fn unpin(&'static self, amount: u64) {
        let state = self.state.load(Ordering::Relaxed);
        if state & FLOATING != 0 {
            // Release: pairs with `look_up`, like every store of a floating state.
            return self.state.store(state - amount, Ordering::Release);
        }
        // Release: pairs with whoever pins, releases or unpins next. Acquire: pairs with those before.
        let state = self.state.fetch_sub(amount, Ordering::AcqRel) - amount;
        if state & !GENERATION == 0 {
            drop(self.vacate(state));
        }
    }
}

/// What the clean-up list runs for a reference that is still floating.
///
/// # Safety
///
/// `entry` is floating in the activation that is ending, whose views are therefore gone.
unsafe fn release_at_exit(entry: NonNull<u8>) {
    // SAFETY: entries are never freed.
    let entry: &'static Entry = unsafe { entry.cast().as_ref() };
    drop(entry.vacate(entry.state.load(Ordering::Relaxed)));
}

/// Tells running activations apart.
#[derive(Clone, Copy, PartialEq)]
struct Owner(usize);

impl Owner {
    const NOBODY: Self = Self(0);

    /// The entry, its state, and whether it floats here.
    #[inline]
    fn look_up(self, reference: FieldRef) -> Result<(&'static Entry, u64, bool), Error> {
        let entry = reference.entry()?;
        // Acquire: pairs with `occupy`, so that the owner is not that of an earlier generation.
        let state = entry.state.load(Ordering::Acquire);
        let floats = reference.is(state, FLOATING) && entry.owner.load(Ordering::Relaxed) == self.0;
        Ok((entry, state, floats))
    }

    /// Adds `amount` to the entry's state: `SHARED_PIN` or `EXCLUSIVE_PIN`.
    #[inline]
    fn pin(self, reference: FieldRef, amount: u64) -> Result<&'static Entry, Error> {
        let (entry, state, floats) = self.look_up(reference)?;
        if !floats {
            pin_kept(entry, reference, amount)?;
        } else if admits(state, amount) {
            // Release: pairs with `look_up`, like every store of a floating state.
            entry.state.store(state + amount, Ordering::Release);
        } else {
            return Err(Error::Busy);
        }
        Ok(entry)
    }
}

/// Whether a pin of `amount` may be added to `state`.
#[inline]
pub(super) fn admits(state: u64, amount: u64) -> bool {
    let pins = state & (EXCLUSIVE | PINS);
    if amount & EXCLUSIVE == 0 { pins < PINS } else { pins == 0 }
}

fn pin_kept(entry: &Entry, reference: FieldRef, amount: u64) -> Result<(), Error> {
    // Acquire: pairs with `occupy`, `Floating::keep` and `unpin`.
    let pinned = entry.state.fetch_update(Ordering::Acquire, Ordering::Relaxed, |state| {
        (reference.is(state, KEPT) && admits(state, amount)).then(|| state + amount)
    });
    pinned
        .map(drop)
        .map_err(|state| if reference.is(state, KEPT) { Error::Busy } else { Error::InvalidRef })
}

/// The table as one activation sees it: its floating references, and everyone's kept ones.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a>(&'a Activation<'static>);

impl<'a> Scope<'a> {
    /// # Safety
    ///
    /// `activation` stays at its address until it ends, and no other activation is there meanwhile.
    #[inline]
    pub(super) unsafe fn new(activation: &'a Activation<'static>) -> Self {
        Self(activation)
    }

    #[inline]
    fn owner(self) -> Owner {
        Owner(ptr::from_ref(self.0).addr())
    }

    /// Makes `field` float here, or gives it back if memory is short.
    #[inline]
    pub(super) fn float(self, field: Field) -> Result<FieldRef, Field> {
        let Ok(entry) = entries::take() else { return Err(field) };
        // SAFETY: the entry floats from here on, and `Floating` cancels this when that changes.
        let Some(node) = (unsafe { self.0.push_raw(NonNull::from(entry).cast(), release_at_exit) })
        else {
            entries::give(entry);
            return Err(field);
        };
        entry.node.store(node.as_ptr(), Ordering::Relaxed);
        entry.owner.store(self.owner().0, Ordering::Relaxed);
        Ok(entry.occupy(field, FLOATING))
    }

    /// The reference if it floats here. Use the result before anything else can run.
    #[inline]
    pub(super) fn floating(self, reference: FieldRef) -> Option<Floating<'a>> {
        match self.owner().look_up(reference) {
            Ok((entry, state, true)) => Some(Floating { scope: self, entry, state }),
            _ => None,
        }
    }

    /// Ends the reference and returns its field, if it floats here with no view open.
    pub(super) fn take_floating(self, reference: FieldRef) -> Option<Field> {
        let floating = self.floating(reference)?;
        floating.check_idle().ok()?;
        floating.leave_list();
        Some(floating.entry.vacate(floating.state))
    }

    /// Pins a reference, which the caller must wrap in a [`Pinned`] that dies before the activation.
    pub(super) fn pin(self, reference: FieldRef, amount: u64) -> Result<&'static Entry, Error> {
        self.owner().pin(reference, amount)
    }
}

/// A reference just seen to float in `scope`.
pub(super) struct Floating<'a> {
    scope: Scope<'a>,
    entry: &'static Entry,
    state: u64,
}

impl Floating<'_> {
    /// Fails if a view of the reference is open.
    #[inline]
    pub(super) fn check_idle(&self) -> Result<(), Error> {
        if self.state & PINS == 0 { Ok(()) } else { Err(Error::Busy) }
    }

    #[inline]
    fn leave_list(&self) {
        // SAFETY: `float` stored the node that this activation gave it, and it is cancelled once.
        unsafe {
            self.scope.0.cancel_raw(NonNull::new_unchecked(self.entry.node.load(Ordering::Relaxed)))
        };
    }

    /// Makes it a kept reference of the same name.
    #[inline]
    pub(super) fn keep(self) {
        self.leave_list();
        // Release: pairs with `pin_kept` and `FieldRef::release`, and publishes the box's writes.
        self.entry.state.store(self.state ^ (FLOATING | KEPT), Ordering::Release);
    }
}

//! The two words that every traced object has: its state, and its link.
//!
//! ```text
//! [finalizer, if any]   [link] [metadata, if any] [state] [value]     a `Gc`
//! [extent, of an array] [link] [descriptor]       [state] [value]     a described object
//!                                                         ^ the object's address
//! ```
//!
//! The link leads to the object's shape. While the object is held, the pass keeps the shape, and the
//! link holds the object's index in that pass or, from its condemnation on, leads to the ballot.

use std::ptr::{self, NonNull};

use super::ballot::Ballot;
use super::state::{Snapshot, Word};
use crate::sync::AtomicPtr;
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// The room that each word takes, whatever the size of a pointer.
pub(crate) const WORD: usize = size_of::<u64>();

const TAG: usize = 0b11;
const INDEX: usize = 1;
const BALLOT: usize = 2;

/// The most objects that a pass can hold.
pub(crate) const MOST_HELD: usize = 1 << 30;

/// The address of a traced object.
///
/// Its methods are safe. Whoever makes one answers for the block's being allocated whenever they are
/// called, and for as long as their results are used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Object(NonNull<u8>);

impl Object {
    /// # Safety
    /// The block has the two words, and the result is used only while it is allocated.
    #[inline(always)]
    pub(crate) unsafe fn at(address: NonNull<u8>) -> Self {
        Self(address)
    }

    #[inline(always)]
    pub(crate) fn address(self) -> NonNull<u8> {
        self.0
    }

    /// Writes the two words of a new object. `shape` is the address of a `&'static Shape`'s target.
    ///
    /// # Safety
    /// The block is the caller's, and has room for them.
    #[inline(always)]
    pub(crate) unsafe fn initialise(address: NonNull<u8>, state: Snapshot, shape: *const ()) {
        // SAFETY: the caller's promise.
        unsafe {
            address.sub(WORD).cast().write(Word::new(state));
            let link = Link(AtomicPtr::new(shape.cast_mut()));
            address.sub(link_offset(state)).cast().write(link);
        }
    }

    #[inline(always)]
    pub(crate) fn word<'a>(self) -> &'a Word {
        // SAFETY: the promise made to `at`.
        unsafe { self.0.sub(WORD).cast().as_ref() }
    }

    #[inline(always)]
    pub(crate) fn link<'a>(self) -> &'a Link {
        // SAFETY: the promise made to `at`; the flags that give the offset never change.
        unsafe { self.0.sub(link_offset(self.word().peek())).cast().as_ref() }
    }
}

/// From the link to the object's address.
#[inline(always)]
pub(crate) const fn link_offset(state: Snapshot) -> usize {
    (2 + state.is_wide() as usize) * WORD
}

/// Only the pass that holds the object writes it.
#[repr(transparent)]
pub(crate) struct Link(AtomicPtr<()>);

impl Link {
    /// For a caller that has just claimed the object, or that owns the block. The state word orders it.
    #[inline(always)]
    pub(super) fn shape(&self) -> *const () {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn set_shape(&self, shape: *const ()) {
        // Release: pairs with `ballot`, whose caller then finds the vote ended.
        self.0.store(shape.cast_mut(), Release);
    }

    /// The object's index in some pass, or nonsense: the caller checks it against its own table.
    #[inline(always)]
    pub(crate) fn index(&self) -> usize {
        self.0.load(Relaxed).addr() / (TAG + 1)
    }

    #[inline(always)]
    pub(crate) fn set_index(&self, index: usize) {
        // Release: as in `set_shape`, for a reader that comes as late as the next pass.
        self.0.store(ptr::without_provenance_mut(index * (TAG + 1) + INDEX), Release);
    }

    /// For a caller that has seen the object condemned. `None` if that vote has ended.
    pub(crate) fn ballot(&self) -> Option<&'static Ballot> {
        // Acquire: pairs with `set_shape` and `set_index`.
        let link = self.0.load(Acquire);
        // SAFETY: only `set_ballot` stores this tag.
        (link.addr() & TAG == BALLOT).then(|| unsafe { &*link.byte_sub(BALLOT).cast() })
    }

    #[inline(always)]
    pub(crate) fn set_ballot(&self, ballot: &'static Ballot) {
        self.0.store(
            ptr::from_ref(ballot).cast_mut().cast::<()>().wrapping_byte_add(BALLOT),
            Relaxed,
        );
    }
}

//! The word that says what a slab is for, and how many of its blocks can be had.

use super::class::Class;

/// All zeros for a slab that is empty or not mapped.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct Anchor {
    /// Free blocks that no thread has reserved (invariant B2).
    available: u32,
    /// The index of the class, plus one.
    class: u16,
    /// Non-zero if no block has come back since the slab's free pages were purged.
    swept: u16,
}

// SAFETY: three integers and no padding, so that every bit pattern is valid.
unsafe impl bytemuck::Zeroable for Anchor {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Anchor {}

impl Anchor {
    pub(super) const UNUSED: Self = Self { available: 0, class: 0, swept: 0 };

    pub(super) fn new(class: Class, available: usize) -> Self {
        Self { available: available as u32, class: class.index() as u16 + 1, swept: 0 }
    }

    pub(super) fn class(self) -> Option<Class> {
        Class::from_index(usize::from(self.class).wrapping_sub(1))
    }

    pub(super) fn available(self) -> usize {
        self.available as usize
    }

    pub(super) fn is_swept(self) -> bool {
        self.swept != 0
    }

    pub(super) fn less(self, blocks: usize) -> Self {
        Self { available: self.available - blocks as u32, ..self }
    }

    /// The slab counts as swept only if these are all its free blocks.
    pub(super) fn plus(self, blocks: usize, swept: bool) -> Self {
        let swept = (swept && self.available == 0).into();
        Self { available: self.available + blocks as u32, swept, ..self }
    }
}

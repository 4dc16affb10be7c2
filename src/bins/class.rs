//! Size classes: steps of 8 bytes up to 128, then four to each doubling.

use std::alloc::Layout;

/// The bytes in a slab, which is aligned to its size.
pub(super) const SLAB: usize = if cfg!(loom) { 128 } else { 64 << 10 };
const LARGEST: usize = if cfg!(loom) { 64 } else { 8 << 10 };
const LARGEST_ALIGN: usize = if cfg!(loom) { 16 } else { 128 };
const LINEAR: usize = 16;

/// The block size of one bin.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) struct Class(usize);

impl Class {
    /// Clean-up list entries. They have a class of their own so that they are not counted as objects.
    pub(super) const ENTRY: Self = Self(Self::of_size(LARGEST).0 + 1);
    pub(super) const COUNT: usize = Self::ENTRY.0 + 1;

    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    /// The class for a layout, if it is small. Blocks lie at multiples of their size, and rounding
    /// up to a class keeps a size a multiple of its alignment.
    #[inline(always)]
    pub(super) const fn of(layout: Layout) -> Option<Self> {
        if layout.size() > LARGEST || layout.align() > LARGEST_ALIGN {
            return None;
        }
        let size = layout.pad_to_align().size();
        Some(Self::of_size(if size == 0 { layout.align() } else { size }))
    }

    #[inline(always)]
    const fn of_size(size: usize) -> Self {
        if size <= LINEAR * 8 {
            return Self(size.div_ceil(8) - 1);
        }
        let doubling = (size - 1).ilog2() as usize;
        Self(LINEAR + (doubling - 7) * 4 + (((size - 1) >> (doubling - 2)) & 3))
    }

    pub(super) const fn from_index(index: usize) -> Self {
        assert!(index < Self::COUNT);
        Self(index)
    }

    #[inline(always)]
    pub(super) const fn index(self) -> usize {
        // SAFETY: every constructor yields an index below `COUNT`.
        unsafe { std::hint::assert_unchecked(self.0 < Self::COUNT) };
        self.0
    }

    #[inline(always)]
    pub(super) const fn size(self) -> usize {
        if self.0 == Self::ENTRY.0 {
            super::ENTRY_LAYOUT.size()
        } else if self.0 < LINEAR {
            (self.0 + 1) * 8
        } else {
            (5 + (self.0 - LINEAR) % 4) << (5 + (self.0 - LINEAR) / 4)
        }
    }

    /// The blocks in a slab.
    #[inline]
    pub(super) const fn capacity(self) -> usize {
        const CAPACITIES: [u16; Class::COUNT] = {
            let mut table = [0; _];
            let mut index = 0;
            while index < table.len() {
                table[index] = (SLAB / Class(index).size()) as u16;
                index += 1;
            }
            table
        };
        CAPACITIES[self.index()] as usize
    }

    /// How many more blocks a thread frees than it allocates before it gives that many back.
    pub(super) const fn batch(self) -> usize {
        self.capacity() / 2
    }

    /// How many of other threads' blocks a thread collects before it gives them back.
    #[inline]
    pub(super) const fn foreign_batch(self) -> usize {
        if self.batch() < 256 { self.batch() } else { 256 }
    }

    /// How many fresh blocks are linked at a time, and how many free blocks make a slab worth a
    /// refill: a page's worth.
    pub(super) const fn step(self) -> usize {
        self.capacity().div_ceil(16)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_small_layout_gets_the_tightest_class_that_aligns_it() {
        for align in (0..=LARGEST_ALIGN.ilog2()).map(|shift| 1 << shift) {
            for size in 0..=LARGEST {
                let layout = Layout::from_size_align(size, align).unwrap();
                let class = Class::of(layout).unwrap();
                assert!(class.0 < Class::ENTRY.0 && class.size() >= size, "{layout:?}");
                assert_eq!(class.size() % align, 0, "{layout:?}");
                let needed = layout.pad_to_align().size().max(align);
                assert!(class.0 == 0 || Class(class.0 - 1).size() < needed, "{layout:?}");
            }
        }
    }

    #[test]
    fn large_and_over_aligned_layouts_have_no_class() {
        assert_eq!(Class::of(Layout::from_size_align(LARGEST + 1, 8).unwrap()), None);
        assert_eq!(Class::of(Layout::from_size_align(8, LARGEST_ALIGN * 2).unwrap()), None);
    }
}

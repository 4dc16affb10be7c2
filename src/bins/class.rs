//! Size classes: steps of 8 bytes up to 128, of 16 up to 512, and then sixteen to each doubling.
//!
//! The steps are that fine so that a header in front of a round size costs a sixteenth at most.

/// The bytes in a slab, which is aligned to its size.
pub(super) const SLAB: usize = if cfg!(loom) { 128 } else { 64 << 10 };
const LARGEST: usize = if cfg!(loom) { 64 } else { 8 << 10 };
/// The words of a bitmap that fit in a slab's record. A longer one lies in the slab itself.
pub(super) const RECORD_WORDS: usize = if cfg!(loom) { 1 } else { 7 };

/// The block size of one bin.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) struct Class(usize);

/// How a class divides a slab.
#[derive(Clone, Copy)]
struct Shape {
    size: u16,
    places: u16,
    bitmap_places: u16,
    /// 2^32 / `size`, rounded up.
    reciprocal: u32,
}

const fn size_after(size: usize) -> usize {
    match size {
        ..128 => size + 8,
        128..512 => size + 16,
        _ => size + (1 << (size.ilog2() - 4)),
    }
}

const SHAPES: &[Shape; Class::COUNT] = &{
    let mut shapes = [Shape { size: 0, places: 0, bitmap_places: 0, reciprocal: 0 }; Class::COUNT];
    let (mut index, mut size) = (0, 0);
    while index < shapes.len() {
        size = size_after(size);
        let words = (SLAB / size).div_ceil(64);
        shapes[index] = Shape {
            size: size as u16,
            places: (SLAB / size) as u16,
            bitmap_places: if words > RECORD_WORDS { (words * 8).div_ceil(size) as u16 } else { 0 },
            reciprocal: (1_u64 << 32).div_ceil(size as u64) as u32,
        };
        index += 1;
    }
    assert!(size == LARGEST);
    shapes
};

/// The class of each number of eight-byte words, less one.
const BY_WORDS: &[u8; LARGEST / 8] = &{
    let mut classes = [0; LARGEST / 8];
    let (mut word, mut index) = (0, 0);
    while word < classes.len() {
        if word * 8 == SHAPES[index].size as usize {
            index += 1;
        }
        classes[word] = index as u8;
        word += 1;
    }
    classes
};

impl Class {
    pub(super) const COUNT: usize = if cfg!(loom) { 8 } else { 104 };

    pub(super) fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    /// The class for a layout, if it is small and not empty. Blocks lie at multiples of their size,
    /// and rounding up to a class keeps a size a multiple of its alignment.
    #[inline(always)]
    pub(super) const fn of(size: usize, align: usize) -> Option<Self> {
        let last_byte = size.wrapping_sub(1) | (align - 1);
        // A C object's size is found at run time, but is usually known to be this small.
        if cfg!(tallyrc_libtally) && align == 8 && last_byte < 128 {
            return Some(Self(size.div_ceil(8) - 1));
        }
        if last_byte < LARGEST { Some(Self(BY_WORDS[last_byte / 8] as usize)) } else { None }
    }

    pub(super) fn from_index(index: usize) -> Option<Self> {
        (index < Self::COUNT).then_some(Self(index))
    }

    #[inline(always)]
    pub(super) const fn index(self) -> usize {
        // SAFETY: every constructor yields an index below `COUNT`.
        unsafe { std::hint::assert_unchecked(self.0 < Self::COUNT) };
        self.0
    }

    #[inline(always)]
    pub(super) const fn size(self) -> usize {
        SHAPES[self.index()].size as usize
    }

    /// How many times the size fits in a slab.
    pub(super) const fn places(self) -> usize {
        SHAPES[self.index()].places as usize
    }

    /// How many places the slab's bitmap takes.
    pub(super) const fn bitmap_places(self) -> usize {
        SHAPES[self.index()].bitmap_places as usize
    }

    /// The blocks in a slab.
    pub(super) const fn capacity(self) -> usize {
        self.places() - self.bitmap_places()
    }

    /// The place that holds the byte at this offset in a slab.
    #[inline(always)]
    pub(super) const fn place(self, offset: usize) -> usize {
        ((offset as u64 * SHAPES[self.index()].reciprocal as u64) >> 32) as usize
    }

    /// How many free blocks make a slab worth a refill.
    pub(super) const fn worthwhile(self) -> usize {
        self.capacity().div_ceil(16)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn every_small_layout_gets_the_tightest_class_that_aligns_it() {
        for align in (0..=LARGEST.ilog2()).map(|shift| 1 << shift) {
            for size in 1..=LARGEST {
                let class = Class::of(size, align).unwrap();
                let needed = size.next_multiple_of(align);
                assert!(
                    class.size() >= needed && class.size() & (align - 1) == 0,
                    "{size}, {align}"
                );
                assert!(class.0 == 0 || Class(class.0 - 1).size() < needed, "{size}, {align}");
                assert!(class.size() - needed < 16.max(needed / 16), "{size}, {align}");
            }
        }
    }

    #[test]
    fn large_over_aligned_and_empty_layouts_have_no_class() {
        for (size, align) in [(LARGEST + 1, 8), (8, LARGEST * 2), (0, 8)] {
            assert_eq!(Class::of(size, align), None);
        }
    }

    #[test]
    fn multiplying_finds_every_place() {
        for class in Class::all() {
            assert!((0..SLAB).all(|offset| class.place(offset) == offset / class.size()));
        }
    }
}

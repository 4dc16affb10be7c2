//! The one walk over an object's reference fields, in the fixed part and in the elements.

use std::ptr::NonNull;
use std::slice;

use super::block;
use super::descriptor::Object;
use super::descriptor::{Descriptor, Sort};

/// A reference field. One that points at its own holder has no count.
pub(super) type Field = NonNull<Option<Object>>;

/// The parts of an object that a walk covers. It reads no field and allocates nothing.
///
/// Each constructor requires a described object whose block stays, at its length, while the walk is used.
#[derive(Clone, Copy)]
pub(super) struct Walk {
    pub(super) holder: Object,
    pub(super) descriptor: &'static Descriptor,
    has_fixed_part: bool,
    first_element: usize,
    elements: usize,
}

impl Walk {
    /// The whole object.
    #[inline(always)]
    pub(super) unsafe fn whole(object: Object) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self { has_fixed_part: true, ..Self::elements_from(object, 0) } }
    }

    /// The fixed part of an object of that type: the whole, unless it is an array. It compiles to
    /// plain loops.
    #[inline(always)]
    pub(super) unsafe fn fixed_part(holder: Object, descriptor: &'static Descriptor) -> Self {
        Self { holder, descriptor, has_fixed_part: true, first_element: 0, elements: 0 }
    }

    /// The elements from `first` on, which must be no more than the length.
    #[inline(always)]
    pub(super) unsafe fn elements_from(object: Object, first: usize) -> Self {
        // SAFETY: the caller's promise.
        let fixed = unsafe { Self::fixed_part(object, block::descriptor(object)) };
        // SAFETY: as above.
        let elements = unsafe { block::length(object) } - first;
        Self { has_fixed_part: false, first_element: first, elements, ..fixed }
    }

    /// The fields of one sort: part by part, and in a part as they are listed.
    #[inline(always)]
    pub(super) fn fields(self, sort: Sort) -> Fields {
        let Self { holder, descriptor, .. } = self;
        let in_element =
            if self.elements == 0 { &[] } else { descriptor.parts.element.offsets(sort) };
        let in_fixed = if self.has_fixed_part { descriptor.parts.fixed.offsets(sort) } else { &[] };
        Fields {
            part: holder,
            offsets: in_fixed.iter(),
            elements_left: self.elements,
            // SAFETY: the elements before it are in the block.
            next_element: unsafe { holder.add(descriptor.element_offset(self.first_element)) },
            element_size: descriptor.element_size(),
            in_element,
        }
    }
}

/// See [`Walk::fields`].
pub(super) struct Fields {
    /// The part that is being walked, and its offsets that are left.
    part: NonNull<u8>,
    offsets: slice::Iter<'static, usize>,
    elements_left: usize,
    next_element: NonNull<u8>,
    element_size: usize,
    in_element: &'static [usize],
}

impl Iterator for Fields {
    type Item = Field;

    #[inline(always)]
    fn next(&mut self) -> Option<Field> {
        loop {
            if let Some(&offset) = self.offsets.next() {
                // SAFETY: `build` checked that the offset lies inside its part.
                return Some(unsafe { self.part.add(offset) }.cast());
            }
            if self.elements_left == 0 || self.in_element.is_empty() {
                return None;
            }
            self.elements_left -= 1;
            (self.part, self.offsets) = (self.next_element, self.in_element.iter());
            // SAFETY: the whole of this element is in the block.
            self.next_element = unsafe { self.part.add(self.element_size) };
        }
    }
}

//! Where things are in an object's block, and how it is taken and freed.
//!
//! ```text
//! | padding | Extent, of an array | &'static Descriptor | Header | fixed part | elements | zeroes
//!           -32                   -16                   -8       0 = the object's address
//! ```
//!
//! A traced object has the collector's link before its descriptor, and its extent before that.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::descriptor::Object;
use super::descriptor::{Descriptor, EXTENT, PREFIX, SMALL_WORDS};
use crate::bins;
use crate::header::Header;

/// What precedes every payload.
#[repr(C)]
struct Prefix {
    descriptor: &'static Descriptor,
    header: Header,
}

/// What precedes an array's prefix. Only the owner of a unique array changes it, though a pass may
/// read the length meanwhile: either one will do, since the fields in between are null.
#[repr(C)]
pub(super) struct Extent {
    pub(super) block_size: usize,
    pub(super) length: AtomicUsize,
}

const _: () = assert!(size_of::<Prefix>() == PREFIX && std::mem::offset_of!(Prefix, header) == 8);
const _: () = assert!(size_of::<Extent>() <= EXTENT);

// Each of these functions requires that `object` is a described object whose block is not freed.

#[inline(always)]
pub(super) unsafe fn descriptor(object: Object) -> &'static Descriptor {
    // SAFETY: `initialise` wrote the prefix, and this part of it never changes.
    unsafe { (*object.cast::<Prefix>().sub(1).as_ptr()).descriptor }
}

/// The object must be an array.
#[inline(always)]
pub(super) unsafe fn extent(object: Object) -> *mut Extent {
    // SAFETY: `build` left room for it.
    unsafe { object.sub(descriptor(object).prefix).cast().as_ptr() }
}

/// The number of elements: 0 if the type has none.
#[inline(always)]
pub(super) unsafe fn length(object: Object) -> usize {
    // SAFETY: an array has an extent.
    unsafe {
        if descriptor(object).is_array() { (*extent(object)).length.load(Relaxed) } else { 0 }
    }
}

/// The array must be unique, and its block zero from the smaller length on.
#[inline(always)]
pub(super) unsafe fn set_length(array: Object, length: usize) {
    // SAFETY: an array has an extent.
    unsafe { (*extent(array)).length.store(length, Relaxed) };
}

#[inline]
pub(super) unsafe fn layout(object: Object) -> Layout {
    // SAFETY: an array's extent has the size that its block was allocated with.
    unsafe {
        let descriptor = descriptor(object);
        if !descriptor.is_array() {
            return descriptor.block;
        }
        Layout::from_size_align_unchecked((*extent(object)).block_size, descriptor.block.align())
    }
}

/// Frees the block, to which nothing may refer any more. It looks at no field.
#[inline(always)]
pub(super) unsafe fn free(object: Object) {
    // SAFETY: this is the block's start, and the layout that it was allocated with.
    unsafe {
        let descriptor = descriptor(object);
        match descriptor.small_layout() {
            Some(layout) => bins::deallocate(object.sub(PREFIX), layout),
            None => out_of_line(move || {
                bins::deallocate(object.sub(descriptor.payload_offset), layout(object));
            }),
        }
    }
}

impl Descriptor {
    /// Makes a block into an object with one count. The payload is left as it is.
    ///
    /// # Safety
    ///
    /// The block is the caller's and has a layout of this type, whose `payload_offset` this is.
    #[inline(always)]
    pub(super) unsafe fn initialise(
        &'static self,
        block: NonNull<u8>,
        payload_offset: usize,
    ) -> Object {
        // SAFETY: `build` sized the block for the prefix and the payload, and aligned both.
        unsafe {
            let object = block.add(payload_offset);
            let prefix = Prefix { descriptor: self, header: Header::new() };
            object.cast::<Prefix>().sub(1).write(prefix);
            object
        }
    }

    /// As `initialise`, for a zeroed block of any type.
    ///
    /// # Safety
    ///
    /// The block is the caller's, and `layout_for` gave its layout for `length` elements or more.
    #[inline]
    pub(super) unsafe fn initialise_with_length(
        &'static self,
        block: NonNull<u8>,
        layout: Layout,
        length: usize,
    ) -> Object {
        // SAFETY: the caller's promise.
        unsafe {
            let object = self.initialise(block, self.payload_offset);
            if self.is_array() {
                extent(object).write(Extent { block_size: layout.size(), length: length.into() });
            }
            object
        }
    }

    /// The layout of the commonest shapes, whose payload follows the prefix at once. It is spelt so
    /// that the search for a size class folds to one subtraction, and their paths make no call.
    #[inline(always)]
    pub(super) fn small_layout(&self) -> Option<Layout> {
        let words = usize::from(self.words?.get());
        // SAFETY: `build` keeps it in this range.
        unsafe { std::hint::assert_unchecked((3..=SMALL_WORDS).contains(&words)) };
        Layout::from_size_align(words * 8, 8).ok()
    }
}

/// Keeps a rarer path's registers off the common one.
#[inline(never)]
pub(super) fn out_of_line<R>(f: impl FnOnce() -> R) -> R {
    f()
}

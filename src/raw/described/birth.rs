//! Making objects.

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};
use std::{error, fmt};

use super::block::out_of_line;
use super::death::Described;
use super::descriptor::Object;
use super::descriptor::{Descriptor, PREFIX};
use crate::sync::Ordering::{Acquire, Release};
use crate::sync::keeping_errno;
use crate::{AllocError, bins, diagnostics, raw};

impl Descriptor {
    /// Makes an object of kind [`Described`] with a zeroed payload, and returns the payload's
    /// address. The caller owns its one count. An array type gives an empty array. Lock-free, apart
    /// from the system allocator.
    ///
    /// # Errors
    ///
    /// If memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn instantiate(&'static self) -> Result<NonNull<u8>, AllocError> {
        // As one `Option` of both, the layout would go through the stack.
        if let Some(layout) = self.small_layout() {
            if let Some(block) = bins::try_allocate(layout) {
                // SAFETY: the block is new, and has this descriptor's layout.
                return Ok(unsafe { self.start_fixed(block, layout, PREFIX) });
            }
        }
        self.make_uncommon().ok_or_else(|| AllocError::out_of_memory(self.block))
    }

    /// As [`instantiate`](Self::instantiate), with `length` zeroed elements in the same block.
    ///
    /// If the type has no fixed part and no finalizer, all its empty arrays are one permanent object.
    ///
    /// ```
    /// use tallyrc::raw::{Described, Descriptor};
    ///
    /// let text = Box::leak(Box::new(Descriptor::builder(0, 8).elements(1).build()?));
    /// let word = text.instantiate_array(5)?;
    /// // SAFETY: the object has five bytes, and its count is given up once.
    /// unsafe {
    ///     word.as_ptr().copy_from(b"tally".as_ptr(), Described::length(word));
    ///     Described::release(word);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the size overflows, memory runs out, or the type has no elements.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn instantiate_array(&'static self, length: usize) -> Result<NonNull<u8>, ArrayError> {
        if !self.is_array() {
            return Err(ArrayError::FixedSize);
        }
        let layout = self.layout_for(length).ok_or(AllocError::OVERFLOW)?;
        Ok(self.make(layout, length).ok_or(AllocError::out_of_memory(layout))?)
    }

    /// The rest of `instantiate`, out of line to keep its registers off the common path.
    #[inline(never)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn make_uncommon(&'static self) -> Option<Object> {
        if self.is_array() || self.is_traced() {
            return self.make(self.block, 0);
        }
        let (layout, payload_offset) = (self.block, self.payload_offset);
        // SAFETY: the block is new, and has this descriptor's layout.
        Some(unsafe { self.start_fixed(bins::allocate(layout)?, layout, payload_offset) })
    }

    /// # Safety
    ///
    /// The block is the caller's, and the other arguments are those that `build` worked out.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    unsafe fn start_fixed(
        &'static self,
        block: NonNull<u8>,
        layout: Layout,
        payload_offset: usize,
    ) -> Object {
        // SAFETY: the caller's promise.
        unsafe {
            let object = self.initialise(block, payload_offset);
            zero(object, layout.size() - payload_offset);
            diagnostics::born_named(object, self.name(), layout.size());
            object
        }
    }

    /// An object of any shape, in a block whose `layout` has room for `length` elements.
    #[inline(never)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) fn make(&'static self, layout: Layout, length: usize) -> Option<Object> {
        if self.is_singleton(length) {
            return self.empty_array();
        }
        #[cfg(feature = "cycles")]
        if self.is_traced() {
            crate::cycles::driver::note_allocation(layout.size());
        }
        let block = bins::allocate_zeroed(layout)?;
        // SAFETY: the block is new, and has room.
        let object = unsafe { self.initialise_with_length(block, layout, length) };
        #[cfg(feature = "cycles")]
        if self.is_traced() {
            // SAFETY: `build` left room for the link.
            unsafe { super::traced::initialise(object, self) };
        }
        diagnostics::born_named(object, self.name(), layout.size());
        Some(object)
    }

    fn empty_array(&'static self) -> Option<Object> {
        // Acquire: pairs with the exchange in `first_empty_array`, for the prefix.
        let block = NonNull::new(self.empty.load(Acquire));
        let block = block.or_else(|| out_of_line(|| keeping_errno(|| self.first_empty_array())))?;
        // SAFETY: the block has this type's layout.
        Some(unsafe { block.add(self.payload_offset) })
    }

    /// The block belongs to the type, so neither the statistics nor the leak report show it.
    #[cold]
    fn first_empty_array(&'static self) -> Option<NonNull<u8>> {
        // SAFETY: the layout has a prefix, so it is not empty. The block is ours unless it is published.
        unsafe {
            let block = NonNull::new(alloc::alloc_zeroed(self.block))?;
            raw::make_permanent::<Described>(self.initialise_with_length(block, self.block, 0));
            // Release: pairs with `empty_array`, and with the Acquire of a thread that loses here.
            match self.empty.compare_exchange(ptr::null_mut(), block.as_ptr(), Release, Acquire) {
                Ok(_) => Some(block),
                Err(winner) => {
                    alloc::dealloc(block.as_ptr(), self.block);
                    NonNull::new(winner)
                }
            }
        }
    }
}

/// Zeroes small payloads with two overlapping stores, which cost far less than calling `memset`.
///
/// # Safety
///
/// `len` must be a non-zero multiple of 8, and that many bytes at `start` must be writable.
#[inline]
unsafe fn zero(start: NonNull<u8>, len: usize) {
    // SAFETY: each arm writes within `len` bytes.
    unsafe {
        let both_ends = |width| {
            start.write_bytes(0, width);
            start.add(len - width).write_bytes(0, width);
        };
        match len {
            ..=16 => both_ends(8),
            17..=32 => both_ends(16),
            33..=64 => both_ends(32),
            65..=128 => both_ends(64),
            _ => start.write_bytes(0, len),
        }
    }
}

/// Why an array was not made, or an object not resized or copied.
///
/// ```
/// use tallyrc::raw::{ArrayError, Descriptor};
///
/// let words = Box::leak(Box::new(Descriptor::builder(0, 8).elements(8).build()?));
/// let error = words.instantiate_array(usize::MAX / 8).unwrap_err();
/// assert!(matches!(error, ArrayError::Alloc(error) if error.is_overflow()));
/// # Ok::<(), tallyrc::raw::DescriptorError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ArrayError {
    /// The size overflows, or memory ran out.
    Alloc(AllocError),
    /// The type has no elements.
    FixedSize,
    /// The object is shared or finalized, and a copy would run its finalizer on the same resources.
    NotCopyable,
}

impl From<AllocError> for ArrayError {
    fn from(error: AllocError) -> Self {
        Self::Alloc(error)
    }
}

impl fmt::Display for ArrayError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Alloc(error) => error.fmt(f),
            Self::FixedSize => f.write_str("the type has no elements"),
            Self::NotCopyable => f.write_str("an object with a finalizer cannot be copied"),
        }
    }
}

impl error::Error for ArrayError {}

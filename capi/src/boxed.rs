//! Handles that C owns alone, kept in the recycle bins.

use std::alloc::Layout;
use std::ptr::NonNull;

use tallyrc::raw;

use crate::error::{Result, TALLY_ERROR_NO_MEMORY, fail};

/// A block from the recycle bins, for the thing called `name`.
pub(crate) fn allocate(layout: Layout, name: &str) -> Result<NonNull<u8>> {
    raw::allocate(layout)
        .ok_or_else(|| fail(TALLY_ERROR_NO_MEMORY, format_args!("no memory for {name}")))
}

/// Moves `value`, which is called `name`, into a block of its own.
pub(crate) fn boxed<T>(value: T, name: &str) -> Result<*mut T> {
    let block = match allocate(Layout::new::<T>(), name) {
        Ok(block) => block.cast(),
        Err(failed) => return Err(failed.outlasting(|| drop(value))),
    };
    // SAFETY: the block is new and fits a `T`.
    unsafe { block.write(value) };
    Ok(block.as_ptr())
}

/// Frees the block and drops its value. Null does nothing.
///
/// # Safety
/// `handle` is null or came from [`boxed`], and is not used again.
pub(crate) unsafe fn free<T>(handle: *const T) {
    if let Some(block) = NonNull::new(handle.cast_mut()) {
        // SAFETY: the caller's promise. The value outlives its block, in case its drop panics.
        unsafe {
            let _value = block.read();
            raw::deallocate(block.cast(), Layout::new::<T>());
        }
    }
}

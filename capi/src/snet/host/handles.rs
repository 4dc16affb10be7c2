//! Handles that a call consumes.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// Frees a handle's block and returns its value.
///
/// # Safety
/// `handle` came from [`boxed`](crate::boxed::boxed), and is not used again.
pub(super) unsafe fn unbox<T>(handle: NonNull<T>) -> T {
    // SAFETY: the caller's promise; `ManuallyDrop<T>` has the layout of `T`.
    unsafe {
        let value = handle.read();
        crate::boxed::free(handle.cast::<ManuallyDrop<T>>().as_ptr());
        value
    }
}

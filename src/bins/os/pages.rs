//! Purging, on any system.

use std::ptr::NonNull;

use super::system::{self, page_size};

/// Gives pages back, keeping their addresses. Returns whether the system took them, which it does
/// not if the range is not whole pages, or on Linux if they are locked.
///
/// # Safety
/// The range is from [`map`](system::map), and nobody needs its contents.
pub(in crate::bins) unsafe fn purge(start: NonNull<u8>, size: usize) -> bool {
    // The system would round the length up, into memory that is in use.
    let whole_pages = (start.addr().get() | size) & (page_size() - 1) == 0;
    // SAFETY: the caller's promise.
    (whole_pages || cfg!(loom)) && unsafe { system::discard(start, size) }
}

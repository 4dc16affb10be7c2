//! All that the bins ask of the system: mappings, pages and the time. No call changes `errno`.
//!
//! The Unix layer documents the functions, and the others keep the same contracts.

#[cfg_attr(all(unix, not(loom)), path = "unix.rs")]
#[cfg_attr(all(windows, not(loom)), path = "windows.rs")]
#[cfg_attr(any(not(any(unix, windows)), loom), path = "heap.rs")]
mod system;

use std::ptr::NonNull;

pub(super) use system::{advise, map, milliseconds, page_size, unmap};

/// How a range will be used.
#[derive(Clone, Copy)]
pub(super) enum Advice {
    /// All of it, soon: one call costs less than a fault for each page.
    Populate,
    /// Densely, so that huge pages pay.
    HugePages,
    /// With holes, which the kernel must not fill to make huge pages.
    SmallPages,
}

/// Gives pages back, keeping their addresses. Returns whether the system took them, which it does
/// not if the range is not whole pages, or on Linux if they are locked.
///
/// # Safety
/// The range is from [`map`], and nobody needs its contents.
pub(super) unsafe fn purge(start: NonNull<u8>, size: usize) -> bool {
    // The system would round the length up, into memory that is in use.
    let whole_pages = (start.addr().get() | size) & (page_size() - 1) == 0;
    // SAFETY: the caller's promise.
    (whole_pages || cfg!(loom)) && unsafe { system::discard(start, size) }
}

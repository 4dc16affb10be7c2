//! Memory from the system, for chunks.

use std::ptr::NonNull;

/// Maps `size` bytes aligned to `size`, for good.
#[cfg(all(unix, not(loom)))]
pub(super) fn map(size: usize) -> Option<NonNull<u8>> {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: a new anonymous mapping disturbs nothing, and only its own two ends are unmapped.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), 2 * size, protection, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return None;
        }
        let lead = start.addr().next_multiple_of(size) - start.addr();
        if lead != 0 {
            libc::munmap(start, lead);
        }
        libc::munmap(start.byte_add(lead + size), size - lead);
        NonNull::new(start.byte_add(lead).cast())
    }
}

/// Gives the pages back, keeping the addresses.
///
/// # Safety
/// The range is within a mapping from [`map`], and nobody needs its contents.
#[cfg(all(unix, not(loom)))]
pub(super) unsafe fn purge(start: NonNull<u8>, size: usize) {
    // The kernel would round the length up to a page, into the next slab.
    // SAFETY: `sysconf` has no preconditions, and the caller gives up the contents.
    unsafe {
        if libc::sysconf(libc::_SC_PAGESIZE) as usize <= size {
            libc::madvise(start.as_ptr().cast(), size, libc::MADV_DONTNEED);
        }
    }
}

/// Asks for the pages of a range ahead of their use. Only a hint, which older kernels refuse.
#[allow(unused_variables)]
pub(super) fn populate(start: NonNull<u8>, size: usize) {
    #[cfg(all(target_os = "linux", not(loom)))]
    // SAFETY: this changes no contents, and fails on a range that is not mapped.
    unsafe {
        libc::madvise(start.as_ptr().cast(), size, libc::MADV_POPULATE_WRITE);
    }
}

/// Only loom reaches this: without Unix the bins are bypassed.
#[cfg(any(not(unix), loom))]
pub(super) fn map(size: usize) -> Option<NonNull<u8>> {
    let layout = std::alloc::Layout::from_size_align(size, size).ok()?;
    // SAFETY: chunks are not empty.
    let start = NonNull::new(unsafe { std::alloc::alloc(layout) })?;
    #[cfg(loom)]
    crate::sync::model::free_at_end(start, layout);
    Some(start)
}

#[cfg(any(not(unix), loom))]
pub(super) unsafe fn purge(_: NonNull<u8>, _: usize) {}

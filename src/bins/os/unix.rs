//! The system layer on Unix.

use std::ffi::c_int;
use std::ptr::{self, NonNull};

use super::Advice;
use crate::sync::keeping_errno;

const WRITABLE: c_int = libc::PROT_READ | libc::PROT_WRITE;
const PRIVATE: c_int = libc::MAP_PRIVATE | libc::MAP_ANON;

pub(in crate::bins) fn page_size() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    keeping_errno(|| unsafe { libc::sysconf(libc::_SC_PAGESIZE) }) as usize
}

fn map_anywhere(size: usize) -> Option<NonNull<u8>> {
    // SAFETY: a new anonymous mapping disturbs nothing.
    let start =
        keeping_errno(|| unsafe { libc::mmap(ptr::null_mut(), size, WRITABLE, PRIVATE, -1, 0) });
    NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED)
}

/// Maps `size` zeroed bytes. If `align` exceeds a page, `size` is a multiple of it.
///
/// The kernel puts a mapping against the last one, and merges the two. An exact request keeps
/// that, and so does taking the top of a larger one where addresses are handed out downwards.
pub(in crate::bins) fn map(size: usize, align: usize) -> Option<NonNull<u8>> {
    let exact = map_anywhere(size)?;
    if exact.addr().get() % align == 0 {
        return Some(exact);
    }
    // SAFETY: only parts of these two new mappings are unmapped. An empty part is refused.
    unsafe {
        unmap(exact, size);
        let start = map_anywhere(size + align)?;
        let tail = start.addr().get() % align;
        let aligned = start.add(align - tail);
        unmap(start, align - tail);
        unmap(aligned.add(size), tail);
        Some(aligned)
    }
}

/// Gives pages and their addresses back. Returns whether the system took them.
///
/// # Safety
/// The range is from [`map`], and nobody uses it again if this succeeds. Outside this file, it is
/// the whole of a mapping.
pub(in crate::bins) unsafe fn unmap(start: NonNull<u8>, size: usize) -> bool {
    // SAFETY: the caller's promise.
    keeping_errno(|| unsafe { libc::munmap(start.as_ptr().cast(), size) }) == 0
}

/// [`purge`](super::purge), for whole pages.
#[cfg(not(target_vendor = "apple"))]
pub(in crate::bins) unsafe fn discard(start: NonNull<u8>, size: usize) -> bool {
    // SAFETY: the caller gives up the contents.
    keeping_errno(|| unsafe { libc::madvise(start.as_ptr().cast(), size, libc::MADV_DONTNEED) })
        == 0
}

/// [`purge`](super::purge), for whole pages. Apple's `MADV_DONTNEED` frees nothing, and its
/// `MADV_FREE_REUSABLE` wants a second call before each reuse. So new pages replace the old.
#[cfg(target_vendor = "apple")]
pub(in crate::bins) unsafe fn discard(start: NonNull<u8>, size: usize) -> bool {
    let (start, flags) = (start.as_ptr().cast(), PRIVATE | libc::MAP_FIXED);
    // SAFETY: the caller gives up the contents, and the replacement is one step.
    keeping_errno(|| unsafe { libc::mmap(start, size, WRITABLE, flags, -1, 0) }) == start
}

/// Only a hint, which some kernels refuse.
#[allow(unused_variables)]
pub(in crate::bins) fn advise(start: NonNull<u8>, size: usize, advice: Advice) {
    #[cfg(target_os = "linux")]
    {
        let advice = match advice {
            Advice::Populate => libc::MADV_POPULATE_WRITE,
            Advice::HugePages => libc::MADV_HUGEPAGE,
            Advice::SmallPages => libc::MADV_NOHUGEPAGE,
        };
        // SAFETY: none of these changes any contents.
        keeping_errno(|| unsafe { libc::madvise(start.as_ptr().cast(), size, advice) });
    }
}

/// A steady clock that wraps. Unlike an `Instant` it fits an atomic.
pub(in crate::bins) fn milliseconds() -> u32 {
    // SAFETY: zeros are a valid time, and the call only writes one.
    let now = keeping_errno(|| unsafe {
        let mut now: libc::timespec = std::mem::zeroed();
        libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now);
        now
    });
    (now.tv_sec as u32).wrapping_mul(1000).wrapping_add(now.tv_nsec as u32 / 1_000_000)
}

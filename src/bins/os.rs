//! All that the bins ask of the system: mappings, pages and the time. No call changes `errno`.

pub(super) use system::{advise, map, milliseconds, page_size, purge, unmap};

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

#[cfg(all(unix, not(loom)))]
mod system {
    use std::ptr::{self, NonNull};

    use super::Advice;
    use crate::sync::keeping_errno;

    pub(in crate::bins) fn page_size() -> usize {
        // SAFETY: `sysconf` has no preconditions.
        keeping_errno(|| unsafe { libc::sysconf(libc::_SC_PAGESIZE) }) as usize
    }

    fn map_anywhere(size: usize) -> Option<NonNull<u8>> {
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
        // SAFETY: a new anonymous mapping disturbs nothing.
        let start = keeping_errno(|| unsafe {
            libc::mmap(ptr::null_mut(), size, protection, flags, -1, 0)
        });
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
    /// The range is from [`map`], and nobody uses it again if this succeeds.
    pub(in crate::bins) unsafe fn unmap(start: NonNull<u8>, size: usize) -> bool {
        // SAFETY: the caller's promise.
        keeping_errno(|| unsafe { libc::munmap(start.as_ptr().cast(), size) }) == 0
    }

    /// Gives pages back, keeping their addresses. Returns whether the system took them, which it
    /// does not if they are locked or the range is not whole pages.
    ///
    /// # Safety
    /// The range is from [`map`], and nobody needs its contents.
    pub(in crate::bins) unsafe fn purge(start: NonNull<u8>, size: usize) -> bool {
        // The kernel would round the length up, into memory that is in use.
        let whole_pages = (start.addr().get() | size) & (page_size() - 1) == 0;
        // SAFETY: the caller gives up the contents.
        let purge = || unsafe { libc::madvise(start.as_ptr().cast(), size, libc::MADV_DONTNEED) };
        whole_pages && keeping_errno(purge) == 0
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
}

/// Only loom reaches this: without Unix the bins are bypassed.
#[cfg(any(not(unix), loom))]
mod system {
    use std::alloc::{self, Layout};
    use std::ptr::NonNull;

    pub(in crate::bins) fn page_size() -> usize {
        64
    }

    pub(in crate::bins) fn map(size: usize, align: usize) -> Option<NonNull<u8>> {
        let layout = Layout::from_size_align(size, align).ok()?;
        // SAFETY: the bins map nothing empty.
        let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?;
        #[cfg(loom)]
        crate::sync::model::free_at_end(start, layout);
        Some(start)
    }

    pub(in crate::bins) unsafe fn unmap(_: NonNull<u8>, _: usize) -> bool {
        true
    }

    pub(in crate::bins) unsafe fn purge(_: NonNull<u8>, _: usize) -> bool {
        true
    }

    pub(in crate::bins) fn advise(_: NonNull<u8>, _: usize, _: super::Advice) {}

    pub(in crate::bins) fn milliseconds() -> u32 {
        0
    }
}

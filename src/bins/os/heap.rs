//! The system layer for loom. It also stands in where the bins are bypassed for want of one.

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

pub(in crate::bins) unsafe fn discard(_: NonNull<u8>, _: usize) -> bool {
    true
}

pub(in crate::bins) fn advise(_: NonNull<u8>, _: usize, _: super::Advice) {}

pub(in crate::bins) fn milliseconds() -> u32 {
    0
}

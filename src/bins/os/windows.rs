//! The system layer on Windows.

use std::ptr::{self, NonNull};

use windows_sys::Win32::Foundation::{ERROR_INVALID_ADDRESS, GetLastError};
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, MEM_RESET, PAGE_READWRITE, VirtualAlloc, VirtualFree,
    VirtualUnlock,
};
use windows_sys::Win32::System::SystemInformation::GetTickCount;

use super::Advice;
use crate::sync::keeping_errno;

/// The same on every processor that Windows runs on.
pub(in crate::bins) fn page_size() -> usize {
    4096
}

/// A new region: at `address`, if that is free, or anywhere if it is 0.
fn region(address: usize, size: usize, kind: u32) -> Option<NonNull<u8>> {
    let (address, kind) = (ptr::without_provenance(address), MEM_RESERVE | kind);
    // SAFETY: reserving fails where anything is mapped, so it disturbs nothing.
    NonNull::new(unsafe { VirtualAlloc(address, size, kind, PAGE_READWRITE) }.cast())
}

/// A region cannot be trimmed. So a larger one only finds the place, and is given back first.
pub(in crate::bins) fn map(size: usize, align: usize) -> Option<NonNull<u8>> {
    /// Every region starts at a multiple of this.
    const GRANULE: usize = 64 << 10;
    keeping_errno(|| {
        if align <= GRANULE {
            return region(0, size, MEM_COMMIT);
        }
        loop {
            let room = region(0, size + align, 0)?;
            // SAFETY: nobody else has seen the region.
            unsafe { unmap(room, size + align) };
            let aligned = region(room.addr().get().next_multiple_of(align), size, MEM_COMMIT);
            // SAFETY: it has no preconditions. That error means that another thread took the place.
            if aligned.is_some() || unsafe { GetLastError() } != ERROR_INVALID_ADDRESS {
                return aligned;
            }
        }
    })
}

pub(in crate::bins) unsafe fn unmap(start: NonNull<u8>, _size: usize) -> bool {
    // SAFETY: the caller gives up a whole region.
    keeping_errno(|| unsafe { VirtualFree(start.as_ptr().cast(), 0, MEM_RELEASE) }) != 0
}

/// The pages stay committed, so that using them again needs no call and cannot fail.
pub(in crate::bins) unsafe fn discard(start: NonNull<u8>, size: usize) -> bool {
    let start = start.as_ptr().cast();
    // SAFETY: the caller gives up the contents. Unlocking pages that are not locked reports an
    // error, and takes them out of the working set.
    keeping_errno(|| unsafe {
        let reset = !VirtualAlloc(start, size, MEM_RESET, PAGE_READWRITE).is_null();
        VirtualUnlock(start, size);
        reset
    })
}

pub(in crate::bins) fn advise(_: NonNull<u8>, _: usize, _: Advice) {}

pub(in crate::bins) fn milliseconds() -> u32 {
    // SAFETY: it has no preconditions.
    unsafe { GetTickCount() }
}

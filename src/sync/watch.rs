//! Tells loom or a sanitizer what happens to blocks. In other builds all of this is empty.

#![allow(unused_variables)]

use std::ptr::NonNull;

#[cfg(loom)]
use super::model;

#[cfg(tallyrc_asan)]
unsafe extern "C" {
    safe fn __asan_poison_memory_region(start: NonNull<u8>, size: usize);
    safe fn __asan_unpoison_memory_region(start: NonNull<u8>, size: usize);
    safe fn __lsan_register_root_region(start: NonNull<u8>, size: usize);
    safe fn __lsan_unregister_root_region(start: NonNull<u8>, size: usize);
}

/// Whether this is the C library in a program with a sanitizer, which sees only `malloc`'s blocks.
#[inline(always)]
pub(crate) fn wants_malloc() -> bool {
    #[cfg(tallyrc_libtally)]
    return super::libtally::sanitizer::is_present();
    #[cfg(not(tallyrc_libtally))]
    false
}

/// The block around `inside` is never freed, and that is no leak.
#[inline(always)]
pub(crate) fn permanent<T>(inside: &T) {
    #[cfg(tallyrc_libtally)]
    super::libtally::sanitizer::excuse(inside);
}

/// A block goes to its user.
#[inline(always)]
pub(crate) fn allocated(block: NonNull<u8>, size: usize) {
    #[cfg(loom)]
    model::set_live(block.addr().get(), size, true);
    #[cfg(tallyrc_asan)]
    __asan_unpoison_memory_region(block, size);
}

/// A block comes back from its user.
#[inline(always)]
pub(crate) fn freed(block: NonNull<u8>, size: usize) {
    #[cfg(loom)]
    model::set_live(block.addr().get(), size, false);
    #[cfg(tallyrc_asan)]
    __asan_poison_memory_region(block, size);
}

/// This thread alone has these free blocks.
#[inline(always)]
pub(crate) fn reserved(start: NonNull<u8>, size: usize) {
    #[cfg(loom)]
    model::write_free(start.addr().get(), size);
    #[cfg(tallyrc_asan)]
    __asan_poison_memory_region(start, size);
}

/// Objects in this mapping may own heap memory.
#[inline(always)]
pub(crate) fn mapped(start: NonNull<u8>, size: usize) {
    #[cfg(tallyrc_asan)]
    __lsan_register_root_region(start, size);
}

/// `unmap` may end a mapping that this thread alone has, and says whether it did.
#[inline(always)]
pub(crate) fn unmapping(start: NonNull<u8>, size: usize, unmap: impl FnOnce() -> bool) -> bool {
    #[cfg(loom)]
    model::write_free(start.addr().get(), size);
    // Beforehand, since another thread may map these addresses at once.
    #[cfg(tallyrc_asan)]
    {
        __asan_unpoison_memory_region(start, size);
        __lsan_unregister_root_region(start, size);
    }
    let unmapped = unmap();
    if !unmapped {
        mapped(start, size);
    }
    unmapped
}

/// The bins keep records of their own in this part of a slab.
#[inline(always)]
pub(crate) fn borrowed(start: NonNull<u8>, size: usize) {
    #[cfg(tallyrc_asan)]
    __asan_unpoison_memory_region(start, size);
}

/// `access` reads or writes the link in a free block.
#[inline(always)]
pub(crate) fn link<R>(block: NonNull<u8>, access: impl FnOnce() -> R) -> R {
    #[cfg(tallyrc_asan)]
    __asan_unpoison_memory_region(block, 8);
    let result = access();
    reserved(block, 8);
    result
}

/// The block around this address must be live, and stay so until this thread's next release.
#[inline(always)]
pub(crate) fn used(address: usize) {
    #[cfg(loom)]
    model::read_live(address);
}

/// Every earlier call with this address must happen before this one.
#[inline(always)]
pub(crate) fn exclusive(address: usize) {
    #[cfg(loom)]
    model::write_private(address);
}

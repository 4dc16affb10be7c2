//! Recycle bins: per-thread free lists by size class, in front of shared slabs.

mod bin;
mod cache;
mod chunk;
mod class;
mod link;
mod os;
mod slab;

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use class::Class;

use crate::sync::watch;

/// The layout of a clean-up list entry.
pub(crate) const ENTRY_LAYOUT: Layout = Layout::new::<[usize; 4]>();

/// Totals over all threads.
pub(crate) struct Census {
    pub(crate) live_blocks: usize,
    pub(crate) live_bytes: usize,
    pub(crate) bin_bytes: usize,
    pub(crate) slab_bytes: usize,
}

#[inline(always)]
fn enabled() -> bool {
    #[cfg(loom)]
    return crate::sync::model::uses_bins();
    #[cfg(not(loom))]
    return cfg!(all(unix, not(miri), not(feature = "bypass-bins")));
}

#[inline(always)]
fn class_of(layout: Layout) -> Option<Class> {
    if enabled() { Class::of(layout) } else { None }
}

/// Allocates a block from this thread's recycle bins, or from the global allocator if it is larger
/// than 8 KiB or aligned to more than 128 bytes. `None` if there is no memory.
///
/// The block is uninitialised, and counts as one object in [`stats`](crate::stats). Lock-free, apart
/// from the calls to the system and the global allocator.
#[inline(always)]
#[must_use]
pub fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    match class_of(layout) {
        Some(class) => cache::allocate(class),
        None => allocate_large(layout, false),
    }
}

/// [`allocate`], if that takes no call.
#[inline(always)]
pub(crate) fn try_allocate(layout: Layout) -> Option<NonNull<u8>> {
    cache::try_allocate(class_of(layout)?)
}

/// As [`allocate`], with the block zeroed.
#[inline]
pub(crate) fn allocate_zeroed(layout: Layout) -> Option<NonNull<u8>> {
    match class_of(layout) {
        Some(class) => {
            // SAFETY: the block has at least `layout.size()` bytes.
            cache::allocate(class).inspect(|block| unsafe { block.write_bytes(0, layout.size()) })
        }
        None => allocate_large(layout, true),
    }
}

/// Frees a block, on any thread. Lock-free, as [`allocate`] is.
///
/// # Safety
/// `block` came from [`allocate`] with the same layout, and is not used again.
#[inline(always)]
pub unsafe fn deallocate(block: NonNull<u8>, layout: Layout) {
    // SAFETY: the same layout leads to the same source.
    unsafe {
        match class_of(layout) {
            Some(class) => cache::free(block, class),
            None => deallocate_large(block, layout),
        }
    }
}

/// [`deallocate`], if that takes no call. Returns whether it did.
#[inline(always)]
pub(crate) unsafe fn try_deallocate(block: NonNull<u8>, layout: Layout) -> bool {
    // SAFETY: the same layout leads to the same class.
    class_of(layout).is_some_and(|class| unsafe { cache::try_free(block, class) })
}

/// Allocates a block of [`ENTRY_LAYOUT`] that does not count as an object.
#[inline(always)]
pub(crate) fn allocate_entry() -> Option<NonNull<u8>> {
    if enabled() { cache::allocate(Class::ENTRY) } else { allocate_global(ENTRY_LAYOUT, false) }
}

/// # Safety
/// `block` came from [`allocate_entry`], and is not used again.
#[inline(always)]
pub(crate) unsafe fn deallocate_entry(block: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe {
        if enabled() {
            cache::free(block, Class::ENTRY)
        } else {
            deallocate_global(block, ENTRY_LAYOUT)
        }
    }
}

#[inline(never)]
fn allocate_large(layout: Layout, zeroed: bool) -> Option<NonNull<u8>> {
    let block = allocate_global(layout, zeroed)?;
    if !cfg!(loom) {
        cache::count_large(1, layout.size());
    }
    Some(block)
}

#[inline(never)]
unsafe fn deallocate_large(block: NonNull<u8>, layout: Layout) {
    // SAFETY: the caller's promise.
    unsafe { deallocate_global(block, layout) };
    if !cfg!(loom) {
        cache::count_large(-1, layout.size());
    }
}

/// The global allocator takes no empty layout.
fn at_least_a_byte(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size().max(1), layout.align()).ok()
}

fn allocate_global(layout: Layout, zeroed: bool) -> Option<NonNull<u8>> {
    let layout = at_least_a_byte(layout)?;
    // SAFETY: the size is not zero.
    let block = unsafe { if zeroed { alloc::alloc_zeroed(layout) } else { alloc::alloc(layout) } };
    NonNull::new(block).inspect(|&block| {
        if cfg!(loom) {
            watch::allocated(block, layout.size());
        }
    })
}

unsafe fn deallocate_global(block: NonNull<u8>, layout: Layout) {
    let Some(layout) = at_least_a_byte(layout) else {
        return;
    };
    #[cfg(loom)]
    {
        watch::freed(block, layout.size());
        crate::sync::model::free_at_end(block, layout);
    }
    #[cfg(not(loom))]
    // SAFETY: the caller's promise, that `allocate_global` made the block with this layout.
    unsafe {
        alloc::dealloc(block.as_ptr(), layout);
    }
}

/// Gives this thread's recycle bins and all empty slabs back to the system.
///
/// Without it, 32 to 256 MiB of empty slabs stay resident for reuse. Blocks that wait for readers of
/// a slot are not free yet: call [`drain`](crate::drain) first. Lock-free, apart from system calls.
///
/// ```
/// let objects: Vec<_> = (0..10_000).map(tallyrc::Ref::new).collect();
/// drop(objects);
/// tallyrc::trim();
/// assert_eq!(tallyrc::stats().slab_bytes, 0);
/// ```
pub fn trim() {
    cache::flush();
    slab::purge_cached();
}

pub(crate) fn census() -> Census {
    let census = cache::census();
    #[cfg(loom)]
    let census = Census { live_blocks: crate::sync::model::live_blocks(), ..census };
    census
}

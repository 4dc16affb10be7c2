//! Blocks for objects and clean-up entries: small ones from the bins, the rest from the global allocator.

use std::alloc::{self, Layout};
use std::ptr::NonNull;

use super::class::Class;
use super::thread::{self, Census, Use};
use crate::sync::{keeping_errno, watch};

/// The layout of a clean-up list entry.
pub(crate) const ENTRY_LAYOUT: Layout = Layout::new::<[usize; 4]>();
/// Objects that are aligned to more come from the global allocator.
const LARGEST_ALIGN: usize = 128;

#[inline(always)]
fn class_of(layout: Layout) -> Option<Class> {
    bin_for(layout).filter(|_| !watch::wants_malloc())
}

/// [`class_of`], for taking from a bin. That need not ask about a sanitizer, as the bins stay empty.
#[inline(always)]
fn bin_for(layout: Layout) -> Option<Class> {
    #[cfg(loom)]
    let enabled = crate::sync::model::uses_bins();
    #[cfg(not(loom))]
    let enabled = thread::ALWAYS_ENABLED;
    let size = if layout.size() == 0 { 1 } else { layout.size() };
    if enabled && layout.align() <= LARGEST_ALIGN { Class::of(size, layout.align()) } else { None }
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
        Some(class) => thread::allocate(class, Use::Object),
        None => allocate_large(layout, false),
    }
}

/// [`allocate`], if that takes no call.
#[inline(always)]
pub(crate) fn try_allocate(layout: Layout) -> Option<NonNull<u8>> {
    thread::try_allocate(bin_for(layout)?, Use::Object)
}

/// As [`allocate`], with the block zeroed.
#[inline]
pub(crate) fn allocate_zeroed(layout: Layout) -> Option<NonNull<u8>> {
    match class_of(layout) {
        Some(class) => {
            // SAFETY: the block has at least `layout.size()` bytes.
            thread::allocate(class, Use::Object)
                .inspect(|block| unsafe { block.write_bytes(0, layout.size()) })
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
            Some(class) => thread::free(block, class, Use::Object),
            None => deallocate_large(block, layout),
        }
    }
}

/// [`deallocate`], if that takes no call. Returns whether it did.
#[inline(always)]
pub(crate) unsafe fn try_deallocate(block: NonNull<u8>, layout: Layout) -> bool {
    // SAFETY: the same layout leads to the same class.
    class_of(layout).is_some_and(|class| unsafe { thread::try_free(block, class, Use::Object) })
}

/// Allocates a block of [`ENTRY_LAYOUT`] that does not count as an object.
#[inline(always)]
pub(crate) fn allocate_entry() -> Option<NonNull<u8>> {
    match class_of(ENTRY_LAYOUT) {
        Some(class) => thread::allocate(class, Use::Plain),
        None => allocate_global(ENTRY_LAYOUT, false),
    }
}

/// # Safety
/// `block` came from [`allocate_entry`], and is not used again.
#[inline(always)]
pub(crate) unsafe fn deallocate_entry(block: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe {
        match class_of(ENTRY_LAYOUT) {
            Some(class) => thread::free(block, class, Use::Plain),
            None => deallocate_global(block, ENTRY_LAYOUT),
        }
    }
}

#[inline(never)]
fn allocate_large(layout: Layout, zeroed: bool) -> Option<NonNull<u8>> {
    let block = allocate_global(layout, zeroed)?;
    if !cfg!(loom) {
        thread::count_large(1, layout.size());
    }
    Some(block)
}

#[inline(never)]
unsafe fn deallocate_large(block: NonNull<u8>, layout: Layout) {
    // SAFETY: the caller's promise.
    unsafe { deallocate_global(block, layout) };
    if !cfg!(loom) {
        thread::count_large(-1, layout.size());
    }
}

/// The global allocator takes no empty layout.
fn at_least_a_byte(layout: Layout) -> Option<Layout> {
    Layout::from_size_align(layout.size().max(1), layout.align()).ok()
}

fn allocate_global(layout: Layout, zeroed: bool) -> Option<NonNull<u8>> {
    let layout = at_least_a_byte(layout)?;
    // MemorySanitizer does not see our stores.
    let zeroed = zeroed || watch::wants_malloc();
    // SAFETY: the size is not zero.
    let block = keeping_errno(|| unsafe {
        if zeroed { alloc::alloc_zeroed(layout) } else { alloc::alloc(layout) }
    });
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
    keeping_errno(|| unsafe { alloc::dealloc(block.as_ptr(), layout) });
}

/// Empties this thread's recycle bins, and gives the system every page of the slabs that holds no
/// block, and the addresses of every 4 MiB chunk that holds none.
///
/// Without it, empty slabs stay resident while the program is likely to need them again, and slabs
/// in use keep all their pages. Blocks that wait for readers of a slot are not free yet: call
/// [`drain`](crate::drain) first. Lock-free, apart from system calls, in time that grows with the slabs.
///
/// ```
/// let objects: Vec<_> = (0..10_000).map(tallyrc::Ref::new).collect();
/// drop(objects);
/// tallyrc::trim();
/// assert_eq!(tallyrc::stats().slab_bytes, 0);
/// ```
pub fn trim() {
    thread::trim();
}

pub(crate) fn census() -> Census {
    let census = thread::census();
    #[cfg(loom)]
    let census = Census { live_blocks: crate::sync::model::live_blocks(), ..census };
    census
}

//! The bins as the program's global allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::{self, NonNull};

use super::class::Class;
use super::stash::Medium;
use super::thread::{self, Use};
use crate::sync::keeping_errno;

/// A global allocator on the recycle bins that [`Ref`](crate::Ref) uses.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: tallyrc::Allocator = tallyrc::Allocator;
///
/// let words = vec![String::from("one"), String::from("line")];
/// assert_eq!(tallyrc::stats().live_objects, 0);
/// ```
///
/// Blocks of up to 8 KiB come from the bins, lock-free apart from system calls. Larger ones come
/// from [`System`], and each thread keeps some of up to 1 MiB for reuse. Where the bins are bypassed,
/// this is [`System`]. It works before `main`, in thread-local
/// and key destructors, and after `fork`. When memory runs out it calls [`trim`](crate::trim), tries
/// once more, and then returns null.
///
/// On macOS, Android and other systems that emulate thread-locals, it needs Rust 1.93 to use the bins.
/// With an older one it is [`System`].
///
/// Its blocks are not objects: [`stats`](crate::stats) counts them only in `bin_bytes` and
/// `slab_bytes`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Allocator;

/// Not where the standard library calls the global allocator to set up a thread-local: it would
/// come back here, and abort or never return.
const ENABLED: bool = thread::ALWAYS_ENABLED && !cfg!(tallyrc_locals_allocate);

#[inline(always)]
fn class_of(size: usize, align: usize) -> Option<Class> {
    if ENABLED { Class::of(size, align) } else { None }
}

#[inline(always)]
fn medium_of(size: usize, align: usize) -> Option<Medium> {
    if ENABLED { Medium::of(size, align) } else { None }
}

/// Runs `attempt`, and again after a trim if it fails.
#[inline(always)]
fn persist(attempt: impl Fn() -> *mut u8) -> *mut u8 {
    let block = attempt();
    if !block.is_null() {
        return block;
    }
    thread::trim();
    attempt()
}

/// # Safety
/// The size and alignment are a layout, which is not empty.
#[inline(never)]
unsafe fn allocate_slowly(size: usize, align: usize, zeroed: bool) -> *mut u8 {
    // SAFETY: the caller's promise. Each source's block has at least `size` bytes.
    persist(|| unsafe {
        let reused = |block: NonNull<u8>| {
            if zeroed {
                block.write_bytes(0, size);
            }
            block.as_ptr()
        };
        let new = |layout| if zeroed { System.alloc_zeroed(layout) } else { System.alloc(layout) };
        if let Some(class) = class_of(size, align) {
            thread::allocate(class, Use::Plain).map_or(ptr::null_mut(), reused)
        } else if let Some(medium) = medium_of(size, align) {
            thread::unstash(medium).map_or_else(|| new(medium.layout()), reused)
        } else {
            new(Layout::from_size_align_unchecked(size, align))
        }
    })
}

/// # Safety
/// The caller gives up a block of this layout, which has no class.
#[inline(never)]
unsafe fn free_large(block: *mut u8, size: usize, align: usize) {
    thread::count_trip();
    // SAFETY: the caller's promise, and `allocate_slowly` asked the system for the same layout.
    unsafe {
        let layout = match medium_of(size, align) {
            Some(medium) if thread::stash(NonNull::new_unchecked(block), medium) => return,
            Some(medium) => medium.layout(),
            None => Layout::from_size_align_unchecked(size, align),
        };
        keeping_errno(|| System.dealloc(block, layout));
    }
}

// The three fast paths are never inlined. The compiler must not see a link or a chunk's header accessed
// through a pointer that it takes for a smaller allocation, nor keep the address of this thread's
// cache across a switch of fibers. They are generic only so that they are compiled with the program,
// where a thread-local takes no call to find.

/// # Safety
/// The size and alignment are a layout, which is not empty.
#[inline(never)]
#[allow(clippy::extra_unused_type_parameters)]
unsafe fn allocate<InProgram>(size: usize, align: usize) -> *mut u8 {
    match class_of(size, align).and_then(|class| thread::try_allocate(class, Use::Plain)) {
        Some(block) => block.as_ptr(),
        // SAFETY: the caller's promise, that these are a layout that is not empty.
        None => unsafe { allocate_slowly(size, align, false) },
    }
}

/// # Safety
/// As for [`GlobalAlloc::dealloc`].
#[inline(never)]
#[allow(clippy::extra_unused_type_parameters)]
unsafe fn free<InProgram>(block: *mut u8, size: usize, align: usize) {
    // SAFETY: the caller's promise, that the block is ours and has this layout.
    unsafe {
        match class_of(size, align) {
            Some(class) => thread::free(NonNull::new_unchecked(block), class, Use::Plain),
            None => free_large(block, size, align),
        }
    }
}

/// # Safety
/// As for [`GlobalAlloc::realloc`].
#[inline(never)]
unsafe fn resize<InProgram>(block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
    let align = layout.align();
    // SAFETY: the caller's promise, that the block is ours and has this layout, and that the new one
    // is valid. The old block is freed only once the new one is there.
    unsafe {
        let source = |size| (class_of(size, align), medium_of(size, align));
        match (source(layout.size()), source(size)) {
            ((None, None), (None, None)) => persist(|| System.realloc(block, layout, size)),
            (old, new) if old == new => block,
            _ => {
                let new = allocate::<InProgram>(size, align);
                if !new.is_null() {
                    new.copy_from_nonoverlapping(block, size.min(layout.size()));
                    free::<InProgram>(block, layout.size(), align);
                }
                new
            }
        }
    }
}

// SAFETY: a layout always leads to the same source, and a class's blocks are large and aligned
// enough for it (invariant B5). Nothing here unwinds or calls the global allocator (invariant B6).
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { allocate::<Self>(layout.size(), layout.align()) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { allocate_slowly(layout.size(), layout.align(), true) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { free::<Self>(block, layout.size(), layout.align()) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise.
        unsafe { resize::<Self>(block, layout, size) }
    }
}

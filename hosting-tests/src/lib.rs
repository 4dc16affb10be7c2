//! A plugin with its own copy of the crate, and a global allocator that is not the host's.

mod interface;

use std::alloc::{GlobalAlloc, Layout, System};

#[unsafe(no_mangle)]
static PLUGIN: interface::Operations = interface::OPERATIONS;

/// Hands out the inside of the system's blocks, so that no other allocator can free them.
struct Shifted;

#[global_allocator]
static ALLOCATOR: Shifted = Shifted;

fn widened(layout: Layout) -> (Layout, usize) {
    Layout::new::<[u64; 3]>().extend(layout).unwrap()
}

// SAFETY: each block lies, aligned, within one of the system's.
unsafe impl GlobalAlloc for Shifted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (outer, offset) = widened(layout);
        // SAFETY: the size is not zero.
        let block = unsafe { System.alloc_zeroed(outer) };
        if block.is_null() { block } else { block.wrapping_add(offset) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (outer, offset) = widened(layout);
        // SAFETY: this undoes `alloc`.
        unsafe { System.dealloc(block.sub(offset), outer) };
    }
}

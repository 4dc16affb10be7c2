//! What an execution remembers about its blocks.

use std::alloc::{self, Layout};
use std::collections::{BTreeMap, HashMap};
use std::ptr::NonNull;

use loom::cell::UnsafeCell;

pub(super) struct Shadow {
    pub(super) end: usize,
    pub(super) live: bool,
    pub(super) cell: UnsafeCell<()>,
}

#[derive(Default)]
pub(super) struct Memory {
    pub(super) use_bins: bool,
    pub(super) blocks: BTreeMap<usize, Shadow>,
    pub(super) private: HashMap<usize, UnsafeCell<()>>,
    /// Kept until the execution ends, so that no address is reused behind loom's back.
    pub(super) allocations: Vec<(NonNull<u8>, Layout)>,
}

impl Drop for Memory {
    fn drop(&mut self) {
        for &(block, layout) in &self.allocations {
            // SAFETY: `free_at_end` was given this allocation, once.
            unsafe { alloc::dealloc(block.as_ptr(), layout) };
        }
    }
}

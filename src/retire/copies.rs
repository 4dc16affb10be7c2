//! Reaching the retirements of the other copies of this crate in the process.
//!
//! Each copy keeps its own, as they are in memory from its own global allocator.

use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::sync::{Registry, process_wide};

/// What one copy does for the others. Neither function unwinds.
#[repr(C)]
pub(super) struct Copy {
    pub(super) drain: extern "C" fn(),
    pub(super) pending: extern "C" fn() -> usize,
}

process_wide! {
    static COPIES: Registry<&'static Copy> = Registry::new(), Part::Writers;
}

/// Makes this copy known, once.
pub(super) fn announce(own: &'static Copy) {
    static ANNOUNCED: AtomicBool = AtomicBool::new(false);
    if !cfg!(loom) && !ANNOUNCED.swap(true, Relaxed) {
        COPIES.push_or_abort(own);
    }
}

pub(super) fn others(own: &'static Copy) -> impl Iterator<Item = &'static Copy> {
    let all = (!cfg!(loom)).then(|| COPIES.iter()).into_iter().flatten();
    all.map(|copy| **copy).filter(move |&copy| !ptr::eq(copy, own))
}

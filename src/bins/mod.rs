//! Recycle bins: per-thread free lists by size class, in front of shared slabs.
//!
//! The invariants that the modules cite are in the manual's page on architecture.

// Layers, each using only those before it.
mod os;

mod class;

mod anchor;

mod chunk;

mod set;

mod demand;

mod empty;

mod slab;

mod link;

mod pool;

mod bin;
mod budget;

mod stash;

mod cache;

mod thread;

mod allocator;
mod blocks;

pub use allocator::Allocator;
pub(crate) use blocks::{
    ENTRY_LAYOUT, allocate_entry, allocate_zeroed, census, deallocate_entry, try_allocate,
    try_deallocate,
};
pub use blocks::{allocate, deallocate, trim};

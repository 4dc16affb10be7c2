//! Totals over all threads.

use crate::{bins, retire};

/// What [`stats`] found.
///
/// ```
/// let before = tallyrc::stats();
/// let object = tallyrc::Ref::new([0u8; 24]);
/// assert_eq!(tallyrc::stats().live_objects, before.live_objects + 1);
/// assert_eq!(tallyrc::stats().live_bytes, before.live_bytes + 32);
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Objects allocated and not yet freed. That includes permanent objects, and dead ones whose
    /// block is kept by a weak handle or waits for [`drain`](crate::drain).
    pub live_objects: usize,
    /// The size of those blocks, with their headers.
    pub live_bytes: usize,
    /// The size of the free blocks in threads' recycle bins, with those that
    /// [`Allocator`](crate::Allocator) keeps.
    pub bin_bytes: usize,
    /// The size of the slabs in use or cached, which hold all small blocks, live or free, and those
    /// of [`Allocator`](crate::Allocator) too. A slab in use counts whole, even if
    /// [`trim`](crate::trim) has given some of its pages back.
    pub slab_bytes: usize,
    /// Releases of values and blocks that wait for guards to go.
    pub pending_retirements: usize,
}

/// Adds up counters that the runtime keeps anyway. The totals are exact while no other thread is
/// allocating or freeing, and estimates otherwise. Wait-free, in time that grows with the threads.
#[must_use]
pub fn stats() -> Stats {
    let census = bins::census();
    Stats {
        live_objects: census.live_blocks,
        live_bytes: census.live_bytes,
        bin_bytes: census.bin_bytes,
        slab_bytes: census.slab_bytes,
        pending_retirements: retire::pending(),
    }
}

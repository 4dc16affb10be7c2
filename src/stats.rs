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
    /// Traced objects that have lost a count and wait for the cycle collector to look at them. Some
    /// may have died since, and then only their block waits.
    #[cfg(feature = "cycles")]
    pub cycle_suspects: usize,
    /// The cycle collector's passes so far.
    #[cfg(feature = "cycles")]
    pub cycle_passes: usize,
    /// The objects that those passes scanned, live or not.
    #[cfg(feature = "cycles")]
    pub cycle_objects_scanned: usize,
    /// The objects that they destroyed. What those alone kept, and that leads to no cycle, dies by
    /// counting and is not included.
    #[cfg(feature = "cycles")]
    pub cycle_objects_collected: usize,
}

/// Adds up counters that the runtime keeps anyway. The totals are exact while no other thread is
/// allocating or freeing, and estimates otherwise. Wait-free, in time that grows with the threads.
#[must_use]
pub fn stats() -> Stats {
    let census = bins::census();
    #[cfg(feature = "cycles")]
    let cycles = crate::cycles::driver::totals();
    Stats {
        #[cfg(feature = "cycles")]
        cycle_suspects: cycles.suspects,
        #[cfg(feature = "cycles")]
        cycle_passes: cycles.passes,
        #[cfg(feature = "cycles")]
        cycle_objects_scanned: cycles.scanned,
        #[cfg(feature = "cycles")]
        cycle_objects_collected: cycles.destroyed,
        live_objects: census.live_blocks,
        live_bytes: census.live_bytes,
        bin_bytes: census.bin_bytes,
        slab_bytes: census.slab_bytes,
        pending_retirements: retire::pending(),
    }
}

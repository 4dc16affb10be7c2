//! Empty slabs: where they come from, and when their pages and addresses go back to the system.

use super::chunk::{Chunk, Chunks, EVERY_SLAB, Slab};
use super::class::SLAB;
use super::demand::Demand;
use super::os::{self, Advice};
use super::set::Set;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, const_fn};

#[repr(C)]
pub(super) struct Empties {
    demand: Demand,
    /// Slabs that are in use or cached. Statistics only.
    resident: AtomicUsize,
    pub(super) chunks: Chunks,
}

impl Empties {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { demand: Demand::new(), resident: AtomicUsize::new(0), chunks: Chunks::new() }
        }
    }

    /// A slab for the caller to hold. `None` if the system has no memory. With `eager`, one that is
    /// not resident gets all its pages at once.
    pub(super) fn take(&self, eager: bool) -> Option<Slab> {
        if let Some(slab) = Set::CACHED.take(&self.chunks) {
            self.demand.uncache(1);
            return Some(slab);
        }
        let slab = Set::BLANK.take(&self.chunks).or_else(|| {
            let chunk = self.chunks.map()?;
            Set::BLANK.insert_all(chunk, EVERY_SLAB & !(1 << 1));
            Some(chunk.slab(1))
        })?;
        self.demand.miss();
        self.resident.fetch_add(1, Relaxed);
        if eager {
            // SAFETY: we hold the slab.
            os::advise(unsafe { slab.start() }, SLAB, Advice::Populate);
        }
        Some(slab)
    }

    /// # Safety
    /// The caller holds the whole slab, whose anchor is unused, and gives it up.
    pub(super) unsafe fn put(&self, slab: Slab) {
        let excess = self.demand.cache();
        Set::CACHED.insert(slab);
        if excess != 0 {
            self.demand.shed(self.release_some(excess));
        }
    }

    /// Gives back the slabs that have lain unused. No thread waits for that, so callers come by.
    pub(super) fn age(&self) {
        if let old @ 1.. = self.demand.age(os::milliseconds) {
            self.release_some(old);
        }
    }

    /// Gives back every empty slab.
    pub(super) fn trim(&self) {
        self.demand.reset();
        self.chunks.newest_first().for_each(|chunk| _ = self.release(chunk));
    }

    /// Gives back about `wanted` cached slabs, and returns how many. Whole chunks go first: that
    /// returns their addresses, and breaks up no huge page.
    #[cold]
    fn release_some(&self, wanted: usize) -> usize {
        let empty = |chunk| Set::CACHED.peek(chunk) | Set::BLANK.peek(chunk);
        let whole = self.chunks.newest_first().filter(|&chunk| empty(chunk) == EVERY_SLAB);
        let any = self.chunks.newest_first().filter(|&chunk| Set::CACHED.peek(chunk) != 0);
        let (mut candidates, mut released) = (whole.chain(any), 0);
        while released < wanted {
            let Some(chunk) = candidates.next() else { break };
            released += self.release(chunk);
        }
        released
    }

    /// Gives back a chunk's empty slabs, or the chunk if that is all of them. Returns how many cached
    /// ones went. Blank ones are purged too, since a huge page may have made them resident.
    fn release(&self, chunk: Chunk) -> usize {
        let [cached, blank] = [Set::CACHED, Set::BLANK].map(|set| set.take_all(chunk, EVERY_SLAB));
        // SAFETY: we hold the slabs that we took.
        let gone = unsafe {
            if cached | blank == EVERY_SLAB && chunk.unmap() {
                cached
            } else {
                let purged = purge(chunk, cached | blank) & cached;
                Set::BLANK.insert_all(chunk, blank | purged);
                Set::CACHED.insert_all(chunk, cached & !purged);
                purged
            }
        };
        if gone != cached {
            // They are locked. Make room for them, or every slab that empties would try again.
            self.demand.raise((cached & !gone).count_ones() as usize);
        }
        let gone = gone.count_ones() as usize;
        self.demand.uncache(gone);
        self.resident.fetch_sub(gone, Relaxed);
        gone
    }

    /// The size of all slabs that are in use or cached.
    pub(super) fn resident_bytes(&self) -> usize {
        self.resident.load(Relaxed) * SLAB
    }
}

/// Purges slabs, neighbours in one call. Returns those that the system took.
///
/// # Safety
/// The caller holds the slabs.
unsafe fn purge(chunk: Chunk, mut slabs: u64) -> u64 {
    let mut purged = 0;
    while slabs != 0 {
        let first = slabs.trailing_zeros() as usize;
        let len = (slabs >> first).trailing_ones() as usize;
        let run = (u64::MAX >> (64 - len)) << first;
        // SAFETY: the caller's promise.
        if unsafe { Chunk::purge(chunk.slab(first).start(), len * SLAB) } {
            purged |= run;
        }
        slabs &= !run;
    }
    purged
}

//! The shared pool: slabs take free blocks back, hand them out again, and return to the system.
//!
//! No thread owns a slab, so none can strand one. A slab's anchor only ever gains a run or loses
//! everything, and neither step follows a link, so an anchor that returns to an old value is harmless.

use std::ptr::NonNull;

use super::chunk::{Set, Slab};
use super::class::{Class, SLAB};
use super::link::{Free, Run};
use super::os;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{AtomicUsize, global, watch};

/// How many empty slabs stay resident. The limit rises by one whenever a purged slab is needed
/// again, so that a program that works in waves stops paying for page faults.
const FEWEST_CACHED: usize = if cfg!(loom) { 1 } else { (32 << 20) / SLAB };
const MOST_CACHED: usize = if cfg!(loom) { 1 } else { (256 << 20) / SLAB };

global! {
    static CACHE_LIMIT: AtomicUsize = AtomicUsize::new(FEWEST_CACHED);
    static CACHED: AtomicUsize = AtomicUsize::new(0);
    static RESIDENT: AtomicUsize = AtomicUsize::new(0);
}

/// The free blocks that a slab holds.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct Anchor {
    /// The offset of the first listed block.
    first: u16,
    listed: u16,
    /// Blocks at the end of the slab that have never been linked.
    fresh: u16,
    class: u16,
}

// SAFETY: four integers and no padding, so that every bit pattern is valid.
unsafe impl bytemuck::Zeroable for Anchor {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Anchor {}

impl Anchor {
    pub(super) const UNUSED: Self = Self { first: 0, listed: 0, fresh: 0, class: u16::MAX };

    /// A slab whose blocks are all out.
    fn drained(class: Class) -> Self {
        Self { class: class.index() as u16, ..Self::UNUSED }
    }

    fn available(self) -> usize {
        usize::from(self.listed) + usize::from(self.fresh)
    }

    fn list(self, slab: Slab) -> Option<NonNull<u8>> {
        // SAFETY: the offset is that of a block in the slab.
        (self.listed != 0).then(|| unsafe { slab.start().add(self.first.into()) })
    }
}

/// Free blocks taken from one slab: at least one.
pub(super) struct Stock {
    pub(super) slab: Slab,
    pub(super) list: Option<Free>,
    pub(super) listed: usize,
    pub(super) fresh: usize,
}

/// Takes all the free blocks of some slab. `None` if the system has no memory. With `eager`, a
/// slab that is not resident gets all its pages in one call instead of one fault each.
pub(super) fn take(class: Class, eager: bool) -> Option<Stock> {
    while let Some(slab) = Set::partial(class).take() {
        let mut seen = slab.anchor().load(Relaxed);
        while usize::from(seen.class) == class.index() && seen.available() != 0 {
            // Acquire: pairs with `give`, for the links and the last uses of the blocks.
            match slab.anchor().compare_exchange(seen, Anchor::drained(class), Acquire) {
                Ok(_) => {
                    // SAFETY: the exchange made the listed blocks ours.
                    let list = seen.list(slab).map(|first| unsafe { Free::new(first) });
                    return Some(Stock {
                        slab,
                        list,
                        listed: seen.listed.into(),
                        fresh: seen.fresh.into(),
                    });
                }
                Err(now) => seen = now,
            }
        }
    }
    let slab = take_empty(eager)?;
    watch::reserved(slab.start(), SLAB);
    // Whoever gives a block back got it from this thread, and so sees this store.
    slab.anchor().store(Anchor::drained(class), Relaxed);
    Some(Stock { slab, list: None, listed: 0, fresh: class.capacity() })
}

fn take_empty(eager: bool) -> Option<Slab> {
    if let Some(slab) = Set::CACHED.take() {
        CACHED.fetch_sub(1, Relaxed);
        return Some(slab);
    }
    let purged = Set::PURGED.take();
    if purged.is_some() {
        CACHE_LIMIT.store(MOST_CACHED.min(CACHE_LIMIT.load(Relaxed) + 1), Relaxed);
    }
    let slab = purged.or_else(|| Set::UNTOUCHED.take()).or_else(Slab::from_new_chunk)?;
    RESIDENT.fetch_add(1, Relaxed);
    if eager {
        os::populate(slab.start(), SLAB);
    }
    Some(slab)
}

/// Gives a slab a run of its blocks, and what is left of its fresh ones.
///
/// # Safety
/// The blocks came from this slab under this class, and the caller gives them up.
pub(super) unsafe fn give(slab: Slab, class: Class, run: Option<Run>, fresh: usize) {
    let mut seen = slab.anchor().load(Relaxed);
    loop {
        let mut new = Anchor { fresh: seen.fresh + fresh as u16, ..seen };
        if let Some(run) = run {
            // SAFETY: the value is only stored as a link, for the thread that takes the list.
            run.last.set_next(seen.list(slab).map(|first| unsafe { Free::new(first) }));
            new.first = (run.first.block().addr().get() % SLAB) as u16;
            new.listed += run.len as u16;
        }
        let empty = new.available() == class.capacity();
        // AcqRel: pairs with `take`, and with other calls of `give` when this one empties the slab.
        match slab.anchor().compare_exchange(seen, if empty { Anchor::UNUSED } else { new }, AcqRel)
        {
            Ok(_) if empty => return keep_or_purge(slab),
            Ok(_) => {
                if seen.available() < class.step() && new.available() >= class.step() {
                    Set::partial(class).insert(slab);
                }
                return;
            }
            Err(now) => seen = now,
        }
    }
}

/// The caller has the empty slab to itself.
fn keep_or_purge(slab: Slab) {
    if CACHED.load(Relaxed) < CACHE_LIMIT.load(Relaxed) {
        CACHED.fetch_add(1, Relaxed);
        Set::CACHED.insert(slab);
    } else {
        purge(slab);
    }
}

fn purge(slab: Slab) {
    watch::reserved(slab.start(), SLAB);
    // SAFETY: the slab is empty and in no set of empty slabs, so nobody else uses its memory.
    unsafe { os::purge(slab.start(), SLAB) };
    RESIDENT.fetch_sub(1, Relaxed);
    Set::PURGED.insert(slab);
}

/// Gives the cached empty slabs back to the system.
pub(super) fn purge_cached() {
    CACHE_LIMIT.store(FEWEST_CACHED, Relaxed);
    // Bounded, as other threads may keep adding to the cache.
    for slab in (0..CACHED.load(Relaxed)).map_while(|_| Set::CACHED.take()) {
        CACHED.fetch_sub(1, Relaxed);
        purge(slab);
    }
}

/// The size of all slabs that are in use or cached.
pub(super) fn resident_bytes() -> usize {
    RESIDENT.load(Relaxed) * SLAB
}

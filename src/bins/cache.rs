//! A thread's bins, from its first use to its exit.

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use super::Census;
use super::bin::Bin;
use super::chunk::Slab;
use super::class::Class;
use crate::sync::{Record, Registry, Stage, Tally, global, on_thread_exit, per_thread};

struct Cache {
    bins: [Bin; Class::COUNT],
    /// Blocks from the global allocator, allocated less freed, and their bytes.
    large: [Tally; 2],
}

// SAFETY: only the thread that claimed a cache touches its cells; others read only its tallies.
// `NO_CACHE` is never written.
unsafe impl Sync for Cache {}

/// What a thread has before its first use and after its exit. It is empty and owns no slab, so both
/// fast paths fall through to their slow paths without a test of their own.
static NO_CACHE: Cache = Cache::new();
/// [`Cache::large`] for threads that could not get a cache. Statistics only.
static UNCACHED_LARGE: [AtomicIsize; 2] = [const { AtomicIsize::new(0) }; 2];

global! {
    static CACHES: Registry<Cache> = Registry::new();
}

per_thread! {
    static CURRENT: Cell<&'static Cache> = Cell::new(&NO_CACHE);
    static RECORD: Cell<Option<&'static Record<Cache>>> = Cell::new(None);
}

impl Cache {
    const fn new() -> Self {
        let mut bins = [const { Bin::new(Class::ENTRY) }; _];
        let mut index = 0;
        while index < Class::COUNT {
            bins[index] = Bin::new(Class::from_index(index));
            index += 1;
        }
        Self { bins, large: [const { Tally::new(0) }; 2] }
    }

    #[inline(always)]
    fn id(&self) -> isize {
        ptr::from_ref(self).addr() as isize
    }

    /// # Safety
    /// `block` lies in a slab.
    #[inline(always)]
    unsafe fn owns(&self, block: NonNull<u8>) -> bool {
        // SAFETY: the caller's promise.
        unsafe { Slab::owner_of(block) }.get() == self.id()
    }

    fn flush(&self) {
        for class in Class::all() {
            // SAFETY: it is that class's bin.
            unsafe { self.bins[class.index()].flush(class) };
        }
    }
}

#[inline(always)]
fn current() -> &'static Cache {
    CURRENT.with(Cell::get)
}

/// Runs `f` on a cache that this thread may write. `None` if there is no memory for one.
#[inline(always)]
fn with_cache<R>(f: impl FnOnce(&Cache) -> R) -> Option<R> {
    let cache = current();
    if ptr::eq(cache, &NO_CACHE) { with_new_cache(f) } else { Some(f(cache)) }
}

#[cold]
#[inline(never)]
fn with_new_cache<R>(f: impl FnOnce(&Cache) -> R) -> Option<R> {
    let record = CACHES.claim(Cache::new)?;
    let result = f(record);
    if on_thread_exit(Stage::Bins, thread_exits) {
        RECORD.with(|slot| slot.set(Some(record)));
        CURRENT.with(|slot| slot.set(record));
    } else {
        record.flush();
        record.release();
    }
    Some(result)
}

fn thread_exits() {
    CURRENT.with(|slot| slot.set(&NO_CACHE));
    if let Some(record) = RECORD.with(Cell::take) {
        record.flush();
        record.release();
    }
}

#[inline(always)]
pub(super) fn allocate(class: Class) -> Option<NonNull<u8>> {
    try_allocate(class).or_else(|| refill(class))
}

/// [`allocate`], if the bin has a block.
#[inline(always)]
pub(super) fn try_allocate(class: Class) -> Option<NonNull<u8>> {
    current().bins[class.index()].pop(class)
}

#[cold]
#[inline(never)]
fn refill(class: Class) -> Option<NonNull<u8>> {
    with_cache(|cache| {
        let bin = &cache.bins[class.index()];
        // SAFETY: it is that class's bin.
        unsafe { bin.refill(class, cache.id()) };
        bin.pop(class)
    })?
}

/// # Safety
/// `block` came from [`allocate`] with this class, and the caller gives it up.
#[inline(always)]
pub(super) unsafe fn free(block: NonNull<u8>, class: Class) {
    // SAFETY: the caller's promise.
    unsafe {
        if !try_free(block, class) {
            free_slowly(block, class);
        }
    }
}

/// [`free`], if the block's slab is this thread's and the bin has room. Returns whether it did.
#[inline(always)]
pub(super) unsafe fn try_free(block: NonNull<u8>, class: Class) -> bool {
    let cache = current();
    // SAFETY: the caller's promise. `NO_CACHE` owns no slab, so it is not written.
    unsafe { cache.owns(block) && cache.bins[class.index()].try_push(block, class) }
}

#[inline(never)]
unsafe fn free_slowly(block: NonNull<u8>, class: Class) {
    // SAFETY: the caller's promise, that it gives up a block of this class.
    let kept = with_cache(move |cache| unsafe {
        let bin = &cache.bins[class.index()];
        if cache.owns(block) { bin.push(block, class) } else { bin.push_foreign(block, class) }
    });
    if kept.is_none() {
        // With no memory for a cache, a passing bin does the job; `census` misses this free.
        let bin = Bin::new(class);
        // SAFETY: as above.
        unsafe {
            bin.push_foreign(block, class);
            bin.flush(class);
        }
    }
}

/// Counts a block from the global allocator: `sign` is 1 for its allocation and -1 for its free.
#[inline]
pub(super) fn count_large(sign: isize, size: usize) {
    let deltas = [sign, sign * size as isize];
    let counted = with_cache(|cache| [0, 1].map(|at| cache.large[at].add(deltas[at])));
    if counted.is_none() {
        for (total, delta) in UNCACHED_LARGE.iter().zip(deltas) {
            total.fetch_add(delta, Relaxed);
        }
    }
}

/// Gives back all of this thread's blocks.
pub(super) fn flush() {
    if let Some(record) = RECORD.with(Cell::get) {
        record.flush();
    }
}

pub(super) fn census() -> Census {
    let [mut blocks, mut bytes] = [0, 1].map(|at| UNCACHED_LARGE[at].load(Relaxed));
    let mut bin_bytes = 0isize;
    for cache in CACHES.iter() {
        blocks = blocks.wrapping_add(cache.large[0].get());
        bytes = bytes.wrapping_add(cache.large[1].get());
        for (class, bin) in Class::all().zip(&cache.bins) {
            let (live, held) = bin.census();
            bin_bytes += held * class.size() as isize;
            if class != Class::ENTRY {
                blocks = blocks.wrapping_add(live);
                bytes = bytes.wrapping_add(live.wrapping_mul(class.size() as isize));
            }
        }
    }
    // A count taken while threads run can dip below zero.
    let [live_blocks, live_bytes, bin_bytes] =
        [blocks, bytes, bin_bytes].map(|sum| sum.max(0) as usize);
    Census { live_blocks, live_bytes, bin_bytes, slab_bytes: super::slab::resident_bytes() }
}

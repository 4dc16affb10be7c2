//! Allocating and freeing blocks through the current thread's cache, from its first use to its exit.
//!
//! Nothing here or below calls the global allocator, which may be this code (invariant B6).

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use super::bin::Bin;
use super::budget::Budget;
use super::cache::Cache;
use super::class::Class;
use super::pool::Pool;
use super::stash::Medium;
use crate::sync::{Record, Registry, Stage, on_thread_exit, per_thread, process_wide, watch};

/// Whether small blocks come from the bins. Under loom, each model decides that for its objects.
pub(super) const ALWAYS_ENABLED: bool =
    cfg!(all(any(unix, windows), not(miri), not(loom), not(feature = "bypass-bins")));

/// What a block is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    /// It counts in the statistics' live objects and bytes.
    Object,
    Plain,
}

#[repr(C)]
struct Shared {
    pool: Pool,
    /// For the bins and for the stashes, apart so that a few large blocks crowd out no small ones.
    budget: Budget,
    stash_budget: Budget,
    caches: Registry<Cache>,
    /// Objects allocated less freed by threads that had no cache, and their bytes. Statistics only.
    uncached: [AtomicIsize; 2],
}

process_wide! {
    static SHARED: Shared = Shared {
        pool: Pool::new(),
        budget: Budget::new(),
        stash_budget: Budget::new(),
        caches: Registry::new(),
        uncached: [const { AtomicIsize::new(0) }; 2],
    }, Part::Pool;
}

/// What a thread has before its first use and after its exit. It has no block and no room, so both
/// fast paths fall through to their slow paths without a test of their own, and it is never written.
static NO_CACHE: Cache = Cache::new();

per_thread! {
    /// A `&'static Cache`, which the oldest supported Rust does not allow in a constant.
    static CURRENT: Cell<*const Cache> = Cell::new(&raw const NO_CACHE);
    static RECORD: Cell<Option<&'static Record<Cache>>> = Cell::new(None);
    static ARMING: Cell<bool> = Cell::new(false);
}

#[inline(always)]
fn current() -> &'static Cache {
    // SAFETY: it is `NO_CACHE` or in a record, and those stay for good.
    unsafe { &*CURRENT.with(Cell::get) }
}

/// A cache that this thread may write. `None` if it has exited, or there is no memory for one.
#[inline(always)]
fn own_cache() -> Option<&'static Cache> {
    let cache = current();
    if ptr::eq(cache, &NO_CACHE) { first_use() } else { Some(cache) }
}

#[cold]
#[inline(never)]
fn first_use() -> Option<&'static Cache> {
    // Claiming a cache orders this thread after others, which would hide races from a sanitizer.
    if watch::wants_malloc() {
        return None;
    }
    // Where the standard library arranges the clean-up, it may allocate to do so.
    if ARMING.with(|arming| arming.replace(true)) {
        return None;
    }
    let armed = on_thread_exit(Stage::Bins, thread_exits);
    ARMING.with(|arming| arming.set(false));
    if !armed {
        return None;
    }
    // SAFETY: a new cache is all zeros.
    let record = unsafe { SHARED.caches.claim_zeroed() }?;
    RECORD.with(|slot| slot.set(Some(record)));
    CURRENT.with(|slot| slot.set(&**record));
    Some(record)
}

fn thread_exits() {
    flush();
    CURRENT.with(|slot| slot.set(&NO_CACHE));
    if let Some(record) = RECORD.with(Cell::take) {
        record.release();
    }
}

/// Gives back all of this thread's blocks, and its share of the budget.
fn flush() {
    if let Some(record) = RECORD.with(Cell::get) {
        record.cut(&SHARED.pool, &SHARED.budget, |_| 0);
        record.stash.cut(&SHARED.stash_budget, 0);
    }
}

#[inline(always)]
fn count(bin: &Bin, purpose: Use, sign: isize) {
    if purpose == Use::Plain {
        bin.plain.add(sign);
    }
}

#[inline(always)]
pub(super) fn allocate(class: Class, purpose: Use) -> Option<NonNull<u8>> {
    try_allocate(class, purpose).or_else(|| refill(class, purpose))
}

/// [`allocate`], if the bin has a block.
#[inline(always)]
pub(super) fn try_allocate(class: Class, purpose: Use) -> Option<NonNull<u8>> {
    let bin = current().bin(class);
    let block = bin.pop(class)?;
    count(bin, purpose, 1);
    Some(block)
}

#[cold]
#[inline(never)]
fn refill(class: Class, purpose: Use) -> Option<NonNull<u8>> {
    with_empty_bin(class, |bin, owner| {
        // SAFETY: it is that class's bin.
        unsafe { bin.refill(&SHARED.pool, class, owner) }.inspect(|_| count(bin, purpose, 1))
    })
}

/// # Safety
/// `block` came from [`allocate`] with this class and purpose, and the caller gives it up.
#[inline(always)]
pub(super) unsafe fn free(block: NonNull<u8>, class: Class, purpose: Use) {
    // SAFETY: the caller's promise.
    unsafe {
        if !try_free(block, class, purpose) {
            free_slowly(block, class, purpose);
        }
    }
}

/// [`free`], if the block's slab is this thread's and the bin has room. Returns whether it did.
#[inline(always)]
pub(super) unsafe fn try_free(block: NonNull<u8>, class: Class, purpose: Use) -> bool {
    let cache = current();
    // SAFETY: the caller's promise.
    let freed = unsafe { cache.owns(block) && cache.bin(class).try_push(block, class, true) };
    if freed {
        count(cache.bin(class), purpose, -1);
    }
    freed
}

#[inline(never)]
unsafe fn free_slowly(block: NonNull<u8>, class: Class, purpose: Use) {
    let bin = current().bin(class);
    // SAFETY: the caller's promise. If there is room, `try_free` failed because the block is foreign.
    unsafe {
        if bin.try_push(block, class, false) {
            count(bin, purpose, -1);
        } else {
            spill(block, class, purpose);
        }
    }
}

#[cold]
#[inline(never)]
unsafe fn spill(block: NonNull<u8>, class: Class, purpose: Use) {
    with_empty_bin(class, |bin, _| {
        // SAFETY: the caller's promise, and it is that class's bin.
        unsafe { bin.push(&SHARED.pool, block, class, current().owns(block)) };
        count(bin, purpose, -1);
    });
}

/// Runs `trip` on an empty bin of this class, and the identity of its cache. A thread with no cache
/// gets a passing bin, which may hold nothing and is no slab's owner.
#[inline(always)]
fn with_empty_bin<R>(class: Class, trip: impl FnOnce(&Bin, isize) -> R) -> R {
    if let Some(cache) = own_cache() {
        cache.visit(&SHARED.pool, &SHARED.budget, class);
        return trip(cache.bin(class), cache.id());
    }
    let bin = Bin::new();
    let result = trip(&bin, 0);
    bin.allow(class, 0);
    count_uncached(bin.census().0, class.size());
    result
}

fn count_uncached(objects: isize, size: usize) {
    for (total, delta) in SHARED.uncached.iter().zip([objects, objects * size as isize]) {
        total.fetch_add(delta, Relaxed);
    }
}

/// Counts an object from the global allocator: `sign` is 1 for its allocation and -1 for its free.
#[inline]
pub(super) fn count_large(sign: isize, size: usize) {
    let Some(cache) = own_cache() else { return count_uncached(sign, size) };
    cache.large[0].add(sign);
    cache.large[1].add(sign * size as isize);
    cache.count_trip(&SHARED.pool);
}

/// A medium block that this thread has kept.
pub(super) fn unstash(medium: Medium) -> Option<NonNull<u8>> {
    own_cache()?.stash.take(&SHARED.stash_budget, medium)
}

/// Keeps a medium block, if this thread may. Returns whether it did.
///
/// # Safety
/// The caller gives up a block that the system's allocator made with the layout of `medium`.
pub(super) unsafe fn stash(block: NonNull<u8>, medium: Medium) -> bool {
    // SAFETY: the caller's promise.
    own_cache().is_some_and(|cache| unsafe { cache.stash.keep(block, medium) })
}

/// Lets empty slabs age in a program that is busy with blocks from elsewhere.
pub(super) fn count_trip() {
    if let Some(record) = RECORD.with(Cell::get) {
        record.count_trip(&SHARED.pool);
    }
}

pub(super) fn trim() {
    flush();
    SHARED.pool.trim();
}

/// Totals over all threads.
pub(crate) struct Census {
    pub(crate) live_blocks: usize,
    pub(crate) live_bytes: usize,
    pub(crate) bin_bytes: usize,
    pub(crate) slab_bytes: usize,
}

pub(super) fn census() -> Census {
    let [mut blocks, mut bytes] = [0, 1].map(|at| SHARED.uncached[at].load(Relaxed));
    let mut bin_bytes = 0isize;
    for cache in SHARED.caches.iter() {
        blocks = blocks.wrapping_add(cache.large[0].get());
        bytes = bytes.wrapping_add(cache.large[1].get());
        bin_bytes += cache.stash.bytes() as isize;
        for class in Class::all() {
            let (live, held) = cache.bin(class).census();
            bin_bytes += held * class.size() as isize;
            blocks = blocks.wrapping_add(live);
            bytes = bytes.wrapping_add(live.wrapping_mul(class.size() as isize));
        }
    }
    // A count taken while threads run can dip below zero.
    let [live_blocks, live_bytes, bin_bytes] =
        [blocks, bytes, bin_bytes].map(|sum| sum.max(0) as usize);
    Census { live_blocks, live_bytes, bin_bytes, slab_bytes: SHARED.pool.empties.resident_bytes() }
}

//! Storage for the field table's entries: pages that are never freed, and free lists.
//!
//! A thread reuses the entries that it vacated. Only when its own list is empty or full does it
//! touch the shared one.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::table::Entry;
use super::{Error, local};
use crate::sync::{
    AtomicPtr, AtomicU32, AtomicU64, Ordering, array_of, global, keeping_errno, per_thread,
};

const PAGE: usize = if cfg!(loom) { 2 } else { 1 << 10 };
const PAGES: usize = if cfg!(loom) { 8 } else { 1 << 16 };
/// The most entries that a thread keeps for itself.
const CACHED: usize = if cfg!(loom) { 1 } else { 256 };

/// The shared list's head holds its first index plus one in these bits. The others count changes,
/// so that a compare-exchange fails if the same entry has left and come back.
const HEAD_INDEX: u64 = (2 * PAGE * PAGES - 1) as u64;

global! {
    static DIRECTORY: [AtomicPtr<Entry>; PAGES] = array_of!(AtomicPtr::new(ptr::null_mut()); PAGES);
    static NEVER_USED: AtomicU32 = AtomicU32::new(0);
    static SHARED_HEAD: AtomicU64 = AtomicU64::new(0);
}

struct Cache {
    first: Cell<Option<&'static Entry>>,
    /// Zero until the thread is registered, and again once it exits.
    room: Cell<usize>,
}

per_thread! {
    static CACHE: Cache = Cache { first: Cell::new(None), room: Cell::new(0) };
}

/// The entry at any `index` whatever, if there is one.
#[inline]
pub(super) fn get(index: u32) -> Option<&'static Entry> {
    let index = index as usize;
    // Acquire: pairs with the compare-exchange in `add_page`.
    let page = NonNull::new(DIRECTORY.get(index / PAGE)?.load(Ordering::Acquire))?;
    // SAFETY: a published page has `PAGE` entries and is never freed.
    Some(unsafe { page.add(index % PAGE).as_ref() })
}

/// A vacant entry for this thread alone.
#[inline]
pub(super) fn take() -> Result<&'static Entry, Error> {
    CACHE.with(take_cached).map_or_else(take_shared, Ok)
}

#[inline]
fn take_cached(cache: &Cache) -> Option<&'static Entry> {
    let entry = cache.first.get()?;
    // SAFETY: `give` stored null or an entry there.
    cache.first.set(unsafe { entry.next_cached.load(Ordering::Relaxed).as_ref() });
    cache.room.set(cache.room.get() + 1);
    Some(entry)
}

/// Makes a vacant entry available again.
#[inline]
pub(super) fn give(entry: &'static Entry) {
    CACHE.with(|cache| match cache.room.get().checked_sub(1) {
        Some(room) => {
            let next = cache.first.replace(Some(entry)).map_or(ptr::null(), ptr::from_ref);
            entry.next_cached.store(next.cast_mut(), Ordering::Relaxed);
            cache.room.set(room);
        }
        None => give_shared(entry),
    });
}

/// Lets this thread cache entries.
pub(super) fn open_cache() {
    CACHE.with(|cache| cache.room.set(CACHED));
}

/// Hands this thread's entries to the others, and stops it from caching more.
pub(super) fn close_cache() {
    CACHE.with(|cache| {
        while let Some(entry) = take_cached(cache) {
            give_shared(entry);
        }
        cache.room.set(0);
    });
}

/// The value that follows `head` when the list starts at `link`: an index plus one, or zero.
fn next_head(head: u64, link: u32) -> u64 {
    (head | HEAD_INDEX).wrapping_add(1) | u64::from(link)
}

#[cold]
fn give_shared(entry: &'static Entry) {
    // Release: pairs with `take_shared`, and publishes the link and the vacant state.
    let _always_ok = SHARED_HEAD.fetch_update(Ordering::Release, Ordering::Relaxed, |head| {
        entry.next_shared.store((head & HEAD_INDEX) as u32, Ordering::Relaxed);
        Some(next_head(head, entry.index + 1))
    });
}

#[cold]
fn take_shared() -> Result<&'static Entry, Error> {
    local::register();
    let first = |head: u64| get(((head & HEAD_INDEX) as u32).checked_sub(1)?);
    // Acquire, twice: pairs with `give_shared`.
    let popped = SHARED_HEAD.fetch_update(Ordering::Acquire, Ordering::Acquire, |head| {
        Some(next_head(head, first(head)?.next_shared.load(Ordering::Relaxed)))
    });
    if let Some(entry) = popped.ok().and_then(first) {
        return Ok(entry);
    }
    // The page comes first, so that a failed allocation loses no index.
    let claimed = NEVER_USED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |index| {
        if get(index).is_none() {
            add_page(index as usize / PAGE)?;
        }
        Some(index + 1)
    });
    claimed.ok().and_then(get).ok_or(Error::OutOfMemory)
}

/// Makes sure that the page exists, unless the table is full or memory is short.
fn add_page(number: usize) -> Option<()> {
    let place = DIRECTORY.get(number)?;
    let layout = Layout::new::<[Entry; PAGE]>();
    // SAFETY: the layout is not empty.
    let page = NonNull::new(keeping_errno(|| unsafe { alloc::alloc(layout) }))?.cast::<Entry>();
    for offset in 0..PAGE {
        // SAFETY: within the new allocation.
        unsafe { page.add(offset).write(Entry::new((number * PAGE + offset) as u32)) };
    }
    // Release: pairs with `get`, and publishes the entries.
    if place
        .compare_exchange(ptr::null_mut(), page.as_ptr(), Ordering::Release, Ordering::Relaxed)
        .is_err()
    {
        // SAFETY: nobody else has seen this page, and entries need no destructor.
        keeping_errno(|| unsafe { alloc::dealloc(page.as_ptr().cast(), layout) });
    } else {
        #[cfg(loom)]
        crate::sync::model::free_at_end(page.cast(), layout);
    }
    Some(())
}

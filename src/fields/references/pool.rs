//! Storage for the field table's entries: pages that are never freed, and free lists.
//!
//! A thread reuses the entries that it vacated. Only when its own list is empty or full does it
//! touch the shared one.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::entry::{Entry, INDEX};
use crate::fields::monitoring::seat;
use crate::sync::{
    AtomicPtr, AtomicU32, AtomicU64, Ordering, array_of, global, keeping_errno, per_thread,
    with_inlined,
};

const PAGE: usize = if cfg!(loom) { 2 } else { 1 << 10 };
const PAGES: usize = if cfg!(loom) { 8 } else { 1 << 16 };
const _: () = assert!(PAGE * PAGES <= INDEX as usize + 1);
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
    /// Zero unless it is open.
    room: Cell<usize>,
    /// Whether the thread's exit will empty it.
    is_open: Cell<bool>,
}

per_thread! {
    static CACHE: Cache =
        Cache { first: Cell::new(None), room: Cell::new(0), is_open: Cell::new(false) };
}

/// The entry whose index is in `name`, which may be anything, if there is one.
#[inline]
pub(super) fn get(name: u64) -> Option<&'static Entry> {
    let index = (name & INDEX) as usize;
    // Acquire: pairs with the compare-exchange in `add_page`.
    let page = NonNull::new(DIRECTORY.get(index / PAGE)?.load(Ordering::Acquire))?;
    // SAFETY: a published page has `PAGE` entries and is never freed.
    Some(unsafe { page.add(index % PAGE).as_ref() })
}

/// A vacant entry for the caller to hold, with a name that is new. `None` if memory is short.
#[inline(always)]
pub(super) fn take() -> Option<&'static Entry> {
    #[cold]
    #[inline(never)]
    fn take_slowly() -> Option<&'static Entry> {
        open_cache();
        // An entry that has run out of names is left behind, so that none comes back.
        std::iter::from_fn(|| CACHE.with(take_cached).or_else(take_shared))
            .find(|entry| entry.rename_with_carry())
    }
    try_take().or_else(take_slowly)
}

/// [`take`], if that takes no call.
#[inline(always)]
pub(super) fn try_take() -> Option<&'static Entry> {
    with_inlined(&CACHE, |cache| {
        let entry = cache.first.get().filter(|entry| entry.rename())?;
        remove_first(cache, entry);
        Some(entry)
    })
}

fn take_cached(cache: &Cache) -> Option<&'static Entry> {
    cache.first.get().inspect(|entry| remove_first(cache, entry))
}

#[inline(always)]
fn remove_first(cache: &Cache, first: &Entry) {
    cache.first.set(first.older.get());
    cache.room.set(cache.room.get() + 1);
}

/// Gives up a vacant entry.
#[inline(always)]
pub(super) fn give(entry: &'static Entry) {
    with_inlined(&CACHE, |cache| match cache.room.get().checked_sub(1) {
        Some(room) => {
            entry.older.set(cache.first.replace(Some(entry)));
            cache.room.set(room);
        }
        None => give_shared(entry),
    });
}

fn open_cache() {
    CACHE.with(|cache| {
        if !cache.is_open.get() && seat::at_exit(close_cache) {
            cache.is_open.set(true);
            cache.room.set(CACHED);
        }
    });
}

/// Hands this thread's entries to the others, and stops it from caching more.
fn close_cache() {
    CACHE.with(|cache| {
        while let Some(entry) = take_cached(cache) {
            give_shared(entry);
        }
        cache.is_open.set(false);
        cache.room.set(0);
    });
}

/// The value that follows `head` when the list starts at `link`: an index plus one, or zero.
fn next_head(head: u64, link: u32) -> u64 {
    (head | HEAD_INDEX).wrapping_add(1) | u64::from(link)
}

#[cold]
#[inline(never)]
fn give_shared(entry: &'static Entry) {
    let index = (entry.name() & INDEX) as u32;
    // Release: pairs with `take_shared`, and publishes the link and the entry.
    let _always_ok = SHARED_HEAD.fetch_update(Ordering::Release, Ordering::Relaxed, |head| {
        entry.next_shared.store((head & HEAD_INDEX) as u32, Ordering::Relaxed);
        Some(next_head(head, index + 1))
    });
}

fn take_shared() -> Option<&'static Entry> {
    let first = |head: u64| get((head & HEAD_INDEX).checked_sub(1)?);
    // Acquire, twice: pairs with `give_shared`.
    let popped = SHARED_HEAD.fetch_update(Ordering::Acquire, Ordering::Acquire, |head| {
        Some(next_head(head, first(head)?.next_shared.load(Ordering::Relaxed)))
    });
    if let Some(entry) = popped.ok().and_then(first) {
        return Some(entry);
    }
    // The page comes first, so that a failed allocation loses no index.
    let claimed = NEVER_USED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |index| {
        if index as usize == PAGE * PAGES || get(index.into()).is_none() {
            add_page(index as usize / PAGE)?;
        }
        Some(index + 1)
    });
    get(claimed.ok()?.into())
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

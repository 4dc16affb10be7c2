//! A queue of suspects: one thread adds to it with plain stores, and one at a time empties it.

use std::cell::{Cell, UnsafeCell};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use crate::cycles::object::words::Object;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, keeping_errno, watch};

const CHUNK: usize = if cfg!(loom) { 2 } else { 255 };

struct Chunk {
    items: [UnsafeCell<MaybeUninit<Object>>; CHUNK],
    /// Set before the last item is published.
    next: Cell<*mut Chunk>,
}

impl Chunk {
    #[cold]
    fn new() -> NonNull<Self> {
        let items = [const { UnsafeCell::new(MaybeUninit::uninit()) }; CHUNK];
        let chunk = keeping_errno(|| Box::new(Self { items, next: Cell::new(ptr::null_mut()) }));
        NonNull::from(Box::leak(chunk))
    }
}

/// A place in the queue.
#[derive(Clone, Copy)]
struct Cursor(NonNull<Chunk>, usize);

pub(super) struct Suspects {
    /// The items ever added and ever taken, which wrap.
    added: AtomicUsize,
    taken: AtomicUsize,
    /// The adder's, and the taker's.
    back: Cell<Cursor>,
    front: Cell<Cursor>,
}

impl Suspects {
    pub(super) fn new() -> Self {
        let start = Cursor(Chunk::new(), 0);
        let (added, taken) = (AtomicUsize::new(0), AtomicUsize::new(0));
        Self { added, taken, back: Cell::new(start), front: Cell::new(start) }
    }

    /// An estimate, unless the caller is both adder and taker.
    #[inline]
    pub(super) fn len(&self) -> usize {
        let taken = self.taken.load(Relaxed);
        (self.added.load(Relaxed).wrapping_sub(taken) as isize).max(0) as usize
    }

    /// # Safety
    /// Every other call of this happens before or after this one.
    #[inline]
    pub(super) unsafe fn add(&self, suspect: Object) {
        let Cursor(chunk, at) = self.back.get();
        // SAFETY: the taker neither reads the item nor frees its chunk before the store below.
        let next = unsafe {
            let place = chunk.as_ref().items[at].get();
            watch::exclusive(place.addr());
            (*place).write(suspect);
            if at + 1 < CHUNK {
                Cursor(chunk, at + 1)
            } else {
                let next = Chunk::new();
                chunk.as_ref().next.set(next.as_ptr());
                Cursor(next, 0)
            }
        };
        self.back.set(next);
        // Release: pairs with `take`, publishing the item and the next chunk.
        self.added.store(self.added.load(Relaxed).wrapping_add(1), Release);
    }

    /// Moves all the items to `list`.
    ///
    /// # Safety
    /// Every other call of this happens before or after this one.
    pub(super) unsafe fn take(&self, list: &mut Vec<Object>) {
        // Acquire: pairs with `add`.
        let added = self.added.load(Acquire);
        let count = added.wrapping_sub(self.taken.load(Relaxed));
        let Cursor(mut chunk, mut at) = self.front.get();
        list.extend((0..count).map(|_| {
            // SAFETY: the item has been published. With its last, the adder has left a chunk.
            unsafe {
                let place = chunk.as_ref().items[at].get();
                watch::exclusive(place.addr());
                let suspect = (*place).assume_init();
                at += 1;
                if at == CHUNK {
                    let next = NonNull::new_unchecked(chunk.as_ref().next.get());
                    free(std::mem::replace(&mut chunk, next));
                    at = 0;
                }
                suspect
            }
        }));
        self.front.set(Cursor(chunk, at));
        self.taken.store(added, Relaxed);
    }
}

/// # Safety
/// The chunk is from [`Chunk::new`], and is not used again.
unsafe fn free(chunk: NonNull<Chunk>) {
    // An address that came back would look to loom like the old chunk's.
    #[cfg(loom)]
    crate::sync::model::free_at_end(chunk.cast(), std::alloc::Layout::new::<Chunk>());
    #[cfg(not(loom))]
    // SAFETY: the caller's promise.
    drop(unsafe { Box::from_raw(chunk.as_ptr()) });
}

#[cfg(loom)]
impl Drop for Suspects {
    fn drop(&mut self) {
        let mut next = Some(self.front.get().0);
        while let Some(chunk) = next {
            // SAFETY: the execution is over.
            next = NonNull::new(unsafe { Box::from_raw(chunk.as_ptr()) }.next.get());
        }
    }
}

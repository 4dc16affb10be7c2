//! One thread's free blocks of one size class.

use std::cell::Cell;
use std::ptr::NonNull;

use super::chunk::Slab;
use super::class::Class;
use super::link::Free;
use super::pool::{Order, Pool};
use super::slab;
use crate::sync::{Tally, watch};

/// The most blocks in a refill, so that those linked first are still in the processor's cache.
const LONGEST_REFILL: usize = 256;
/// A bin that has earned this many bytes will probably use the whole of its next slab.
const BUSY: usize = 4 << 10;

/// Only the owning thread calls methods, apart from [`census`](Self::census).
#[repr(C, align(64))]
pub(super) struct Bin {
    /// Blocks to allocate.
    free: Cell<Option<Free>>,
    /// How many more blocks the two lists may take: they hold `limit - room`.
    room: Tally,
    /// Blocks that are not objects, allocated less freed.
    pub(super) plain: Tally,
    /// Blocks from slabs that other threads allocate from. Reusing them here would have two threads
    /// write to one cache line, so they only wait to go back.
    foreign: Cell<Option<Free>>,
    /// The allowance, in blocks.
    limit: Tally,
    /// The bytes that the bin may hold.
    allowance: Cell<usize>,
    /// Blocks taken from slabs less blocks given to them.
    taken: Tally,
    lease: Cell<Option<Slab>>,
}

impl Bin {
    /// A bin that may hold nothing.
    pub(super) const fn new() -> Self {
        Self {
            free: Cell::new(None),
            room: Tally::new(0),
            plain: Tally::new(0),
            foreign: Cell::new(None),
            limit: Tally::new(0),
            allowance: Cell::new(0),
            taken: Tally::new(0),
            lease: Cell::new(None),
        }
    }

    /// Writes nothing if the bin is empty.
    #[inline(always)]
    pub(super) fn pop(&self, class: Class) -> Option<NonNull<u8>> {
        let first = self.free.get()?;
        // SAFETY: the block is on our list.
        self.free.set(unsafe { first.next() });
        self.room.add(1);
        watch::allocated(first.block(), class.size());
        Some(first.block())
    }

    /// Takes a block if there is room, and writes nothing otherwise. Returns whether it did.
    ///
    /// # Safety
    /// `class` is this bin's and the block's, and the caller gives the block up.
    #[inline(always)]
    pub(super) unsafe fn try_push(&self, block: NonNull<u8>, class: Class, own: bool) -> bool {
        let room = self.room.get();
        if room != 0 {
            self.room.set(room - 1);
            watch::freed(block, class.size());
            // SAFETY: the caller's promise.
            let block = unsafe { Free::new(block) };
            block.set_next(if own { &self.free } else { &self.foreign }.replace(Some(block)));
        }
        room != 0
    }

    /// Takes a block, and passes it on at once if the bin may hold none.
    ///
    /// # Safety
    /// As for `try_push`.
    pub(super) unsafe fn push(&self, pool: &Pool, block: NonNull<u8>, class: Class, own: bool) {
        // SAFETY: the caller's promise.
        unsafe {
            if !self.try_push(block, class, own) {
                self.room.set(1);
                self.try_push(block, class, own);
                self.taken.add(-1);
                pool.give(class, if own { &self.free } else { &self.foreign }.take());
            }
        }
    }

    /// Stocks an empty bin to half its limit, and allocates. `None` if the system has no memory.
    ///
    /// # Safety
    /// `class` is this bin's.
    pub(super) unsafe fn refill(
        &self,
        pool: &Pool,
        class: Class,
        owner: isize,
    ) -> Option<NonNull<u8>> {
        let blocks = LONGEST_REFILL.min(self.limit.get() as usize / 2 + 1);
        let order = Order { class, blocks, owner, eager: self.allowance.get() >= BUSY };
        let mut lease = self.lease.get();
        let list = pool.take(order, &mut lease);
        self.lease.set(lease);
        self.free.set(list.first);
        self.taken.add(list.len as isize);
        self.room.add(-(list.len as isize));
        self.pop(class)
    }

    /// Gives back every block, so that none stays for long and keeps a slab from emptying.
    ///
    /// # Safety
    /// `class` is this bin's.
    pub(super) unsafe fn empty(&self, pool: &Pool, class: Class) {
        self.taken.add(self.room.get() - self.limit.get());
        self.room.set(self.limit.get());
        // SAFETY: the lists were ours, and the caller vouches for their class.
        unsafe {
            pool.give(class, self.foreign.take());
            pool.give(class, self.free.take());
        }
    }

    pub(super) fn allowance(&self) -> usize {
        self.allowance.get()
    }

    /// Sets the allowance of an empty bin. With none, it gives up its lease too.
    pub(super) fn allow(&self, class: Class, bytes: usize) {
        self.allowance.set(bytes);
        self.limit.set((bytes / class.size()) as isize);
        self.room.set(self.limit.get());
        if bytes == 0 {
            self.lease.take().into_iter().for_each(slab::offer);
        }
    }

    /// Objects allocated less objects freed through this bin, and blocks it holds.
    pub(super) fn census(&self) -> (isize, isize) {
        let held = self.limit.get() - self.room.get();
        (self.taken.get().wrapping_sub(held).wrapping_sub(self.plain.get()), held)
    }
}

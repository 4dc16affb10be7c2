//! One thread's free blocks of one size class.

use std::cell::Cell;
use std::ptr::NonNull;

use super::chunk::Slab;
use super::class::Class;
use super::link::{Free, Run};
use super::slab;
use crate::sync::{Tally, watch};

/// Only the owning thread calls methods, apart from [`census`](Self::census).
#[repr(C, align(64))]
pub(super) struct Bin {
    /// Blocks to allocate, `level - room` of them.
    free: Cell<Option<Free>>,
    /// Net frees until a batch goes back. `level` is never below a batch, so there is one to give.
    room: Tally,
    level: Tally,
    /// Blocks from slabs that other threads allocate from. Reusing them here would have two threads
    /// write to one cache line, so they only wait to go back.
    foreign: Cell<Option<Free>>,
    foreign_len: Tally,
    /// The slab whose last `fresh` blocks are ours and not yet linked.
    fresh_slab: Cell<Option<Slab>>,
    fresh: Tally,
    /// Blocks taken from slabs less blocks given to them.
    taken: Tally,
}

/// # Safety
/// The caller gives up a block of this class.
#[inline(always)]
unsafe fn prepend(list: &Cell<Option<Free>>, block: NonNull<u8>, class: Class) {
    watch::freed(block, class.size());
    // SAFETY: the caller's promise.
    let block = unsafe { Free::new(block) };
    block.set_next(list.replace(Some(block)));
}

impl Bin {
    pub(super) const fn new(class: Class) -> Self {
        Self {
            free: Cell::new(None),
            room: Tally::new(class.batch() as isize),
            level: Tally::new(class.batch() as isize),
            foreign: Cell::new(None),
            foreign_len: Tally::new(0),
            fresh_slab: Cell::new(None),
            fresh: Tally::new(0),
            taken: Tally::new(0),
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

    /// Takes a block if there is room. Returns whether it did.
    ///
    /// # Safety
    /// `class` is this bin's and the block's, and the caller gives the block up.
    #[inline(always)]
    pub(super) unsafe fn try_push(&self, block: NonNull<u8>, class: Class) -> bool {
        let room = self.room.get();
        if room != 0 {
            self.room.set(room - 1);
            // SAFETY: the caller's promise.
            unsafe { prepend(&self.free, block, class) };
        }
        room != 0
    }

    /// # Safety
    /// As for `try_push`.
    #[inline]
    pub(super) unsafe fn push(&self, block: NonNull<u8>, class: Class) {
        // SAFETY: the caller's promise. A spill makes room.
        unsafe {
            while !self.try_push(block, class) {
                self.spill(class);
            }
        }
    }

    /// # Safety
    /// As for `try_push`.
    #[inline]
    pub(super) unsafe fn push_foreign(&self, block: NonNull<u8>, class: Class) {
        // SAFETY: the caller's promise.
        unsafe {
            prepend(&self.foreign, block, class);
            if self.foreign_len.add(1) as usize >= class.foreign_batch() {
                self.flush_foreign(class);
            }
        }
    }

    /// Stocks an empty bin, unless the system has no memory.
    ///
    /// # Safety
    /// `class` is this bin's.
    pub(super) unsafe fn refill(&self, class: Class, owner: isize) {
        if self.fresh.get() == 0 {
            // A thread that has gone through one slab will probably fill the next.
            let Some(stock) = slab::take(class, self.fresh_slab.get().is_some()) else {
                return;
            };
            // Every free reads this cache line: leave it shared if possible.
            if stock.slab.owner().get() != owner {
                stock.slab.owner().set(owner);
            }
            self.taken.add((stock.listed + stock.fresh) as isize);
            self.fresh_slab.set(Some(stock.slab));
            self.fresh.set(stock.fresh as isize);
            if stock.list.is_some() {
                return self.set_list(class, stock.list, stock.listed);
            }
        }
        let Some(slab) = self.fresh_slab.get() else {
            return;
        };
        let fresh = self.fresh.get() as usize;
        let (first, len, size) = (class.capacity() - fresh, fresh.min(class.step()), class.size());
        // SAFETY: the slab's last `fresh` blocks are free and ours.
        let block = |index: usize| unsafe { Free::new(slab.start().add((first + index) * size)) };
        for index in 1..len {
            block(index - 1).set_next(Some(block(index)));
        }
        block(len - 1).set_next(None);
        self.fresh.add(-(len as isize));
        self.set_list(class, Some(block(0)), len);
    }

    fn set_list(&self, class: Class, list: Option<Free>, len: usize) {
        self.free.set(list);
        self.room.set(class.batch() as isize);
        self.level.set((class.batch() + len) as isize);
    }

    /// Gives back the batch freed last, whose links are still in the cache.
    #[cold]
    #[inline(never)]
    unsafe fn spill(&self, class: Class) {
        // SAFETY: the caller's promise, that `class` is this bin's.
        self.free.set(unsafe { self.give_back(class, self.free.get(), class.batch()) });
        self.room.set(class.batch() as isize);
    }

    #[cold]
    unsafe fn flush_foreign(&self, class: Class) {
        // SAFETY: the caller's promise, that `class` is this bin's.
        unsafe { self.give_back(class, self.foreign.take(), usize::MAX) };
        self.foreign_len.set(0);
    }

    /// Gives back every block.
    ///
    /// # Safety
    /// `class` is this bin's.
    pub(super) unsafe fn flush(&self, class: Class) {
        // SAFETY: the caller's promise; the fresh blocks are ours until `fresh` is cleared.
        unsafe {
            self.flush_foreign(class);
            self.give_back(class, self.free.get(), usize::MAX);
            self.set_list(class, None, 0);
            if let (Some(slab), fresh @ 1..) = (self.fresh_slab.take(), self.fresh.get()) {
                self.fresh.set(0);
                self.taken.add(-fresh);
                slab::give(slab, class, None, fresh as usize);
            }
        }
    }

    /// Gives up to `most` blocks of a list to their slabs, neighbours in one step. Returns the rest.
    unsafe fn give_back(&self, class: Class, mut list: Option<Free>, most: usize) -> Option<Free> {
        let mut given = 0;
        while let Some(first) = list.filter(|_| given < most) {
            let mut run = Run { first, last: first, len: 1 };
            // SAFETY: the blocks are on a list of ours, of this class, and lie in slabs. Each link
            // is read before its block is given away.
            unsafe {
                let slab = Slab::of(first.block());
                list = first.next();
                while let Some(next) = list
                    && given + run.len < most
                    && Slab::of(next.block()) == slab
                {
                    (run.last, run.len, list) = (next, run.len + 1, next.next());
                }
                slab::give(slab, class, Some(run), 0);
            }
            given += run.len;
        }
        self.taken.add(-(given as isize));
        list
    }

    /// Blocks allocated less blocks freed through this bin, and blocks it holds.
    pub(super) fn census(&self) -> (isize, isize) {
        let held = self.level.get() - self.room.get() + self.foreign_len.get() + self.fresh.get();
        (self.taken.get().wrapping_sub(held), held)
    }
}

//! Lock-free sets of slabs.
//!
//! A set is a bitmap with a word for each chunk, and a summary bit for each word. Unlike a linked
//! stack it has no ABA problem, and it yields the oldest chunks first, which lets the newer ones empty.

use super::chunk::{Chunk, Chunks, Slab};
use super::class::Class;
use crate::sync::Ordering::{Acquire, Relaxed, Release};

/// Inserting a slab publishes it to the thread that takes it.
#[derive(Clone, Copy)]
pub(super) struct Set(usize);

impl Set {
    /// Empty slabs whose pages are resident. Taking one is holding it.
    pub(super) const CACHED: Self = Self(Class::COUNT);
    /// Empty slabs that are unused so far, or whose pages went back. Taking one is holding it.
    pub(super) const BLANK: Self = Self(Class::COUNT + 1);

    /// Slabs that had free blocks of this class when inserted. The anchor tells if they still do.
    pub(super) fn partial(class: Class) -> Self {
        Self(class.index())
    }

    pub(super) fn insert(self, slab: Slab) {
        self.insert_all(slab.chunk(), 1 << slab.index());
    }

    pub(super) fn insert_all(self, chunk: Chunk, slabs: u64) {
        if slabs != 0 {
            // Release: pairs with `take_all`.
            chunk.members(self.0).fetch_or(slabs, Release);
            self.announce(chunk);
        }
    }

    fn announce(self, chunk: Chunk) {
        // Release: pairs with the clearing in `take`, publishing the new members. Always a write,
        // so that it is ordered against that clearing.
        chunk.summary(self.0).fetch_or(1 << chunk.index(), Release);
    }

    /// Which of a chunk's slabs were members a moment ago.
    pub(super) fn peek(self, chunk: Chunk) -> u64 {
        chunk.members(self.0).load(Relaxed)
    }

    /// Removes those of `slabs` that are members, and returns them.
    pub(super) fn take_all(self, chunk: Chunk, slabs: u64) -> u64 {
        // Acquire: pairs with `insert_all`.
        chunk.members(self.0).fetch_and(!slabs, Acquire) & slabs
    }

    /// Removes some slab. It may miss one that another thread is working on at this moment.
    pub(super) fn take(self, chunks: &Chunks) -> Option<Slab> {
        let announced = |first: Chunk| first.siblings(first.summary(self.0).load(Relaxed));
        chunks.groups().flat_map(announced).find_map(|chunk| {
            self.take_from(chunk).or_else(|| {
                // Acquire: pairs with `announce`. An insert that came first is seen below, and one
                // that comes later sets the bit again.
                chunk.summary(self.0).fetch_and(!(1 << chunk.index()), Acquire);
                self.take_from(chunk).inspect(|_| self.announce(chunk))
            })
        })
    }

    fn take_from(self, chunk: Chunk) -> Option<Slab> {
        loop {
            let members = self.peek(chunk);
            if members == 0 {
                return None;
            }
            let index = members.trailing_zeros() as usize;
            if self.take_all(chunk, 1 << index) != 0 {
                return Some(chunk.slab(index));
            }
        }
    }
}

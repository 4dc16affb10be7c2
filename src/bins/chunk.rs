//! Chunks of slabs, and lock-free sets of slabs.
//!
//! A chunk starts with the records of its slabs, which stay mapped for good (invariant 10), so a
//! thread may look at any slab's record however stale its reason. A set is a bitmap with a word in
//! each chunk and a summary bit for each word. Unlike a linked stack it has no ABA problem, and it
//! yields the oldest chunks first, which lets the newer ones empty.

use std::ptr::{self, NonNull};

use super::class::{Class, SLAB};
use super::os;
use super::slab::Anchor;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU64, AtomicUsize, Tally, TypedAtomic, array_of, global, watch};

const SLABS: usize = if cfg!(loom) { 8 } else { 64 };
const CHUNK: usize = SLABS * SLAB;
/// The slabs before this one hold the records.
const FIRST_SLAB: usize = size_of::<Chunk>().div_ceil(SLAB);
/// 1 TiB of small blocks, or the whole of a 32-bit address space.
const MAX_CHUNKS: usize = match (cfg!(loom), usize::BITS) {
    (true, _) => 4,
    (false, 64) => 1 << 18,
    (false, _) => 1 << 10,
};
const SETS: usize = Class::COUNT + 3;

#[repr(C)]
struct Chunk {
    /// The cache that last refilled from each slab. Only a hint, read on every free.
    owners: [Tally; SLABS],
    anchors: [Padded; SLABS],
    members: [AtomicU64; SETS],
    index: usize,
}

#[cfg_attr(not(loom), repr(align(64)))]
struct Padded(TypedAtomic<Anchor>);

global! {
    static CHUNKS: [AtomicPtr<u8>; MAX_CHUNKS] = array_of!(AtomicPtr::new(ptr::null_mut()));
    static CHUNK_COUNT: AtomicUsize = AtomicUsize::new(0);
    /// For each 64 chunks and each set, which of the chunks may have members.
    static SUMMARIES: [[AtomicU64; SETS]; MAX_CHUNKS.div_ceil(64)] = array_of!(array_of!(AtomicU64::new(0)));
}

/// The address of a slab.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Slab(NonNull<u8>);

impl Slab {
    /// # Safety
    /// `block` lies in a slab.
    #[inline(always)]
    pub(super) unsafe fn of(block: NonNull<u8>) -> Self {
        // SAFETY: the slab starts at the multiple of `SLAB` below the block.
        Self(unsafe { NonNull::new_unchecked(block.as_ptr().map_addr(|at| at & !(SLAB - 1))) })
    }

    #[inline(always)]
    pub(super) fn start(self) -> NonNull<u8> {
        self.0
    }

    #[inline(always)]
    fn chunk(self) -> &'static Chunk {
        // SAFETY: chunks are aligned to their size, start with a `Chunk` and are never unmapped.
        unsafe { &*self.0.as_ptr().map_addr(|at| at & !(CHUNK - 1)).cast() }
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.0.addr().get() / SLAB % SLABS
    }

    #[inline(always)]
    pub(super) fn owner(self) -> &'static Tally {
        &self.chunk().owners[self.index()]
    }

    /// [`owner`](Self::owner) of a block's slab, in less code.
    ///
    /// # Safety
    /// `block` lies in a slab.
    #[inline(always)]
    pub(super) unsafe fn owner_of(block: NonNull<u8>) -> &'static Tally {
        Self(block).owner()
    }

    #[inline]
    pub(super) fn anchor(self) -> &'static TypedAtomic<Anchor> {
        &self.chunk().anchors[self.index()].0
    }

    /// Maps a new chunk, and returns one of its slabs. The others join [`Set::UNTOUCHED`].
    #[cold]
    pub(super) fn from_new_chunk() -> Option<Self> {
        if CHUNK_COUNT.load(Relaxed) >= MAX_CHUNKS {
            return None;
        }
        let start = os::map(CHUNK)?;
        let index = CHUNK_COUNT.fetch_add(1, Relaxed);
        let entry = CHUNKS.get(index)?;
        watch::mapped(start, CHUNK);
        let chunk = Chunk {
            owners: [const { Tally::new(0) }; _],
            anchors: std::array::from_fn(|_| Padded(TypedAtomic::new(Anchor::UNUSED))),
            members: array_of!(AtomicU64::new(0)),
            index,
        };
        // SAFETY: the mapping is ours, aligned, and larger than its records.
        let first = unsafe {
            start.cast().write(chunk);
            Self(start.add(FIRST_SLAB * SLAB))
        };
        // Published by the summary bit that `insert_all` sets.
        entry.store(start.as_ptr(), Relaxed);
        let all = u64::MAX >> (64 - SLABS);
        Set::UNTOUCHED.insert_all(first.chunk(), all & (u64::MAX << (FIRST_SLAB + 1)));
        Some(first)
    }
}

/// A set of slabs. Inserting one publishes it to the thread that takes it.
#[derive(Clone, Copy)]
pub(super) struct Set(usize);

impl Set {
    /// Empty slabs whose pages are resident.
    pub(super) const CACHED: Self = Self(Class::COUNT);
    /// Empty slabs whose pages went back to the system.
    pub(super) const PURGED: Self = Self(Class::COUNT + 1);
    /// Slabs never used.
    pub(super) const UNTOUCHED: Self = Self(Class::COUNT + 2);

    /// Slabs that had free blocks of this class when inserted. The anchor tells if they still do.
    pub(super) fn partial(class: Class) -> Self {
        Self(class.index())
    }

    pub(super) fn insert(self, slab: Slab) {
        self.insert_all(slab.chunk(), 1 << slab.index());
    }

    fn insert_all(self, chunk: &Chunk, slabs: u64) {
        // Release: pairs with the `fetch_and` on the members in `take_from`.
        chunk.members[self.0].fetch_or(slabs, Release);
        self.announce(chunk.index);
    }

    fn announce(self, chunk: usize) {
        // Release: pairs with both accesses to the summary in `take`, publishing the chunk and its
        // new members. Always a write, so that it is ordered against the clearing there.
        SUMMARIES[chunk / 64][self.0].fetch_or(1 << (chunk % 64), Release);
    }

    /// Removes some slab. It may miss one that another thread is working on at this moment.
    pub(super) fn take(self) -> Option<Slab> {
        let groups = CHUNK_COUNT.load(Relaxed).div_ceil(64);
        for (group, summaries) in SUMMARIES.iter().take(groups).enumerate() {
            let summary = &summaries[self.0];
            // Acquire: pairs with `announce`, for the chunk's address and records.
            let mut chunks = summary.load(Acquire);
            while chunks != 0 {
                let bit = chunks.trailing_zeros() as usize;
                chunks &= chunks - 1;
                let index = group * 64 + bit;
                // SAFETY: a chunk is announced only after its address is stored.
                let start = unsafe { NonNull::new_unchecked(CHUNKS[index].load(Relaxed)) };
                if let Some(slab) = self.take_from(start) {
                    return Some(slab);
                }
                // Acquire: pairs with `announce`. An insert that came first is seen below, and one
                // that comes later sets the bit again.
                summary.fetch_and(!(1 << bit), Acquire);
                if let Some(slab) = self.take_from(start) {
                    self.announce(index);
                    return Some(slab);
                }
            }
        }
        None
    }

    fn take_from(self, chunk: NonNull<u8>) -> Option<Slab> {
        let members = &Slab(chunk).chunk().members[self.0];
        let mut seen = members.load(Relaxed);
        while seen != 0 {
            let index = seen.trailing_zeros() as usize;
            // Acquire: pairs with `insert_all`.
            seen = members.fetch_and(!(1 << index), Acquire);
            if seen & (1 << index) != 0 {
                // SAFETY: members are slabs of this chunk.
                return Some(Slab(unsafe { chunk.add(index * SLAB) }));
            }
        }
        None
    }
}

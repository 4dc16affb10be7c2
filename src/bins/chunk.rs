//! Chunks of slabs, and their records.
//!
//! A chunk can be unmapped, so all that a thread may look at for a stale reason is kept apart from
//! it, in records that stay for good (invariant B4). They come in groups, for 64 chunks at a time.

use std::ptr::{self, NonNull};

use super::anchor::Anchor;
use super::class::{Class, RECORD_WORDS, SLAB};
use super::os::{self, Advice};
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicU64, Tally, TypedAtomic, array_of, const_fn, watch};

/// The slabs in a chunk. The first holds only the chunk's [`Header`].
const SLABS: usize = if cfg!(loom) { 4 } else { 64 };
const CHUNK: usize = SLABS * SLAB;
/// A bit for each slab that can hold blocks.
pub(super) const EVERY_SLAB: u64 = (u64::MAX >> (64 - SLABS)) & !1;
const CHUNKS: usize = if cfg!(loom) { 2 } else { 64 };
/// 1 TiB of small blocks, or the whole of a 32-bit address space.
const GROUPS: usize = match (cfg!(loom), usize::BITS) {
    (true, _) => 2,
    (false, 64) => 1 << 12,
    (false, _) => 1 << 4,
};
pub(super) const SETS: usize = Class::COUNT + 2;
/// The first chunks do not ask for huge pages, so that a small program stays small. A kernel that
/// gives them unasked still does.
const SMALL_CHUNKS: usize = 2;

/// Aligned so that an address has room for the number of one of its slabs.
#[repr(C, align(4096))]
struct Group {
    /// A bit for each chunk whose records are in use.
    occupied: AtomicU64,
    summaries: [AtomicU64; SETS],
    chunks: [ChunkRecord; CHUNKS],
}

const _: () = assert!(CHUNKS * SLABS <= align_of::<Group>() && size_of::<Header>() <= SLAB);

#[repr(C)]
struct ChunkRecord {
    start: AtomicPtr<u8>,
    members: [AtomicU64; SETS],
    slabs: [SlabRecord; SLABS],
}

#[repr(C, align(64))]
pub(super) struct SlabRecord {
    pub(super) anchor: TypedAtomic<Anchor>,
    pub(super) bitmap: [AtomicU64; RECORD_WORDS],
}

/// What leads from a block to its records.
#[repr(C)]
struct Header {
    /// The cache that allocates from each slab. Only a hint, read on every free.
    owners: [Tally; SLABS],
    chunk: Chunk,
    /// Non-zero once huge pages are turned off.
    has_holes: Tally,
}

/// # Safety
/// `address` lies in a chunk that stays mapped while the result is used.
#[inline(always)]
unsafe fn header<'a>(address: NonNull<u8>) -> &'a Header {
    // SAFETY: chunks are aligned to their size, and start with a header.
    unsafe { &*address.as_ptr().map_addr(|at| at & !(CHUNK - 1)).cast() }
}

/// The positions of the ones in a word, lowest first.
pub(super) fn ones(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        position
    })
}

/// A slab's records: the address of their group, plus the slab's number in it. It stays valid when
/// the slab is unmapped.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct Slab(NonNull<u8>);

impl Slab {
    /// # Safety
    /// The caller holds `block`, which lies in a slab.
    #[inline]
    pub(super) unsafe fn of(block: NonNull<u8>) -> Self {
        // SAFETY: a held block keeps its chunk mapped (invariant B4).
        unsafe { header(block) }.chunk.slab(block.addr().get() / SLAB % SLABS)
    }

    /// The owner of the slab that `block` lies in.
    ///
    /// # Safety
    /// The caller holds the block, or a part of its slab, while it uses the result.
    #[inline(always)]
    pub(super) unsafe fn owner<'a>(block: NonNull<u8>) -> &'a Tally {
        // SAFETY: that keeps the chunk mapped (invariant B4).
        &unsafe { header(block) }.owners[block.addr().get() / SLAB % SLABS]
    }

    pub(super) fn into_raw(self) -> *mut u8 {
        self.0.as_ptr()
    }

    /// # Safety
    /// `raw` is null or from [`into_raw`](Self::into_raw), which happened before this call.
    pub(super) unsafe fn from_raw(raw: *mut u8) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    fn number(self) -> usize {
        self.0.addr().get() % (CHUNKS * SLABS)
    }

    /// Its place in its chunk.
    pub(super) fn index(self) -> usize {
        self.number() % SLABS
    }

    pub(super) fn chunk(self) -> Chunk {
        // SAFETY: the number stays within the group.
        Chunk(Self(unsafe { self.0.sub(self.index()) }))
    }

    pub(super) fn record(self) -> &'static SlabRecord {
        &self.chunk().record().slabs[self.index()]
    }

    /// # Safety
    /// The caller holds the slab or a part of it.
    pub(super) unsafe fn start(self) -> NonNull<u8> {
        // SAFETY: so the chunk is mapped, and its address was stored before that part was published.
        unsafe {
            NonNull::new_unchecked(self.chunk().record().start.load(Relaxed))
                .add(self.index() * SLAB)
        }
    }
}

/// A chunk's records, named by its first slab.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Chunk(Slab);

impl Chunk {
    fn group(self) -> &'static Group {
        // SAFETY: less its number, a slab is the address of a group, and those stay for good.
        unsafe { self.0.0.sub(self.0.number()).cast().as_ref() }
    }

    /// Its place in its group.
    pub(super) fn index(self) -> usize {
        self.0.number() / SLABS
    }

    fn record(self) -> &'static ChunkRecord {
        &self.group().chunks[self.index()]
    }

    pub(super) fn slab(self, index: usize) -> Slab {
        // SAFETY: the number stays within the group.
        Slab(unsafe { self.0.0.add(index % SLABS) })
    }

    /// Which of its slabs are in a set.
    pub(super) fn members(self, set: usize) -> &'static AtomicU64 {
        &self.record().members[set]
    }

    /// Which chunks of its group may have slabs in a set.
    pub(super) fn summary(self, set: usize) -> &'static AtomicU64 {
        &self.group().summaries[set]
    }

    /// The chunks of its group that have a one in `word`.
    pub(super) fn siblings(self, word: u64) -> impl Iterator<Item = Self> {
        let group = NonNull::from(self.group()).cast::<u8>();
        // SAFETY: the number stays within the group.
        ones(word).map(move |index| Self(Slab(unsafe { group.add(index % CHUNKS * SLABS) })))
    }

    /// Gives pages back, keeping their addresses. Returns whether the system took them.
    ///
    /// # Safety
    /// The range lies in a chunk, and the caller holds all the blocks or slabs that it touches.
    pub(super) unsafe fn purge(start: NonNull<u8>, size: usize) -> bool {
        watch::reserved(start, size);
        // SAFETY: the caller's promise, which keeps the chunk mapped. Nothing follows the header in
        // its slab, though a huge page made all of that resident.
        unsafe {
            let header = header(start);
            if header.has_holes.get() == 0 {
                header.has_holes.set(1);
                let chunk = header.chunk.0.start();
                let used = size_of::<Header>().next_multiple_of(os::page_size()).min(SLAB);
                os::advise(chunk, CHUNK, Advice::SmallPages);
                os::purge(chunk.add(used), SLAB - used);
            }
            os::purge(start, size)
        }
    }

    /// Gives the chunk's pages and addresses back. Returns whether the system took them.
    ///
    /// # Safety
    /// The caller holds every slab, and gives them up if this succeeds.
    pub(super) unsafe fn unmap(self) -> bool {
        // SAFETY: the caller's promise. Whoever reads the header holds a part of some slab.
        let unmapped = unsafe {
            let start = self.0.start();
            watch::unmapping(start, CHUNK, || os::unmap(start, CHUNK))
        };
        if unmapped {
            self.vacate();
        }
        unmapped
    }

    fn vacate(self) {
        watch::exclusive(self.0.0.addr().get());
        // Release: pairs with `occupy`, so that the records' next use comes after this one.
        self.group().occupied.fetch_and(!(1 << self.index()), Release);
    }

    /// Takes the unused records of some chunk in this one's group.
    fn occupy(self) -> Option<Self> {
        let occupied = &self.group().occupied;
        let unused = !occupied.load(Relaxed) & (u64::MAX >> (64 - CHUNKS));
        let chunk = self.siblings(unused).find(|chunk| {
            // Acquire: pairs with `vacate`.
            occupied.fetch_or(1 << chunk.index(), Acquire) & (1 << chunk.index()) == 0
        })?;
        watch::exclusive(chunk.0.0.addr().get());
        Some(chunk)
    }
}

/// All chunks.
#[repr(transparent)]
pub(super) struct Chunks {
    /// Filled from the front.
    groups: [AtomicPtr<Group>; GROUPS],
}

impl Chunks {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { groups: array_of!(AtomicPtr::new(ptr::null_mut()); GROUPS) }
        }
    }

    fn group(&self, number: usize) -> Option<Chunk> {
        // Acquire: pairs with `add_group`, for the records.
        NonNull::new(self.groups.get(number)?.load(Acquire)).map(|group| Chunk(Slab(group.cast())))
    }

    /// The first chunk of each group, oldest first.
    pub(super) fn groups(&self) -> impl Iterator<Item = Chunk> {
        (0..).map_while(|number| self.group(number))
    }

    /// The chunks that are mapped, newest first.
    pub(super) fn newest_first(&self) -> impl Iterator<Item = Chunk> {
        let groups = (0..self.groups().count()).rev().filter_map(|number| self.group(number));
        groups.flat_map(|first| {
            let occupied = first.group().occupied.load(Relaxed).reverse_bits();
            ones(occupied).flat_map(move |from_top| first.siblings(1 << (63 - from_top)))
        })
    }

    /// Maps a chunk, all of whose slabs the caller then holds. `None` if there is no memory.
    #[cold]
    pub(super) fn map(&self) -> Option<Chunk> {
        let (number, chunk) = (0..GROUPS)
            .map_while(|number| {
                Some((number, self.group(number).or_else(|| self.add_group(number))?))
            })
            .find_map(|(number, first)| Some((number, first.occupy()?)))?;
        let Some(start) = os::map(CHUNK, CHUNK) else {
            chunk.vacate();
            return None;
        };
        if number * CHUNKS + chunk.index() >= SMALL_CHUNKS {
            os::advise(start, CHUNK, Advice::HugePages);
        }
        watch::mapped(start, CHUNK);
        let header =
            Header { owners: [const { Tally::new(0) }; SLABS], chunk, has_holes: Tally::new(0) };
        // SAFETY: the mapping is ours, aligned, and larger than a header.
        unsafe { start.cast().write(header) };
        // Published with the slabs, by a set or an anchor.
        chunk.record().start.store(start.as_ptr(), Relaxed);
        Some(chunk)
    }

    fn add_group(&self, number: usize) -> Option<Chunk> {
        // Zeros are a group with no chunks, except that loom's atomics have to be made.
        let new = os::map(size_of::<Group>(), align_of::<Group>())?;
        #[cfg(loom)]
        // SAFETY: the mapping is ours, and fits a group.
        unsafe {
            new.cast().write(Group::for_loom());
        }
        let entry = &self.groups[number];
        // Release: pairs with `group`. Acquire: pairs with this exchange in the thread that won.
        let group =
            match entry.compare_exchange(ptr::null_mut(), new.as_ptr().cast(), Release, Acquire) {
                Ok(_) => new,
                Err(winner) => {
                    // SAFETY: nobody else has seen the mapping.
                    unsafe { os::unmap(new, size_of::<Group>()) };
                    NonNull::new(winner)?.cast()
                }
            };
        Some(Chunk(Slab(group)))
    }
}

#[cfg(loom)]
impl Group {
    fn for_loom() -> Self {
        let word = || AtomicU64::new(0);
        let slab = || SlabRecord {
            anchor: TypedAtomic::new(Anchor::UNUSED),
            bitmap: array_of!(word(); RECORD_WORDS),
        };
        let chunk = || ChunkRecord {
            start: AtomicPtr::new(ptr::null_mut()),
            members: array_of!(word(); SETS),
            slabs: array_of!(slab(); SLABS),
        };
        Self {
            occupied: word(),
            summaries: array_of!(word(); SETS),
            chunks: array_of!(chunk(); CHUNKS),
        }
    }
}

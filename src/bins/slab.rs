//! The free blocks of one slab.
//!
//! A bitmap says which blocks are free, and the anchor how many. A thread reserves a number at the
//! anchor and then clears at most that many bits; it gives blocks back by setting their bits and then
//! crediting the anchor. So a slab whose anchor counts every block is one that nobody is working on,
//! and an anchor that returns to an old value is harmless (invariants B1 to B3).
//!
//! Nothing is stored in a free block here, so its page can be purged, and blocks go out in the order
//! of their addresses however they came back.

use std::ptr::NonNull;
use std::slice;

use super::anchor::Anchor;
use super::chunk::{Chunk, Slab};
use super::class::{Class, SLAB};
use super::set::Set;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicU64, watch};

/// The words in the longest bitmap.
const MOST_WORDS: usize = (SLAB / 8).div_ceil(64);

/// The right to clear some number of a slab's bits. Until it is [ended](Self::end), the slab keeps
/// its class and stays mapped.
#[must_use]
pub(super) struct Reservation {
    slab: Slab,
    class: Class,
    start: NonNull<u8>,
    blocks: usize,
}

/// A slab with no block in use, which its finder holds and must pass on.
#[must_use]
pub(super) struct Emptied(pub(super) Slab);

/// The lowest `count` bits, or all.
fn low_bits(count: usize) -> u64 {
    if count < 64 { (1 << count) - 1 } else { u64::MAX }
}

/// The bits of one word of a bitmap that stand for the places from `first` to before `end`.
fn bits_of(word: usize, first: usize, end: usize) -> u64 {
    low_bits(end.saturating_sub(word * 64)) & !low_bits(first.saturating_sub(word * 64))
}

/// The first place of a bitmap that lies in its slab. It differs from slab to slab, or all bitmaps
/// would compete for a few sets of the processor's cache.
fn bitmap_place(slab: Slab, class: Class) -> usize {
    slab.index() * class.capacity() / 64
}

impl Reservation {
    /// Divides an empty slab into blocks, and reserves up to `most`.
    ///
    /// # Safety
    /// The caller holds the whole slab, and gives it up. `most` is not zero.
    pub(super) unsafe fn in_empty(slab: Slab, class: Class, most: usize) -> Self {
        // SAFETY: the caller's promise.
        let start = unsafe { slab.start() };
        let this = Self { slab, class, start, blocks: most.min(class.capacity()) };
        let (first, len) = (bitmap_place(slab, class), class.bitmap_places());
        watch::reserved(start, SLAB);
        // SAFETY: the places lie in the slab.
        watch::borrowed(unsafe { start.add(first * class.size()) }, len * class.size());
        for (word, bits) in this.bitmap().iter().enumerate() {
            let blocks = bits_of(word, 0, class.places()) & !bits_of(word, first, first + len);
            bits.store(blocks, Relaxed);
        }
        // Release: pairs with `new`, for the bitmap and all that the slab's holder has seen.
        slab.record().anchor.store(Anchor::new(class, class.capacity() - this.blocks), Release);
        this
    }

    /// Reserves up to `most` blocks, which is not zero, if the slab has any of this class.
    pub(super) fn new(slab: Slab, class: Class, most: usize) -> Option<Self> {
        let anchor = &slab.record().anchor;
        let mut seen = anchor.load(Relaxed);
        while seen.class() == Some(class) && seen.available() != 0 {
            let blocks = seen.available().min(most);
            // Acquire: pairs with `in_empty` and `credit`, for the slab's address and its bits.
            match anchor.compare_exchange(seen, seen.less(blocks), Acquire) {
                // SAFETY: the exchange gave us a part of the slab.
                Ok(_) => return Some(Self { slab, class, start: unsafe { slab.start() }, blocks }),
                Err(now) => seen = now,
            }
        }
        None
    }

    /// Frees the blocks that `bits` stand for in the word of the bitmap that starts at `first`.
    ///
    /// # Safety
    /// The caller holds those blocks, at least one, of this class, and gives them up.
    pub(super) unsafe fn free(first: NonNull<u8>, class: Class, bits: u64) -> Option<Emptied> {
        let offset = first.addr().get() % SLAB;
        // SAFETY: the caller's blocks are in the slab of `first`.
        let (slab, start) = unsafe { (Slab::of(first), first.sub(offset)) };
        let mut this = Self { slab, class, start, blocks: 0 };
        this.unclaim(class.place(offset) / 64, bits);
        this.end()
    }

    pub(super) fn start(&self) -> NonNull<u8> {
        self.start
    }

    fn bitmap(&self) -> &[AtomicU64] {
        let words = self.class.places().div_ceil(64);
        if self.class.bitmap_places() == 0 {
            return &self.slab.record().bitmap[..words];
        }
        let offset = bitmap_place(self.slab, self.class) * self.class.size();
        // SAFETY: these places are aligned, are never blocks, and stay so while we hold a part of
        // the slab. `in_empty` fills them before any is read.
        unsafe { slice::from_raw_parts(self.start.add(offset).cast().as_ptr(), words) }
    }

    /// Turns the reservation into blocks, lowest first, which the caller then holds. `each` gets the
    /// index of a word and its bits. Some may stay reserved, if other threads got ahead of the scan.
    #[inline]
    pub(super) fn claim(&mut self, mut each: impl FnMut(usize, u64)) {
        let mut left = self.blocks;
        for (word, bits) in self.bitmap().iter().enumerate() {
            let mut wanted = bits.load(Relaxed);
            if wanted == 0 {
                continue;
            }
            if left < 64 {
                wanted ^= (0..left).fold(wanted, |rest, _| rest & rest.wrapping_sub(1));
            }
            // Acquire: pairs with `unclaim`, for the last uses of blocks not yet credited.
            let won = bits.fetch_and(!wanted, Acquire) & wanted;
            left -= won.count_ones() as usize;
            each(word, won);
            if left == 0 {
                break;
            }
        }
        self.blocks = left;
    }

    /// Turns blocks that this thread holds into a reservation.
    fn unclaim(&mut self, word: usize, bits: u64) {
        // Release: pairs with `claim`.
        self.bitmap()[word].fetch_or(bits, Release);
        self.blocks += bits.count_ones() as usize;
    }

    /// Gives back what is still reserved.
    pub(super) fn end(self) -> Option<Emptied> {
        self.credit(false)
    }

    fn credit(self, swept: bool) -> Option<Emptied> {
        let Self { slab, class, blocks, .. } = self;
        if blocks == 0 {
            return None;
        }
        let anchor = &slab.record().anchor;
        let mut seen = anchor.load(Relaxed);
        loop {
            let new = seen.plus(blocks, swept);
            let empty = new.available() == class.capacity();
            // AcqRel: pairs with `new`, and with other calls of this function if the slab empties.
            match anchor.compare_exchange(seen, if empty { Anchor::UNUSED } else { new }, AcqRel) {
                Ok(_) if empty => return Some(Emptied(slab)),
                Ok(_) => {
                    if (seen.available() + 1..=new.available()).contains(&class.worthwhile()) {
                        Set::partial(class).insert(slab);
                    }
                    return None;
                }
                Err(now) => seen = now,
            }
        }
    }
}

/// Puts a slab in its class's set, if it is worth a refill.
pub(super) fn offer(slab: Slab) {
    let anchor = slab.record().anchor.load(Relaxed);
    if let Some(class) = anchor.class().filter(|class| anchor.available() >= class.worthwhile()) {
        Set::partial(class).insert(slab);
    }
}

/// Purges the pages of a slab in use on which every block is free.
pub(super) fn sweep(slab: Slab, page: usize) -> Option<Emptied> {
    let anchor = slab.record().anchor.load(Relaxed);
    let class = anchor.class().filter(|_| !anchor.is_swept())?;
    let mut reservation = Reservation::new(slab, class, usize::MAX)?;
    let mut held = [0; MOST_WORDS];
    reservation.claim(|word, bits| held[word] = bits);

    let is_free = |offset: usize| {
        let (first, end) = (class.place(offset), class.place(offset + page - 1) + 1);
        let end = end.min(class.places());
        (first / 64..end.div_ceil(64)).all(|word| bits_of(word, first, end) & !held[word] == 0)
    };
    let (mut offset, mut swept) = (0, true);
    while offset < SLAB {
        let pages = (0..(SLAB - offset) / page).take_while(|n| is_free(offset + n * page)).count();
        if pages != 0 {
            // SAFETY: the pages lie in the slab, and we hold every block that they touch.
            swept &= unsafe { Chunk::purge(reservation.start.add(offset), pages * page) };
        }
        offset += (pages + 1) * page;
    }

    for (word, &bits) in held.iter().enumerate().filter(|(_, bits)| **bits != 0) {
        reservation.unclaim(word, bits);
    }
    reservation.credit(swept)
}

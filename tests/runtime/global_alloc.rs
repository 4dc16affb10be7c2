//! `Allocator`, called directly. `tests/installed.rs` has it as the global allocator.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::Mutex;

use fastrand::Rng;
use tallyrc::{Allocator, stats, trim};

use crate::allocator;
use crate::support::*;

/// A block in which every byte is `fill`, and is checked to be so before each change.
pub struct Block {
    start: *mut u8,
    layout: Layout,
    fill: u8,
}

// SAFETY: it owns its block.
unsafe impl Send for Block {}

impl Block {
    /// A fill of zero is left to the allocator.
    pub fn new(size: usize, align: usize, fill: u8) -> Option<Self> {
        let layout = Layout::from_size_align(size, align).unwrap();
        // SAFETY: no test asks for an empty block, and a block has the size asked for.
        unsafe {
            let start =
                if fill == 0 { Allocator.alloc_zeroed(layout) } else { Allocator.alloc(layout) };
            if start.is_null() {
                return None;
            }
            start.write_bytes(fill, if fill == 0 { 0 } else { size });
            Some(Self { start, layout, fill })
        }
    }

    fn check(&self) {
        // SAFETY: the block is ours, and filled.
        let bytes = unsafe { std::slice::from_raw_parts(self.start, self.layout.size()) };
        // Equal to themselves one byte on, which is quick in a debug build too.
        let intact = bytes[0] == self.fill && bytes[1..] == bytes[..bytes.len() - 1];
        assert!(intact && self.start.addr() & (self.layout.align() - 1) == 0, "{:?}", self.layout);
    }

    /// Returns whether there was memory.
    pub fn resize(&mut self, size: usize) -> bool {
        self.check();
        let (old, layout) =
            (self.layout.size(), Layout::from_size_align(size, self.layout.align()));
        // SAFETY: the block is ours, and only what it gains is filled.
        unsafe {
            let start = Allocator.realloc(self.start, self.layout, size);
            if !start.is_null() {
                start.add(old.min(size)).write_bytes(self.fill, size.saturating_sub(old));
                (self.start, self.layout) = (start, layout.unwrap());
            }
            !start.is_null()
        }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.check();
        // SAFETY: the block is ours.
        unsafe { Allocator.dealloc(self.start, self.layout) };
    }
}

#[test]
fn sizes_on_both_sides_of_every_step_work_at_every_alignment() {
    leak_free(|| {
        for align in (0..=22).map(|shift| 1 << shift) {
            for size in (1..=21).flat_map(|shift| [-1, 0, 1].map(|off| (1 << shift) + off)) {
                // The zeroed ones reuse those that were filled.
                for fills in [[1, 2, 3], [0; 3]] {
                    drop(fills.map(|fill| Block::new(size as usize, align, fill).unwrap()));
                }
            }
        }
        assert_trim_leaves_nothing();
    });
}

/// Small most often, and now and then beyond the medium sizes.
fn any_size(random: &mut Rng) -> usize {
    let most = match random.u32(..100) {
        0 => 21,
        1..30 => 14,
        _ => 8,
    };
    let most = 1 << random.u32(..=most);
    random.usize(1..=most)
}

#[test]
fn random_programs_across_threads_keep_every_block_intact() {
    leak_free(|| {
        let shelves = [const { Mutex::new(Vec::<Block>::new()) }; 3];
        // New threads each time, so that blocks outlive the threads that allocated them.
        for generation in 0..6 {
            on_threads(4, |thread| {
                let (mut random, mut held) =
                    (Rng::with_seed(generation * 4 + thread as u64), vec![]);
                for turn in 0..20_000 {
                    let at = random.usize(..held.len().max(1));
                    // Waves, so that slabs empty and pass to other sizes.
                    let allocations = [600, 250][turn / 4000 % 2];
                    match random.u32(..1000) {
                        0 => trim(),
                        1 => std::mem::swap(&mut held, &mut shelves[at % 3].lock().unwrap()),
                        step if step < allocations || held.is_empty() => {
                            let align =
                                1 << if step % 8 == 0 { random.u32(..15) } else { step % 5 };
                            let block = Block::new(any_size(&mut random), align, random.u8(..8));
                            held.push(block.unwrap());
                        }
                        2..850 => drop(held.swap_remove(at)),
                        _ => assert!(held[at].resize(any_size(&mut random))),
                    }
                }
            });
            assert_eq!((live(), stats().live_bytes), (0, 0));
        }
        drop(shelves);
        assert_trim_leaves_nothing();
    });
}

#[test]
fn a_request_that_cannot_be_met_gives_null_and_spares_the_old_block() {
    leak_free(|| {
        let too_much = isize::MAX as usize - 4096;
        // A 32-bit process may have room for that once.
        let mut first = Vec::<u8>::new();
        _ = std::hint::black_box(&mut first).try_reserve_exact(too_much);
        assert!([0, 1].iter().all(|&fill| Block::new(too_much, 64, fill).is_none()));
        for size in [100, 100 << 10, 2 << 20] {
            assert!(!Block::new(size, 8, 1).unwrap().resize(too_much));
        }
    });
}

#[test]
fn it_never_calls_the_global_allocator() {
    let work = || {
        let blocks = [8, 8000, 9000, 2 << 20].map(|size| Block::new(size, 8, 1).unwrap());
        blocks.into_iter().for_each(|mut block| assert!(block.resize(5000)));
        trim();
    };
    leak_free(|| assert_eq!(on_thread(|| allocator::calls(work)), 0));
}

#[cfg(not(any(feature = "bypass-bins", tallyrc_asan)))]
mod with_bins {
    use super::*;

    #[test]
    fn a_block_is_resized_in_place_within_its_class() {
        leak_free(|| {
            for (from, to) in [(1, 8), (4097, 4352), (65_537, 69_632)] {
                let mut block = Block::new(from, 1, 1).unwrap();
                let start = block.start;
                for (size, in_place) in [(to, true), (from, true), (to + 1, false)] {
                    assert!(block.resize(size));
                    assert_eq!(block.start == start, in_place, "{size}");
                }
            }
        });
    }

    #[test]
    fn its_blocks_take_slabs_and_are_no_objects() {
        leak_free(|| {
            let _object = tallyrc::Ref::new([0_u64; 7]);
            let _blocks: Vec<_> = (0..1 << 14).map(|_| Block::new(64, 8, 1)).collect();
            assert_eq!((live(), stats().live_bytes), (1, 64));
            assert!(stats().slab_bytes >= 1 << 20);
        });
    }

    #[test]
    fn a_busy_thread_keeps_medium_blocks_within_bounds_and_follows_their_sizes() {
        leak_free(|| {
            for size in [16 << 10, 1 << 20, 96 << 10] {
                let wave =
                    |bytes: usize| (0..bytes / size).map(|_| Block::new(size, 8, 1)).collect();
                (0..8).for_each(|_| drop::<Vec<_>>(wave(8 << 20)));
                let kept = stats().bin_bytes;
                assert!((3 << 20..5 << 20).contains(&kept), "{kept}");
                let _reused: Vec<_> = wave(2 << 20);
                assert!(stats().bin_bytes < kept - (1 << 20));
            }
            assert_trim_leaves_nothing();
        });
    }
}

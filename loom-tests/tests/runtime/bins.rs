//! Models of the recycle bins. Shadow memory fails a model if a block is handed out twice, or if
//! its reuse does not happen after its last use.
//!
//! Under loom a page has 64 bytes, a slab two pages, a chunk three slabs and a group two chunks. Two
//! empty slabs stay cached, and one is leased. A bin holds 32 bytes, so a larger block goes straight
//! from its slab to its user and back.

use std::alloc::Layout;
use std::ptr::NonNull;

use tallyrc::raw::{allocate, deallocate};
use tallyrc::{model, stats, trim};
use tallyrc_loom_tests::{check, new, outcomes, race, race3, read, spawn};

const SLAB: usize = 128;

struct Block(NonNull<u8>, Layout);

impl Block {
    fn new(size: usize) -> Self {
        let layout = Layout::from_size_align(size, 8).unwrap();
        Self(allocate(layout).unwrap(), layout)
    }

    fn slab(&self) -> usize {
        self.0.addr().get() / SLAB
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: `new` allocated the block with this layout.
            unsafe { deallocate(self.0, self.1) };
        }
    }
}

/// As `outcomes` with the bins on. Every slab must find its way back to the system.
fn with_bins<R: Ord + Send + 'static>(preemptions: usize, body: fn() -> R) -> Vec<R> {
    outcomes(preemptions, move || {
        model::use_bins();
        let outcome = body();
        trim();
        assert_eq!((stats().slab_bytes, stats().bin_bytes), (0, 0), "memory is stranded");
        outcome
    })
}

/// Blocks from a thread that has gone idle, and keeps its cache: every free of them is remote.
fn foreign<const N: usize>(size: usize) -> [Block; N] {
    let allocate = move || {
        let blocks = [(); N].map(|()| Block::new(size));
        trim();
        blocks
    };
    loom::thread::spawn(allocate).join().unwrap()
}

#[test]
fn last_drop_frees_on_either_thread() {
    with_bins(3, || {
        let a = new(1);
        let b = a.clone();
        race(|| read(Some(a)), || read(Some(b)));
    });
}

#[test]
fn remote_free_against_refill() {
    let reused = with_bins(3, || {
        let [freed, kept] = foreign(64);
        race(|| drop(freed), || Block::new(64)).1.slab() == kept.slab()
    });
    assert_eq!(reused, [false, true]);
}

/// The slab is in its class's set already, so only its anchor publishes the second free.
#[test]
fn second_remote_free_against_refill() {
    let reused = with_bins(3, || {
        let [first, second, kept] = foreign(40);
        drop(first);
        let ((), blocks) = race(|| drop(second), || [Block::new(40), Block::new(40)]);
        blocks.iter().filter(|block| block.slab() == kept.slab()).count()
    });
    assert_eq!(reused, [1, 2]);
}

/// Whichever free empties the slab goes on to reuse it, for another class.
#[test]
fn two_remote_frees_empty_a_slab() {
    let reused = with_bins(2, || {
        let [a, b] = foreign(64);
        let slab = a.slab();
        let (block, ()) = race(
            || {
                drop(a);
                Block::new(48)
            },
            || drop(b),
        );
        block.slab() == slab
    });
    assert_eq!(reused, [false, true]);
}

/// The refill may find the slab in its class's set after it has emptied and changed class.
#[test]
fn refill_against_reuse_for_another_class() {
    let reused = with_bins(2, || {
        let [a, b] = foreign(64);
        let slab = a.slab();
        drop(a);
        let empty_and_reuse = || {
            drop(b);
            Block::new(48)
        };
        let (same, other) = race(|| Block::new(64), empty_and_reuse);
        (same.slab() == slab, other.slab() == slab)
    });
    assert_eq!(reused, [(false, true), (true, false)]);
}

/// The set of cached slabs is announced already, so only its members publish the second slab.
#[test]
fn an_empty_slab_changes_hands() {
    let reused = with_bins(3, || {
        drop(foreign::<2>(64));
        let blocks = foreign::<2>(64);
        let slab = blocks[0].slab();
        race(|| drop(blocks), || Block::new(48)).1.slab() == slab
    });
    assert_eq!(reused, [false, true]);
}

/// A refill finds the class's set empty and clears its summary bit, while a free inserts a slab.
#[test]
fn an_insert_is_not_lost_when_the_summary_is_cleared() {
    let reused = with_bins(3, || {
        let [first, _second, third, fourth] = foreign(64);
        drop(first);
        let _again = foreign::<1>(64);
        let ((), blocks) = race(|| drop(third), || [Block::new(64), Block::new(64)]);
        let later = [Block::new(64), Block::new(64)];
        blocks.iter().chain(&later).any(|block| block.slab() == fourth.slab())
    });
    assert_eq!(reused, [true]);
}

/// Both threads may map a chunk, and both add a cache to the registry.
#[test]
fn first_allocations_race() {
    let same_chunk = with_bins(2, || {
        let (a, b) = race(|| Block::new(64), || Block::new(48));
        a.slab() / 4 == b.slab() / 4
    });
    assert_eq!(same_chunk, [false, true]);
}

#[test]
fn two_refills_want_one_slab() {
    let reused = with_bins(2, || {
        let [freed, kept] = foreign(64);
        drop(freed);
        let (a, b) = race(|| Block::new(64), || Block::new(64));
        [a, b].iter().filter(|block| block.slab() == kept.slab()).count()
    });
    assert_eq!(reused, [1]);
}

/// The exiting thread gives back its blocks and its cache, which the other may take over.
#[test]
fn thread_exit_against_a_first_allocation() {
    with_bins(2, || {
        let _mapped = foreign::<2>(64);
        race(|| drop(Block::new(32)), || drop(Block::new(32)));
    });
}

/// The free is local if this thread takes over the other's cache, and remote if it is too early.
#[test]
fn free_against_the_exit_of_the_thread_that_allocated() {
    with_bins(3, || {
        let (sender, receiver) = loom::sync::mpsc::channel();
        let thread = spawn(move || sender.send(Block::new(32)).unwrap());
        drop(receiver.recv().unwrap());
        drop(Block::new(32));
        thread.join().unwrap();
    });
}

#[test]
fn trim_against_refill() {
    let reused = with_bins(3, || {
        let slab = foreign::<2>(64)[0].slab();
        race(trim, || Block::new(48)).1.slab() == slab
    });
    assert_eq!(reused, [false, true]);
}

#[test]
fn trim_against_frees_that_empty_a_slab() {
    with_bins(2, || {
        let [a, b] = foreign(64);
        race3(trim, || drop(a), || drop(b));
    });
}

/// Either may find the cache full, and give back the slabs or their whole chunk.
#[test]
fn two_slabs_empty_at_once() {
    let cached = with_bins(2, || {
        let [a, b, c, d, e, f] = foreign(64);
        drop((a, b, c, e));
        race(|| drop(d), || drop(f));
        stats().slab_bytes / SLAB
    });
    assert_eq!(cached[0], 0);
}

/// The free page is purged only while no thread can be given a block on it.
#[test]
fn a_sweep_against_a_refill() {
    let reused = with_bins(2, || {
        let [freed, kept] = foreign(64);
        drop(freed);
        race(trim, || Block::new(64)).1.slab() == kept.slab()
    });
    assert_eq!(reused, [false, true]);
}

/// The sweep may be the one that finds the slab empty.
#[test]
fn a_sweep_against_the_last_free() {
    with_bins(3, || {
        let [freed, last] = foreign(64);
        drop(freed);
        race(trim, || drop(last));
    });
}

/// The refill reserves the block that was freed first, and may take the other one's bit, which the
/// anchor has not published yet.
#[test]
fn a_refill_takes_a_block_that_is_not_credited_yet() {
    let took_lower = with_bins(3, || {
        let [lower, upper] = foreign(64);
        let address = lower.0;
        drop(upper);
        race(|| drop(lower), || Block::new(64)).1.0 == address
    });
    assert_eq!(took_lower, [false, true]);
}

/// The class's set still has the slab, whose chunk goes. Its records then serve a new chunk.
#[test]
fn a_stale_refill_against_unmapping_and_mapping() {
    let same_slab = with_bins(1, || {
        let [a, b] = foreign(64);
        drop((a, b));
        let remap = || {
            trim();
            Block::new(64)
        };
        let (a, b) = race(remap, || Block::new(64));
        a.slab() == b.slab()
    });
    assert_eq!(same_slab, [false, true]);
}

/// A bin's lease outlives the slab's emptying, and the other thread divides the slab again.
#[test]
fn a_stale_lease_against_a_new_use_of_its_slab() {
    let same_slab = with_bins(2, || {
        drop(Block::new(64));
        let (a, b) = race(|| Block::new(64), || Block::new(64));
        a.slab() == b.slab()
    });
    assert_eq!(same_slab, [false, true]);
}

/// Each thread leases a slab and sleeps. Only one lease lasts, so the other slab is found.
#[test]
fn a_newer_lease_ends_an_older_one() {
    let found = outcomes(2, || {
        model::use_bins();
        let _mapped = foreign::<1>(56);
        let sleeper = |size| loom::thread::spawn(move || Block::new(size));
        let leased = [sleeper(64), sleeper(48)].map(|thread| thread.join().unwrap());
        let later = [Block::new(64), Block::new(48)];
        leased.iter().zip(&later).any(|(leased, later)| leased.slab() == later.slab())
    });
    assert_eq!(found, [true]);
}

/// Each thread's third bin needs a grant, and only one may have it. One that is refused cuts its allowances.
#[test]
fn two_threads_want_the_last_grant() {
    let kept = outcomes(1, || {
        model::use_bins();
        let sizes = [16, 24, 32];
        let given = [(); 2].map(|()| sizes.map(Block::new));
        trim();
        let threads = given.map(|blocks| loom::thread::spawn(|| drop(blocks)));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        stats().bin_bytes
    });
    assert_eq!(kept, [16 + 24 + 32]);
}

#[test]
fn stats_against_a_new_cache() {
    check(|| {
        model::use_bins();
        let (during, _block) = race(stats, || Block::new(64));
        assert!(during.slab_bytes <= SLAB && during.live_bytes <= SLAB);
    });
}

//! Recycle bins and slabs.

use std::alloc::Layout;
use std::sync::mpsc;
use std::thread;

use tallyrc::{Ref, raw, stats};

use crate::allocator;
use crate::support::*;

const MIB: usize = 1 << 20;

/// A payload whose block is 256 bytes.
type Object = Ref<[u64; 31]>;

fn objects(bytes: usize) -> Vec<Object> {
    (0..bytes as u64 / 256).map(|n| Ref::new([n; 31])).collect()
}

#[test]
fn blocks_are_aligned_and_never_overlap() {
    leak_free(|| {
        let (mut random, mut held) = (fastrand::Rng::with_seed(1), Vec::new());
        let free = |(block, layout, fill): (std::ptr::NonNull<u8>, Layout, u8)| {
            // SAFETY: the block is ours and was filled.
            unsafe {
                let bytes = std::slice::from_raw_parts(block.as_ptr(), layout.size());
                assert!(bytes == vec![fill; layout.size()], "{layout:?}");
                raw::deallocate(block, layout);
            }
        };
        for turn in 0..40_000 {
            // Waves, so that slabs empty and pass to other sizes.
            if !held.is_empty() && random.u8(..4) < [1, 3][turn / 5000 % 2] {
                free(held.swap_remove(random.usize(..held.len())));
                continue;
            }
            let most = 1 << random.u32(..15);
            let layout = Layout::from_size_align(random.usize(..=most), 1 << random.u32(..10));
            let (layout, fill) = (layout.unwrap(), random.u8(..));
            let block = raw::allocate(layout).unwrap();
            assert_eq!(block.addr().get() % layout.align(), 0, "{layout:?}");
            // SAFETY: the block has that size.
            unsafe { block.write_bytes(fill, layout.size()) };
            held.push((block, layout, fill));
        }
        assert_eq!(live(), held.len());
        held.into_iter().for_each(free);
        assert_trim_leaves_nothing();
    });
}

#[test]
fn only_large_and_over_aligned_blocks_use_the_global_allocator() {
    leak_free(|| {
        drop(Ref::new(0));
        for (size, align, small) in
            [(8, 8, true), (8192, 128, true), (8193, 8, false), (8, 256, false)]
        {
            let layout = Layout::from_size_align(size, align).unwrap();
            // SAFETY: the same layout.
            let cycle = || unsafe { raw::deallocate(raw::allocate(layout).unwrap(), layout) };
            assert_eq!(allocator::calls(cycle), usize::from(!(small && BINS)), "{layout:?}");
        }
        assert_eq!(stats().slab_bytes != 0, BINS);
    });
}

#[test]
fn statistics_add_up_over_threads_living_and_dead() {
    leak_free(|| {
        let mut all = on_threads(3, |_| objects(MIB));
        assert_eq!((live(), stats().live_bytes), (3 * 4096, 3 * MIB));
        assert!((0..=HARNESS_BYTES / 64).contains(&stats().bin_bytes));
        let some = all.pop();
        let free_and_sleep = |sleep: &dyn Fn()| (drop(some), sleep()).1;
        let now = while_asleep(free_and_sleep, stats);
        assert_eq!((now.live_objects, now.live_bytes), (2 * 4096, 2 * MIB));
        assert!(!BINS || now.slab_bytes >= now.live_bytes + now.bin_bytes, "{now:?}");
    });
}

#[test]
fn a_producer_feeding_a_consumer_reaches_a_plateau() {
    leak_free(|| {
        let (sender, receiver) = mpsc::sync_channel::<Vec<Object>>(2);
        let consumer = thread::spawn(move || {
            for batch in receiver {
                assert!((0..).zip(batch).all(|(n, object)| object[0] == n && object[30] == n));
            }
        });
        let (before, mut peak) = (memory(), 0);
        for _ in 0..400 {
            sender.send(objects(64 << 10)).unwrap();
            peak = peak.max(memory());
        }
        drop(sender);
        consumer.join().unwrap();
        assert!(peak < before + 2 * MIB, "{before} to {peak}");
    });
}

#[cfg(not(feature = "bypass-bins"))]
mod slabs {
    use tallyrc::trim;

    use super::*;

    fn slab_bytes() -> usize {
        stats().slab_bytes
    }

    /// Frees every other object, so that no slab empties, and allocates as many again.
    fn holes_are_refilled(mut all: Vec<Object>) {
        let before = slab_bytes();
        all.retain(|object| object[0] % 2 == 0);
        let _again = on_thread(|| objects(4 * MIB));
        assert!(slab_bytes() <= before + MIB / 2, "{before} to {}", slab_bytes());
    }

    #[test]
    fn a_freed_block_is_the_next_one_used() {
        leak_free(|| {
            let address = Ref::as_ptr(&Ref::new(1_u64));
            assert_eq!(Ref::as_ptr(&Ref::new(2_u64)), address);
        });
    }

    #[test]
    fn bins_are_bounded() {
        leak_free(|| {
            for mut all in [objects(8 * MIB), on_thread(|| objects(8 * MIB))] {
                fastrand::Rng::with_seed(2).shuffle(&mut all);
                drop(all);
                assert!((1..MIB / 4).contains(&stats().bin_bytes), "{:?}", stats());
            }
        });
    }

    #[test]
    fn others_reuse_what_a_thread_frees_of_its_own() {
        leak_free(|| holes_are_refilled(objects(8 * MIB)));
    }

    #[test]
    fn others_reuse_the_blocks_of_a_thread_that_has_exited() {
        leak_free(|| holes_are_refilled(on_thread(|| objects(8 * MIB))));
    }

    #[test]
    fn others_reuse_the_blocks_of_a_thread_that_sleeps() {
        leak_free(|| {
            let (sender, receiver) = mpsc::channel();
            while_asleep(
                |sleep| (sender.send(objects(8 * MIB)), sleep()).1,
                || holes_are_refilled(receiver.recv().unwrap()),
            );
        });
    }

    #[test]
    fn an_empty_slab_serves_any_size() {
        leak_free(|| {
            drop(objects(2 * MIB));
            let before = slab_bytes();
            let _others: Vec<_> = (0..1800).map(|_| Ref::new([0_u8; 1016])).collect();
            assert!(slab_bytes().abs_diff(before) <= HARNESS_BYTES / 2);
        });
    }

    #[test]
    fn empty_slabs_go_back_unasked_and_trim_returns_the_rest() {
        leak_free(|| {
            let survivor = Ref::new([7_u64; 31]);
            let all: Vec<_> = (0..32 << 10).map(|_| Ref::<[u8; 4088]>::new_uninit()).collect();
            assert!(slab_bytes() >= 128 * MIB);
            on_thread(|| drop(all));
            assert!(slab_bytes() < 40 * MIB, "{}", slab_bytes());
            trim();
            assert_eq!(*survivor, [7; 31]);
            assert!((64 << 10..=(64 << 10) + HARNESS_BYTES).contains(&slab_bytes()));
            drop(survivor);
            assert_trim_leaves_nothing();
        });
    }

    #[test]
    fn blocks_freed_in_any_order_are_reused_in_the_order_of_their_addresses() {
        leak_free(|| {
            let mut all = objects(64 << 10);
            fastrand::Rng::with_seed(3).shuffle(&mut all);
            all.truncate(1);
            trim();
            let again = objects(32 << 10);
            assert!(again.iter().map(Ref::as_ptr).is_sorted());
        });
    }

    #[test]
    fn a_thread_earns_its_bins_by_use() {
        leak_free(|| {
            let most_kept = |rounds| {
                let free = |object| (drop(object), stats().bin_bytes).1;
                (0..rounds).for_each(|_| drop(objects(MIB)));
                let before = stats().bin_bytes;
                objects(256 << 10).into_iter().map(free).max().unwrap().max(before)
            };
            trim();
            assert!(most_kept(0) < (32 << 10) + HARNESS_BYTES / 64);
            assert!(most_kept(50) > 100 << 10);
        });
    }

    #[test]
    fn waves_keep_their_slabs_and_disuse_returns_them() {
        leak_free(|| {
            let wave = |mib: usize| {
                let all: Vec<_> = (0..mib << 8).map(|_| Ref::<[u8; 4088]>::new_uninit()).collect();
                drop(all);
                slab_bytes()
            };
            // On a busy machine slabs may age between two waves, so the demand is shown again.
            assert!((0..20).any(|_| wave(320) > 300 * MIB));
            let rest = || thread::sleep(std::time::Duration::from_millis(100));
            assert!((0..600).any(|_| (rest(), wave(1)).1 < 10 * MIB));
        });
    }

    #[test]
    fn trim_races_allocation_and_remote_frees() {
        leak_free(|| {
            let shelf = std::sync::Mutex::new(Vec::new());
            on_threads(4, |_| {
                for _ in 0..100 {
                    let mine = objects(80 << 10);
                    let theirs = std::mem::replace(&mut *shelf.lock().unwrap(), mine);
                    trim();
                    assert!((0..).zip(theirs).all(|(n, object)| *object == [n; 31]));
                }
            });
            drop(shelf);
            assert_trim_leaves_nothing();
        });
    }
}

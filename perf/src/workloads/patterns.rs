//! Two classic allocator tests, with counted objects in place of `malloc` and `free`.

use std::hint::black_box;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::ArrayQueue;

use super::family::Family;
use crate::harness::{Load, Sample, race, repeat, wait_for};

/// A stamp, and `N` more words that are never written.
pub struct Stamped<const N: usize>(u64, #[allow(dead_code)] MaybeUninit<[u64; N]>);

macro_rules! blocks {
    ($($index:literal $variant:ident $words:literal,)*) => {
        /// An object of one of several sizes, from 16 to 1,000 bytes.
        pub enum Block<F: Family> {
            $(#[doc = "One of the sizes."] $variant(F::Ptr<Stamped<$words>>),)*
        }

        impl<F: Family> Block<F> {
            fn new(random: &mut fastrand::Rng, stamp: u64) -> Self {
                match random.usize(..[$($index),*].len()) {
                    $($index => Self::$variant(F::new(Stamped(stamp, MaybeUninit::uninit()))),)*
                    _ => unreachable!(),
                }
            }

            fn stamp(&self) -> u64 {
                match self {
                    $(Self::$variant(object) => object.0,)*
                }
            }
        }
    };
}

blocks! { 0 A 1, 1 B 3, 2 C 7, 3 D 12, 4 E 24, 5 F 40, 6 G 75, 7 H 124, }

/// Larson's server simulation.
///
/// Each thread replaces random objects, of random sizes, in a table of `size`. After each round
/// it passes the table to the next thread, which frees what this one allocated.
pub fn larson<F: Family>(load: Load) -> Sample
where
    Block<F>: Send,
{
    let round = 4 * load.size as u64;
    let rounds = load.count.div_ceil(round);
    let inboxes: Vec<_> = (0..load.threads).map(|_| ArrayQueue::new(load.threads)).collect();
    race(load.threads, rounds * round, &|lane| {
        let (inbox, next) = (&inboxes[lane.index], &inboxes[(lane.index + 1) % load.threads]);
        let mut random = fastrand::Rng::with_seed(lane.index as u64);
        let table: Vec<_> = (0..load.size).map(|_| Block::<F>::new(&mut random, 0)).collect();
        assert!(inbox.push(table).is_ok());
        lane.time(|| {
            repeat(rounds, |_| {
                let mut table = wait_for(|| inbox.pop());
                let sum = repeat(round, |step| {
                    let place = &mut table[random.usize(..load.size)];
                    std::mem::replace(place, Block::new(&mut random, step)).stamp()
                });
                assert!(next.push(table).is_ok());
                sum
            })
        })
    })
}

/// Hoard's cache-scratch test of passive false sharing.
///
/// Each thread frees one of a run of neighbouring objects, then repeatedly allocates an object,
/// writes to it `size` times and frees it. An allocator that hands the neighbours back makes the
/// threads fight over one cache line.
pub fn cache_scratch<F: Family<Ptr<AtomicU64>: Send>>(load: Load) -> Sample {
    let neighbours = ArrayQueue::new(load.threads);
    while neighbours.push(F::new(AtomicU64::new(0))).is_ok() {}
    race(load.threads, load.count, &|lane| {
        // Freed after the thread's first allocation, so that its caches exist to receive it.
        drop(black_box(F::new(0u8)));
        drop(neighbours.pop());
        lane.time(|| {
            repeat(load.count, |_| {
                let object = black_box(F::new(AtomicU64::new(0)));
                for _ in 0..load.size {
                    object.store(object.load(Relaxed) + 1, Relaxed);
                }
                object.load(Relaxed)
            })
        })
    })
}

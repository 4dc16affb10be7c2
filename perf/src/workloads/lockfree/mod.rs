//! Harris's list and Michael and Scott's queue: the examples' own, and the same on circ.
//!
//! `size` is the percentage of operations that write. Each operation pins for itself.

mod circ_list;
mod circ_queue;
#[path = "../../../../examples/lockfree/list.rs"]
mod list;
#[path = "../../../../examples/lockfree/queue.rs"]
mod queue;

use std::hint::black_box;

use super::contestants::{Circ, Named, Tally};
use crate::harness::{Load, Sample, race, repeat};

/// The range of the list's keys. About half are present at any time.
const KEYS: u64 = 200;

/// A contestant's list and queue.
pub trait Structures: Named {
    /// An ordered map.
    type List: Default + Sync;
    /// A first-in, first-out queue.
    type Queue: Default + Sync;

    /// The value of `key`.
    fn get(list: &Self::List, key: u64) -> Option<u64>;
    /// Adds an entry unless the key has one. Returns whether it did.
    fn insert(list: &Self::List, key: u64, value: u64) -> bool;
    /// Removes an entry and returns its value.
    fn remove(list: &Self::List, key: u64) -> Option<u64>;
    /// Adds a value at the back.
    fn push(queue: &Self::Queue, value: u64);
    /// Takes the value at the front.
    fn pop(queue: &Self::Queue) -> Option<u64>;
}

macro_rules! structures {
    ($contestant:ty, $list:ty, $queue:ty, $pin:path) => {
        impl Structures for $contestant {
            type List = $list;
            type Queue = $queue;

            fn get(list: &$list, key: u64) -> Option<u64> {
                list.get(&key, &$pin()).copied()
            }

            fn insert(list: &$list, key: u64, value: u64) -> bool {
                list.insert(key, value)
            }

            fn remove(list: &$list, key: u64) -> Option<u64> {
                list.remove(&key, &$pin()).copied()
            }

            fn push(queue: &$queue, value: u64) {
                queue.push(value);
            }

            fn pop(queue: &$queue) -> Option<u64> {
                queue.pop()
            }
        }
    };
}

structures!(Tally, list::List<u64, u64>, queue::Queue<u64>, tallyrc::pin);
structures!(Circ, circ_list::List, circ_queue::Queue, circ::cs);

/// Lookups, insertions and removals of random keys.
///
/// Each key has one writer, which makes the result independent of the interleaving. Neighbouring
/// keys have different writers, so the threads still compete for links.
pub fn harris_list<S: Structures>(load: Load) -> Sample {
    let list = S::List::default();
    let threads = load.threads as u64;
    let mut random = fastrand::Rng::with_seed(KEYS);
    for key in (0..KEYS).filter(|_| random.bool()) {
        S::insert(&list, key, key);
    }
    let mut sample = race(load.threads, load.count, &|lane| {
        let mine = lane.index as u64;
        let mut random = fastrand::Rng::with_seed(mine);
        let mut operation = |step| {
            let key = random.u64(..KEYS);
            if random.usize(..100) >= load.size {
                black_box(S::get(&list, key));
                return 0;
            }
            let key = key - key % threads + mine;
            if random.bool() {
                S::insert(&list, key, step).into()
            } else {
                S::remove(&list, key).unwrap_or(0)
            }
        };
        lane.time(|| repeat(load.count, &mut operation))
    });
    sample.checksum += (0..KEYS).filter_map(|key| S::get(&list, key)).sum::<u64>();
    sample
}

/// Pushes and pops at random. With few pushes, most pops find the queue empty and only read.
pub fn michael_scott_queue<S: Structures>(load: Load) -> Sample {
    let queue = S::Queue::default();
    let mut sample = race(load.threads, load.count, &|lane| {
        let mut random = fastrand::Rng::with_seed(lane.index as u64);
        let mut operation = |step| {
            if random.usize(..100) < load.size {
                S::push(&queue, step);
                0
            } else {
                S::pop(&queue).unwrap_or(0)
            }
        };
        lane.time(|| repeat(load.count, &mut operation))
    });
    sample.checksum += std::iter::from_fn(|| S::pop(&queue)).sum::<u64>();
    sample
}

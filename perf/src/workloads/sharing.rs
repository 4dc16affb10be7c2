//! The ways that threads share counted objects, with no activation and no hint.

use std::hint::black_box;
use std::sync::Arc;

use crossbeam_queue::ArrayQueue;
use tallyrc::Ref;

use super::contestants::{Small, StdArc, Tally};
use super::family::Family;
use crate::harness::{BATCH, Load, Sample, race, relay, repeat, wait_for};

/// A kind of counted pointer that has weak handles.
pub trait Downgrade: Family {
    /// The weak handle.
    type Weak: Sync;

    /// Makes a weak handle.
    fn downgrade(object: &Self::Ptr<Small>) -> Self::Weak;

    /// Makes a strong handle, if the object is alive.
    fn upgrade(weak: &Self::Weak) -> Option<Self::Ptr<Small>>;
}

macro_rules! downgrades {
    ($($contestant:ident: $strong:ident, $weak:ty;)*) => {$(
        impl Downgrade for $contestant {
            type Weak = $weak;

            fn downgrade(object: &$strong<Small>) -> $weak {
                $strong::downgrade(object)
            }

            #[inline(always)]
            fn upgrade(weak: &$weak) -> Option<$strong<Small>> {
                weak.upgrade()
            }
        }
    )*};
}

downgrades! {
    Tally: Ref, tallyrc::Weak<Small>;
    StdArc: Arc, std::sync::Weak<Small>;
}

/// Every thread upgrades one weak handle and drops the result.
pub fn upgrade<F: Downgrade>(load: Load) -> Sample {
    let object = F::new([1; 3]);
    let weak = F::downgrade(&object);
    race(load.threads, load.count, &|lane| {
        lane.time(|| repeat(load.count, |_| black_box(F::upgrade(&weak).expect("it is alive"))[0]))
    })
}

fn numbered<F: Family>(objects: usize) -> Vec<F::Ptr<Small>> {
    (1..=objects as u64).map(|number| F::new([number; 3])).collect()
}

/// Every thread clones and drops the same `size` objects, round and round in the same order.
pub fn in_turn<F: Family<Ptr<Small>: Sync>>(load: Load) -> Sample {
    let objects = numbered::<F>(load.size);
    race(load.threads, load.count, &|lane| {
        lane.time(|| {
            let turns = objects.iter().cycle().take(load.count as usize);
            turns.map(|object| black_box(object.clone())[0]).sum()
        })
    })
}

/// Every thread clones and drops the same `size` objects, in a random order of its own.
pub fn at_random<F: Family<Ptr<Small>: Sync>>(load: Load) -> Sample {
    let objects = numbered::<F>(load.size);
    race(load.threads, load.count, &|lane| {
        let mut random = fastrand::Rng::with_seed(lane.index as u64);
        lane.time(|| {
            repeat(load.count, |_| black_box(objects[random.usize(..objects.len())].clone())[0])
        })
    })
}

/// One thread clones an object, and the other reads and drops the clones.
pub fn cross_drop<F: Family<Ptr<Small>: Send + Sync>>(load: Load) -> Sample {
    let object = F::new::<Small>([1; 3]);
    relay(load.count, |_, batch| batch.push(object.clone()), |clone| clone[0])
}

/// Two threads each make `count` messages, and both read and drop every message.
///
/// They swap a batch at a time and go through the two batches in the same order, so they meet on a
/// message's count and either may be the one to free it.
pub fn fan_out<F: Family<Ptr<Small>: Send>>(load: Load) -> Sample {
    let rounds = load.count.div_ceil(BATCH);
    // A thread is never more than one round ahead of the other.
    let inboxes = [ArrayQueue::new(2), ArrayQueue::new(2)];
    race(2, rounds * BATCH, &|lane| {
        let me = lane.index;
        let mut batches = [(); 2].map(|()| Vec::with_capacity(BATCH as usize));
        lane.time(|| {
            repeat(rounds, |_| {
                for number in 0..BATCH {
                    let message = F::new::<Small>([number; 3]);
                    batches[1 - me].push(message.clone());
                    batches[me].push(message);
                }
                assert!(inboxes[1 - me].push(std::mem::take(&mut batches[1 - me])).is_ok());
                batches[1 - me] = wait_for(|| inboxes[me].pop());
                let messages = batches.iter_mut().flat_map(|batch| batch.drain(..));
                messages.map(|message| message[0]).sum()
            })
        })
    })
}

//! The primitives of a counted pointer, one at a time.

use std::hint::black_box;

use super::contestants::Small;
use super::family::Family;
use crate::harness::{Load, Sample, in_tasks, race, relay, repeat};

/// Allocates a small object and drops it.
pub fn new_drop<F: Family>(load: Load) -> Sample {
    race(load.threads, load.count, &|lane| {
        // As in any program, the allocator's page is not otherwise empty.
        let _neighbour = black_box(F::new::<Small>([0; 3]));
        lane.time(|| repeat(load.count, |step| black_box(F::new::<Small>([step; 3]))[0]))
    })
}

#[inline(always)]
fn clone_and_drop<F: Family>(object: &F::Ptr<Small>, count: u64) -> u64 {
    repeat(count, |_| black_box(object.clone())[0])
}

#[inline(always)]
fn clone_and_drop_in_tasks<F: Family>(object: &F::Ptr<Small>, count: u64) -> u64 {
    in_tasks(count, |length| F::task(|| clone_and_drop::<F>(object, length)))
}

/// Clones and drops an object that only this thread has.
pub fn clone_private<F: Family>(load: Load) -> Sample {
    race(load.threads, load.count, &|lane| {
        let object = F::new([1; 3]);
        lane.time(|| clone_and_drop::<F>(&object, load.count))
    })
}

/// Clones and drops an object that is marked hot, in activations.
pub fn clone_hot<F: Family>(load: Load) -> Sample {
    race(load.threads, load.count, &|lane| {
        let object = F::new([1; 3]);
        F::mark_hot(&object);
        lane.time(|| clone_and_drop_in_tasks::<F>(&object, load.count))
    })
}

/// Every thread clones and drops one unmarked object, in activations.
pub fn clone_shared_in_tasks<F: Family<Ptr<Small>: Sync>>(load: Load) -> Sample {
    let object = F::new([1; 3]);
    race(load.threads, load.count, &|lane| {
        lane.time(|| clone_and_drop_in_tasks::<F>(&object, load.count))
    })
}

fn contend<F: Family<Ptr<Small>: Sync>>(object: &F::Ptr<Small>, load: Load) -> Sample {
    race(load.threads, load.count, &|lane| lane.time(|| clone_and_drop::<F>(object, load.count)))
}

/// Every thread clones and drops one unmarked object, outside activations.
pub fn clone_shared<F: Family<Ptr<Small>: Sync>>(load: Load) -> Sample {
    contend::<F>(&F::new([1; 3]), load)
}

/// Every thread clones and drops one permanent object.
pub fn clone_permanent<F: Family<Ptr<Small>: Sync>>(load: Load) -> Sample {
    let object = F::new([1; 3]);
    F::make_permanent(&object);
    contend::<F>(&object, load)
}

/// Enters and leaves an empty activation.
pub fn empty_activation(load: Load) -> Sample {
    race(load.threads, load.count, &|lane| {
        lane.time(|| {
            repeat(load.count, |_| {
                tallyrc::activation(|activation| {
                    black_box(activation);
                    1
                })
            })
        })
    })
}

/// One thread allocates small objects, and the other drops them.
pub fn hand_off<F: Family<Ptr<Small>: Send>>(load: Load) -> Sample {
    relay(load.count, |step, batch| batch.push(F::new::<Small>([step; 3])), |object| object[0])
}

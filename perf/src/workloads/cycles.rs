//! What collecting cycles costs, in time, memory and pauses.
//!
//! Every workload that makes rings ends with a full collection, and fails unless all of them died.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use super::collectors::{Acyclic, Collector, Mortal, deaths};
use super::memory::MIB;
use crate::harness::{Load, Sample, race, repeat};
use crate::{allocator, system};

/// Allocates an object that could be in a cycle, and drops it.
pub fn new_drop<A: Acyclic>(load: Load) -> Sample {
    let heap = A::Heap::default();
    race(load.threads, load.count, &|lane| {
        let _neighbour = black_box(A::link(&heap, 0));
        lane.time(|| repeat(load.count, |step| A::number(&black_box(A::link(&heap, step)))))
    })
}

/// Clones and drops such an object.
pub fn clone_drop<A: Acyclic>(load: Load) -> Sample {
    let heap = A::Heap::default();
    race(load.threads, load.count, &|lane| {
        let link = A::link(&heap, 1);
        lane.time(|| repeat(load.count, |_| A::number(&black_box(link.clone()))))
    })
}

/// Builds a ring from front to back, so that each object is written to and loses a handle. Each
/// link is one `step`.
#[inline(always)]
fn ring_in_steps<C: Collector>(
    heap: &C::Heap,
    length: u64,
    weight: u64,
    mut step: impl FnMut(),
) -> C::Node {
    let first = C::node(heap, Mortal(weight));
    let mut last = None;
    for _ in 1..length {
        let next = C::node(heap, Mortal(weight));
        C::join(last.as_ref().unwrap_or(&first), next.clone());
        last = Some(next);
        step();
    }
    C::join(last.as_ref().unwrap_or(&first), first.clone());
    first
}

#[inline(always)]
fn ring<C: Collector>(heap: &C::Heap, length: u64) -> C::Node {
    ring_in_steps::<C>(heap, length, 1, || ())
}

/// Makes and drops rings, with a `step` after each. Returns the deaths on this thread, after it has
/// met the others at `finish` and collected.
#[inline(always)]
fn churn<C: Collector>(
    heap: &C::Heap,
    load: Load,
    finish: &Barrier,
    mut step: impl FnMut(),
) -> u64 {
    let (length, before, mut made) = (load.size as u64, deaths(), 0);
    for _ in 0..load.count.div_ceil(length) {
        drop(ring::<C>(heap, length));
        made += length;
        if C::PERIOD.is_some_and(|period| made >= period) {
            C::collect(heap);
            made = 0;
        }
        step();
    }
    finish.wait();
    C::collect(heap);
    deaths() - before
}

/// The objects that [`churn`] makes on each thread.
fn objects(load: Load) -> u64 {
    load.count.next_multiple_of(load.size as u64)
}

/// How the panic begins if a collector leaves garbage.
pub const LEAK: &str = "it freed only";

#[track_caller]
fn assert_all_died(died: u64, made: u64) {
    assert!(died >= made, "{LEAK} {died} of {made} objects");
    assert!(died == made, "{made} objects died {died} times");
}

/// Each thread makes `count` objects in rings of `size`. The time is for an object, with its collection.
pub fn rings<C: Collector>(load: Load) -> Sample {
    let (heap, finish) = (C::Heap::default(), Barrier::new(load.threads));
    let sample = race(load.threads, objects(load), &|lane| {
        lane.time(|| churn::<C>(&heap, load, &finish, || ()))
    });
    assert_all_died(sample.checksum, objects(load) * load.threads as u64);
    sample
}

/// The peak resident MiB of a process that runs [`rings`].
pub fn peak_memory<C: Collector>(load: Load) -> Sample {
    let checksum = rings::<C>(load).checksum;
    Sample::new(system::peak_resident_bytes() as f64 / MIB, checksum)
}

fn on_stack<R: Send>(bytes: usize, work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(bytes).spawn_scoped(scope, work);
        thread.expect("a thread can start").join().expect("a workload thread panicked")
    })
}

/// As [`rings`], on one thread with 64 KiB of stack. A ring has at most `count` objects.
pub fn on_a_small_stack<C: Collector>(load: Load) -> Sample {
    let load = Load { size: load.size.min(load.count as usize), ..load };
    on_stack(64 << 10, || {
        let (heap, start) = (C::Heap::default(), Instant::now());
        let died = churn::<C>(&heap, load, &Barrier::new(1), || ());
        assert_all_died(died, objects(load));
        Sample::per_operation(start.elapsed(), died, died)
    })
}

/// The time to make and collect a ring of 2 beside `count` live objects, divided by that beside none.
///
/// The live ones are in rings of 2 as well, and a collection has looked at them since their last use.
pub fn beside_live_objects<C: Collector>(load: Load) -> Sample {
    const ROUNDS: usize = 20_001;
    /// A collector that scans the whole heap gets fewer rounds.
    const ENOUGH: Duration = Duration::from_millis(50);
    let heap = C::Heap::default();
    let median = || {
        let (mut times, mut total) = (Vec::with_capacity(ROUNDS), Duration::ZERO);
        while times.len() < ROUNDS && (times.len() < 3 || total < ENOUGH) {
            let (before, start) = (deaths(), Instant::now());
            drop(ring::<C>(&heap, 2));
            C::collect(&heap);
            let time = start.elapsed();
            assert_all_died(deaths() - before, 2);
            times.push(time);
            total += time;
        }
        times.sort_unstable();
        times[times.len() / 2]
    };
    on_stack(2 << 20, || {
        let alone = median();
        let live: Vec<_> = (0..load.count.div_ceil(2)).map(|_| ring::<C>(&heap, 2)).collect();
        C::collect(&heap);
        let (beside, before, made) = (median(), deaths(), 2 * live.len() as u64);
        drop(live);
        C::collect(&heap);
        assert_all_died(deaths() - before, made);
        Sample::new(beside.div_duration_f64(alone), made)
    })
}

/// The bytes in an object's block besides its payload, leaving out what `malloc` adds.
pub fn header<C: Collector>(load: Load) -> Sample {
    let (heap, before) = (C::Heap::default(), deaths());
    let block = |_| {
        let in_bins = tallyrc::stats().live_bytes;
        let (_node, requested) = allocator::requested_by(|| C::node(&heap, Mortal(1)));
        requested + tallyrc::stats().live_bytes.saturating_sub(in_bins)
    };
    // The least, since a collector now and then allocates for itself.
    let least = (0..load.count).map(block).min().expect("the count is positive");
    Sample::new(least.saturating_sub(C::PAYLOAD) as f64, deaths() - before)
}

/// The times between one thread's steps. It keeps those that are long enough to be pauses.
struct Pauses {
    last: Instant,
    steps: usize,
    long: Vec<Duration>,
}

impl Pauses {
    /// Shorter steps are counted as this long.
    const FLOOR: Duration = Duration::from_micros(1);

    fn start() -> Self {
        Self { long: Vec::with_capacity(1 << 20), steps: 0, last: Instant::now() }
    }

    #[inline(always)]
    fn step(&mut self) {
        let now = Instant::now();
        let time = now - std::mem::replace(&mut self.last, now);
        self.steps += 1;
        if time > Self::FLOOR {
            self.long.push(time);
        }
    }

    /// The nanoseconds that only one step in `rarity` exceeds.
    fn exceeded_by_one_in(threads: &[Self], rarity: usize) -> f64 {
        let mut long: Vec<_> = threads.iter().flat_map(|thread| &thread.long).collect();
        long.sort_unstable_by(|a, b| b.cmp(a));
        let rank = threads.iter().map(|thread| thread.steps).sum::<usize>() / rarity;
        long.get(rank).map_or(Self::FLOOR, |time| **time).as_nanos() as f64
    }
}

/// The rarity of the longest pause.
pub const LONGEST: usize = usize::MAX;
/// The rarity of the 99.99th percentile.
pub const RARE: usize = 10_000;

/// The time to make and drop one ring of [`rings`] that only one in `RARITY` exceeds.
pub fn pause_among_rings<C: Collector, const RARITY: usize>(load: Load) -> Sample {
    let (heap, finish) = (C::Heap::default(), Barrier::new(load.threads));
    let threads = crossbeam_queue::SegQueue::new();
    let sample = race(load.threads, 1, &|lane| {
        lane.time(|| {
            let mut pauses = Pauses::start();
            let died = churn::<C>(&heap, load, &finish, || pauses.step());
            threads.push(pauses);
            died
        })
    });
    assert_all_died(sample.checksum, objects(load) * load.threads as u64);
    let threads: Vec<_> = threads.into_iter().collect();
    Sample { value: Pauses::exceeded_by_one_in(&threads, RARITY), ..sample }
}

/// The step that only one in `RARITY` exceeds, while a thread builds a ring of `count`, drops it, and
/// makes rings of 2 until collection at the usual pace has freed it. Its stack has room for a recursive collector.
pub fn pause_for_a_long_ring<C: Collector, const RARITY: usize>(load: Load) -> Sample {
    on_stack(1 << 30, || {
        let (heap, before, mut pauses) = (C::Heap::default(), deaths(), Pauses::start());
        drop(ring_in_steps::<C>(&heap, load.count, 1, || pauses.step()));
        pauses.step();
        let mut made = 0;
        while deaths() - before < load.count && made < 1_000_000 + 20 * load.count {
            drop(ring_in_steps::<C>(&heap, 2, 0, || ()));
            made += 2;
            if C::PERIOD.is_some_and(|period| made % period == 0) {
                C::collect(&heap);
            }
            pauses.step();
        }
        assert_all_died(deaths() - before, load.count);
        C::collect(&heap);
        Sample::new(Pauses::exceeded_by_one_in(&[pauses], RARITY), load.count)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_over_all_steps_of_all_threads() {
        let thread = |micros: &[u64]| {
            let long = micros.iter().copied().map(Duration::from_micros).collect();
            Pauses { long, steps: 10_000, last: Instant::now() }
        };
        let threads = [thread(&[5, 900]), thread(&[70, 3])];
        let at = |rarity| Pauses::exceeded_by_one_in(&threads, rarity);
        assert_eq!([LONGEST, RARE, 100].map(at), [900e3, 5e3, 1e3]);
    }
}

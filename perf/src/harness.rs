//! Runs a workload's threads and times them.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_queue::ArrayQueue;
use serde::{Deserialize, Serialize};

use crate::system;

/// The operations in one task, which is the life of one activation or one held guard.
pub const TASK: u64 = 1024;

/// The items that one thread hands to another at a time.
pub const BATCH: u64 = 256;

/// How much of a workload to run.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// Repetitions on each thread.
    pub count: u64,
    /// Threads that run at once.
    pub threads: usize,
    /// A figure whose meaning each workload states, such as a depth or a payload size.
    pub size: usize,
}

/// One measurement.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sample {
    /// The figure, in the row's unit. Lower is better.
    pub value: f64,
    /// A digest of what was computed. It is the same for every correct contestant.
    pub checksum: u64,
    /// Whether something else had one of the cores for much of the time.
    pub disturbed: bool,
}

impl Sample {
    /// A figure taken without disturbance.
    pub fn new(value: f64, checksum: u64) -> Self {
        Self { value, checksum, disturbed: false }
    }

    /// Nanoseconds for each of `operations` that together took `elapsed`.
    pub fn per_operation(elapsed: Duration, operations: u64, checksum: u64) -> Self {
        Self::new(elapsed.as_nanos() as f64 / operations.max(1) as f64, checksum)
    }
}

/// A workload, specialised for one contestant.
pub type Workload = fn(Load) -> Sample;

/// One thread's place in a [`race`].
pub struct Lane<'a> {
    /// Which thread this is, from 0.
    pub index: usize,
    waiting: &'a AtomicUsize,
    span: Option<Span>,
}

/// One thread's time on the clock.
struct Span {
    start: Instant,
    end: Instant,
    /// How much of it the thread ran for, unless it chose to sleep or the system does not say.
    ran: Option<Duration>,
}

impl Span {
    /// Whether the thread was kept off its core for over a tenth of the time since `start`.
    fn disturbed(&self, start: Instant) -> bool {
        self.ran.is_some_and(|ran| ran < (self.end - start).mul_f64(0.9))
    }
}

impl Lane<'_> {
    /// Waits for the other threads to get here, then runs `work` on the clock.
    pub fn time(&mut self, mut work: impl FnMut() -> u64) -> u64 {
        self.time_dyn(&mut work)
    }

    #[inline(never)]
    fn time_dyn(&mut self, work: &mut dyn FnMut() -> u64) -> u64 {
        // A sleeping barrier would wake the threads too far apart for them to contend.
        self.waiting.fetch_sub(1, Relaxed);
        while self.waiting.load(Relaxed) != 0 {
            thread::yield_now();
        }
        let before = system::thread_usage();
        let start = Instant::now();
        let checksum = work();
        let end = Instant::now();
        let ran = before.zip(system::thread_usage()).and_then(|(before, after)| {
            (before.sleeps == after.sleeps).then(|| after.ran - before.ran)
        });
        self.span = Some(Span { start, end, ran });
        checksum
    }
}

/// Runs `body` on `threads` new threads, each pinned to a core if there are several.
///
/// Each body calls [`Lane::time`] once and returns a checksum. The sample is the time from the
/// first start to the last finish, divided by `operations`, with the sum of the checksums.
pub fn race(threads: usize, operations: u64, body: &(dyn Fn(&mut Lane) -> u64 + Sync)) -> Sample {
    let waiting = &AtomicUsize::new(threads);
    let run = move |index| {
        if threads > 1 {
            system::pin_to_core(index);
        }
        let mut lane = Lane { index, waiting, span: None };
        let checksum = body(&mut lane);
        (lane.span.expect("every lane is timed"), checksum)
    };
    let (spans, checksums): (Vec<_>, Vec<_>) = thread::scope(|scope| {
        let lanes: Vec<_> = (0..threads).map(|index| scope.spawn(move || run(index))).collect();
        lanes.into_iter().map(|lane| lane.join().expect("a workload thread panicked")).unzip()
    });
    let start = spans.iter().map(|span| span.start).min().expect("a race has a thread");
    let end = spans.iter().map(|span| span.end).fold(start, Instant::max);
    let checksum = checksums.into_iter().fold(0, u64::wrapping_add);
    Sample {
        disturbed: spans.iter().any(|span| span.disturbed(start)),
        ..Sample::per_operation(end - start, operations, checksum)
    }
}

/// Times one thread that makes `count` items and another that consumes them, in batches.
///
/// `produce` adds one item to the batch. The checksum is the sum of what `consume` returns.
#[inline(always)]
pub fn relay<T: Send>(
    count: u64,
    produce: impl Fn(u64, &mut Vec<T>) + Sync,
    consume: impl Fn(T) -> u64 + Sync,
) -> Sample {
    const IN_FLIGHT: usize = 8;
    let batches = count.div_ceil(BATCH);
    // The vectors go round and round, so that only the items are allocated on the clock.
    let (empty, full) = (ArrayQueue::new(IN_FLIGHT), ArrayQueue::new(IN_FLIGHT));
    while empty.push(Vec::with_capacity(BATCH as usize)).is_ok() {}
    let fill = |number: u64| {
        let mut batch = wait_for(|| empty.pop());
        (number * BATCH..(number + 1) * BATCH).for_each(|step| produce(step, &mut batch));
        assert!(full.push(batch).is_ok());
        0
    };
    let drain = |_| {
        let mut batch = wait_for(|| full.pop());
        let sum = batch.drain(..).map(&consume).fold(0, u64::wrapping_add);
        assert!(empty.push(batch).is_ok());
        sum
    };
    race(2, batches * BATCH, &|lane| match lane.index {
        0 => lane.time(|| repeat(batches, fill)),
        _ => lane.time(|| repeat(batches, drain)),
    })
}

/// Sums `operation(0)` to `operation(count - 1)`.
#[inline(always)]
pub fn repeat(count: u64, mut operation: impl FnMut(u64) -> u64) -> u64 {
    let mut sum = 0u64;
    for step in 0..count {
        sum = sum.wrapping_add(operation(step));
    }
    sum
}

/// Splits `count` operations into tasks, and sums `task(length)` over them.
#[inline(always)]
pub fn in_tasks(count: u64, mut task: impl FnMut(u64) -> u64) -> u64 {
    repeat(count.div_ceil(TASK), |index| task(TASK.min(count - index * TASK)))
}

/// Yields until `attempt` gives a value.
pub fn wait_for<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    loop {
        match attempt() {
            Some(value) => return value,
            None => thread::yield_now(),
        }
    }
}

//! Reads and writes of a shared mutable reference.
//!
//! In the timed workloads, `size` is the number of threads that have used the cell and are still
//! alive, where that is more than the threads that run.

use std::sync::Barrier;
use std::thread;

use crossbeam_utils::CachePadded;

use super::cells::{Exchange, Words};
use crate::harness::{Lane, Load, Sample, in_tasks, race, repeat};
use crate::system;

/// Runs `measure` while `idle` other threads, which have each called `register`, sleep.
fn beside_idle_threads(
    idle: usize,
    register: &(dyn Fn() + Sync),
    measure: &dyn Fn() -> Sample,
) -> Sample {
    let barrier = Barrier::new(idle + 1);
    thread::scope(|scope| {
        for _ in 0..idle {
            scope.spawn(|| {
                register();
                barrier.wait();
                barrier.wait();
            });
        }
        barrier.wait();
        thread::sleep(std::time::Duration::from_micros(20) * idle as u32); // Let them doze off.
        let sample = measure();
        barrier.wait();
        sample
    })
}

#[inline(always)]
fn on_cell<E: Exchange<3>>(load: Load, work: impl Fn(&E::Cell) -> u64 + Sync) -> Sample {
    let cell = CachePadded::new(E::cell(Words([1; 3])));
    let register = || {
        E::load(&cell);
        E::peek(&cell);
    };
    let body = |lane: &mut Lane| lane.time(|| work(&cell));
    beside_idle_threads(load.size.saturating_sub(load.threads), &register, &|| {
        race(load.threads, load.count, &body)
    })
}

/// Counted loads, outside activations.
pub fn load<E: Exchange<3>>(load: Load) -> Sample {
    on_cell::<E>(load, |cell| repeat(load.count, |_| E::load(cell)))
}

/// Counted loads, in activations.
pub fn load_in_tasks<E: Exchange<3>>(load: Load) -> Sample {
    on_cell::<E>(load, |cell| {
        in_tasks(load.count, |length| E::task(|| repeat(length, |_| E::load(cell))))
    })
}

/// Uncounted reads, each under a guard of its own.
pub fn pin_peek<E: Exchange<3>>(load: Load) -> Sample {
    on_cell::<E>(load, |cell| repeat(load.count, |_| E::peek(cell)))
}

/// Uncounted reads, with one guard for each task.
pub fn peek_held<E: Exchange<3>>(load: Load) -> Sample {
    on_cell::<E>(load, |cell| in_tasks(load.count, |length| E::peek_many(cell, length)))
}

/// Allocates a value and stores it.
pub fn store<E: Exchange<3>>(load: Load) -> Sample {
    on_cell::<E>(load, |cell| {
        for step in 0..load.count {
            E::store(cell, Words([step; 3]));
        }
        E::load(cell)
    })
}

/// Every thread makes counted loads in activations, and replaces the value at every 100th.
pub fn read_mostly<E: Exchange<3>>(load: Load) -> Sample {
    on_cell::<E>(load, |cell| {
        let operation = |step| {
            if step % 100 == 99 {
                E::store(cell, Words([1, step, step]));
            }
            E::load(cell)
        };
        in_tasks(load.count, |length| E::task(|| repeat(length, operation)))
    })
}

/// The words in a large value: 64 KiB.
pub const LARGE: usize = 8 * 1024;

/// The growth of peak memory, in MiB, while a large value is replaced `count` times.
///
/// If `size` is not 0, each value is peeked at before it is replaced.
pub fn replace_large<E: Exchange<LARGE>>(load: Load) -> Sample {
    let before = system::peak_resident_bytes();
    let cell = E::cell(Words([1; LARGE]));
    let checksum = repeat(load.count, |step| {
        E::store(&cell, Words([step + 1; LARGE]));
        if load.size == 0 { E::load(&cell) } else { E::peek(&cell) }
    });
    let value = system::peak_resident_bytes().saturating_sub(before) as f64 / super::memory::MIB;
    Sample::new(value, checksum)
}

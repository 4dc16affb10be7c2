//! Faults committed on purpose, to show that the checks can fail.

use std::hint::black_box;
use std::mem::forget;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use fastrand::Rng;
use tallyrc::{Ref, pin};

use super::ledger::{Witness, assert_dies};

#[derive(clap::ValueEnum, Clone, Copy, Debug)]
pub enum Plant {
    /// Destroy a payload twice
    DoubleDeath,
    /// Never destroy a payload
    Leak,
    /// Both, so that the totals agree
    DoubleDeathAndLeak,
    /// Destroy a payload but keep its block
    BlockLeak,
    /// Destroy a payload later than its last drop
    LateDeath,
    /// Change a payload behind its back
    Corruption,
    /// Panic on a worker
    Panic,
    /// Never drop a guard
    StuckGuard,
    /// Run each batch under one lock (for the suspend trial)
    Lock,
    /// Lose memory steadily (for the soak)
    Growth,
    /// Show the collector each edge twice, so that it destroys live objects (for the cycle workloads)
    DoubleTrace,
    /// Show it no edge of a slot, so that it leaves garbage (for the same)
    NoTrace,
}

static TIMES_TO_TRACE: AtomicU8 = AtomicU8::new(1);

/// How often the cycle workloads show the collector each slot.
pub fn times_to_trace() -> u8 {
    TIMES_TO_TRACE.load(Relaxed)
}

impl Plant {
    /// Commits the fault as a batch begins. The batch holds the result.
    pub fn commit(self, batch: u64, rng: &mut Rng) -> Option<MutexGuard<'static, ()>> {
        let mut object = Ref::new(Witness::new(rng));
        match self {
            Self::Lock => {
                static LOCK: Mutex<()> = Mutex::new(());
                // Time for a waiting thread to get its turn.
                std::thread::sleep(Duration::from_micros(50));
                return Some(LOCK.lock().unwrap_or_else(PoisonError::into_inner));
            }
            Self::Growth => grow(),
            Self::DoubleTrace => TIMES_TO_TRACE.store(2, Relaxed),
            Self::NoTrace => TIMES_TO_TRACE.store(0, Relaxed),
            _ if batch != 3 => (),
            Self::DoubleDeath => drop(object.ghost()),
            Self::Leak => forget(object),
            Self::DoubleDeathAndLeak => {
                drop(object.ghost());
                forget(Witness::new(rng));
            }
            Self::BlockLeak => forget(Ref::downgrade(&object)),
            Self::LateDeath => assert_dies(object.check(), || drop(object.clone())),
            Self::Corruption => Ref::make_mut(&mut object).tear(),
            Self::Panic => panic!("a planted panic"),
            Self::StuckGuard => forget(pin()),
        }
        None
    }
}

/// Loses 32 KiB for each millisecond since the last call, however fast the batches run.
fn grow() {
    static LAST: Mutex<Option<Instant>> = Mutex::new(None);
    let last = LAST.lock().unwrap_or_else(PoisonError::into_inner).replace(Instant::now());
    let micros = last.map_or(0, |last| last.elapsed().as_micros() as usize);
    forget(black_box(vec![1u8; 32 * micros]));
}

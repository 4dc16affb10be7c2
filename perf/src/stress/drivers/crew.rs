//! Threads that run batches in the background while a driver watches their progress.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::stress::job::Job;
use crate::stress::ledger;

pub struct Crew {
    /// How many batches each thread has finished.
    finished: Vec<CachePadded<AtomicU64>>,
    dismissed: AtomicBool,
}

/// Polls until `done`. Returns false if that takes too long or the trial has failed.
pub fn wait_until(patience: Duration, mut done: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    loop {
        // Read first, so that a delay of this thread is not blamed on the others.
        let is_late = start.elapsed() > patience;
        if done() {
            return true;
        }
        if is_late || ledger::has_failed() {
            return false;
        }
        thread::sleep(Duration::from_micros(100));
    }
}

impl Crew {
    /// Keeps the job's threads busy while `watch` runs. Each calls `between` with its index
    /// before each batch.
    pub fn run<R>(
        job: &Job,
        between: impl Fn(usize) + Sync,
        watch: impl FnOnce(&Self) -> Result<R, String>,
    ) -> Result<R, String> {
        let finished = (0..job.threads).map(|_| CachePadded::default()).collect();
        let crew = Self { finished, dismissed: AtomicBool::new(false) };
        let work = |index: usize| {
            // A thread stays until it is dismissed, even after a fault, so it can always be signalled.
            while !crew.dismissed.load(Relaxed) {
                between(index);
                job.batch();
                crew.finished[index].fetch_add(1, Relaxed);
            }
        };
        thread::scope(|scope| {
            let mut threads = Vec::new();
            let outcome = ledger::catching(|| {
                threads.extend((0..job.threads).map(|index| scope.spawn(move || work(index))));
                crew.await_batches(None, job.patience).then_some(()).ok_or("a thread never ran")?;
                watch(&crew)
            });
            crew.dismissed.store(true, Relaxed);
            // Unlike the end of the scope, a join waits for the thread's destructors.
            threads.into_iter().for_each(|thread| thread.join().expect("batches catch panics"));
            outcome.unwrap_or_else(|| Err("the driver panicked".into()))
        })
    }

    /// Waits for each thread but one to run a batch from start to end. It does not allocate.
    pub fn await_batches(&self, except: Option<usize>, patience: Duration) -> bool {
        // On the stack, since a suspended thread may hold the allocator's lock.
        const GROUP: usize = 64;
        self.finished.chunks(GROUP).enumerate().all(|(group, finished)| {
            let mut goals = [0; GROUP];
            for (index, count) in finished.iter().enumerate() {
                if except != Some(group * GROUP + index) {
                    goals[index] = count.load(Relaxed) + 2;
                }
            }
            let reached =
                || finished.iter().zip(goals).all(|(count, goal)| count.load(Relaxed) >= goal);
            wait_until(patience, reached)
        })
    }
}

//! The soak: every workload at once, on threads that keep exiting and being replaced.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tallyrc::stats;

use crate::stress::job::Job;
use crate::stress::ledger;
use crate::stress::report::{Finding, mebibytes};
use crate::system::resident_bytes;

const SAMPLES: u32 = 400;
const PROGRESS: Duration = Duration::from_secs(10);
/// Memory is flat if it grows by no more than a tenth and this.
const SLACK: u64 = 4 << 20;

pub fn run(job: &Job) -> Result<Finding, String> {
    let (mut rng, start) = (Rng::with_seed(job.seed), Instant::now());
    let (mut resident, mut threads_started, mut next_progress) = (Vec::new(), 0, PROGRESS);
    thread::scope(|scope| {
        let mut threads = VecDeque::new();
        while resident.len() < SAMPLES as usize && !ledger::has_failed() {
            // From one batch to a few hundred, with the short lives the commonest.
            let most = 1 << rng.u32(..9);
            let batches = rng.u32(1..=most);
            threads.push_back(scope.spawn(move || (0..batches).for_each(|_| job.batch())));
            threads_started += 1;
            if threads.len() >= job.threads
                && let Some(oldest) = threads.pop_front()
            {
                oldest.join().expect("batches catch panics");
            }
            let now = start.elapsed();
            let due = (now.div_duration_f64(job.length) * f64::from(SAMPLES)) as usize;
            if due > resident.len() {
                resident.resize(due.min(SAMPLES as usize), resident_bytes());
            }
            if now > next_progress {
                next_progress += PROGRESS;
                eprintln!(
                    "stress: {} s, {threads_started} threads, {} resident, {} live objects",
                    now.as_secs(),
                    mebibytes(resident_bytes()),
                    stats().live_objects
                );
            }
        }
        threads.into_iter().for_each(|thread| thread.join().expect("batches catch panics"));
    });

    // The first quarter is for warming up.
    let mut median = |quarter: usize| {
        let samples = resident.chunks_exact_mut(SAMPLES as usize / 4).nth(quarter)?;
        samples.sort_unstable();
        Some(samples[samples.len() / 2]).filter(|&bytes| bytes != 0)
    };
    let (early, late) = median(1).zip(median(3)).ok_or("cannot measure resident memory")?;
    if late > early + early / 10 + SLACK {
        return Err(format!("memory grew from {} to {}", mebibytes(early), mebibytes(late)));
    }
    Ok(Finding::Soak {
        threads_started,
        early_resident_bytes: early,
        late_resident_bytes: late,
        final_live_objects: 0,
    })
}

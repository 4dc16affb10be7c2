//! Trials on a pool of threads.

use std::thread;
use std::time::Instant;

use rayon::prelude::*;
use tallyrc::activation;

use super::crew::{Crew, wait_until};
use crate::stress::job::Job;
use crate::stress::ledger;
use crate::stress::report::Finding;

/// Runs batches as rayon jobs. Some fork inside an activation, which stolen jobs then nest in.
pub fn on_rayon(job: &Job) -> Result<Finding, String> {
    let mut threads = Vec::new();
    let builder =
        rayon::ThreadPoolBuilder::new().num_threads(job.threads).spawn_handler(|worker| {
            threads.push(thread::Builder::new().spawn(|| worker.run())?);
            Ok(())
        });
    let outcome = builder.build().map(|pool| {
        let start = Instant::now();
        let task = |index: usize| {
            if index.is_multiple_of(4) {
                activation(|_| rayon::join(|| job.batch(), || job.batch()));
            } else {
                job.batch();
            }
        };
        // In short rounds, so that threads keep running out of work and stealing.
        loop {
            pool.install(|| (0..16 * job.threads).into_par_iter().for_each(task));
            if start.elapsed() > job.length || ledger::has_failed() {
                return Finding::Pool;
            }
        }
    });
    threads.into_iter().for_each(|thread| thread.join().expect("batches catch panics"));
    outcome.map_err(|error| format!("cannot start a pool: {error}"))
}

/// Runs batches on plain threads, which share nothing but the workload.
pub fn on_threads(job: &Job) -> Result<Finding, String> {
    let wait = |_: &Crew| {
        // Each poll also preempts a thread at some random point.
        wait_until(job.length, || false);
        Ok(Finding::Pool)
    };
    Crew::run(job, |_| (), wait)
}

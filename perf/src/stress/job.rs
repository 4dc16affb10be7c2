//! The batches of one trial.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use tallyrc::activation;

use super::ledger::{self, mix};
use super::plant::Plant;
use super::workloads::Workload;

/// A trial under way, as its driver sees it.
pub struct Job {
    pub workloads: Vec<Box<dyn Workload>>,
    pub plant: Option<Plant>,
    /// How many have begun.
    pub batches: AtomicU64,
    pub seed: u64,
    /// Whether a suspension must be seen to fall in a gather.
    pub shows_gathers: bool,
    /// Whether one must be seen to fall in a pass of the cycle collector.
    pub shows_passes: bool,
    pub threads: usize,
    pub length: Duration,
    pub patience: Duration,
}

impl Job {
    /// See [`Workload::gathers`].
    pub fn gathers(&self) -> u32 {
        self.workloads.iter().fold(0, |bits, workload| bits | workload.gathers())
    }

    /// Runs the next batch, half the time in an activation. Its number fixes its random choices.
    pub fn batch(&self) {
        let number = self.batches.fetch_add(1, Relaxed);
        let rng = &mut Rng::with_seed(mix(mix(self.seed) ^ number));
        let workload = &self.workloads[rng.usize(..self.workloads.len())];
        ledger::catching(|| {
            let _held = self.plant.and_then(|plant| plant.commit(number, rng));
            if rng.bool() { workload.batch(rng) } else { activation(|_| workload.batch(rng)) }
        });
    }
}
